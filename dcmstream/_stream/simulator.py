"""A seizure that starts in one of N populations and spreads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._core.events import Block, Event, Marker, StreamInfo
from dcmstream._models.populations import integrate, zero_state
from dcmstream._models.wendling import Wendling
from dcmstream._preprocessing.resample import lowpass_taps

SFREQ = 256.0
_OVERSAMPLING = 16
_BLOCK = 32  # samples
_SETTLING_BLOCKS = 16
_VOLTS_PER_MV = 50e-6  # at the electrode, for each mV of membrane potential
_SENSOR_NOISE = 0.002  # mV
_CONTACTS = 4  # on each electrode

# A, B and G. The focus and those it recruits are the two populations of the paper's scenario 2.
_REST = (3.25, 22.0, 10.0)
_FOCUS = (5.0, 3.0, 20.0)
_RECRUITED = (3.5, 3.5, 62.0)
_COUPLING = 1000.0
_SPREAD_SECONDS = 4.0


class Link(NamedTuple):
    source: str
    target: str
    onset: float


class CoupledMasses:
    """Coupled populations, recorded at `SFREQ`. Change `gains` or `coupling` between reads."""

    def __init__(self, gains: Any, coupling: Any, seed: int, model: Wendling | None = None) -> None:
        self.gains = np.array(gains, float)
        self.coupling = np.array(coupling, float)
        self._model = model or Wendling()
        self._rng = np.random.default_rng(seed)
        self._state = zero_state(self._model, len(self.gains))
        self._taps = lowpass_taps(_OVERSAMPLING)
        self._held = np.zeros((len(self.gains), len(self._taps) - 1))
        self.read(_SETTLING_BLOCKS * _BLOCK)

    def read(self, n_times: int) -> Floats:
        """Return the next potentials (n, n_times), in mV."""
        noise = self._rng.normal(size=(n_times * _OVERSAMPLING, len(self.gains)))
        step = 1 / (SFREQ * _OVERSAMPLING)
        fresh = integrate(self._model, self.gains, self.coupling, noise, step, self._state)
        fine = np.concatenate([self._held, fresh], axis=1)
        self._held = fine[:, fresh.shape[1] :]
        spans = sliding_window_view(fine, len(self._taps), axis=1)[:, ::_OVERSAMPLING]
        return np.asarray(spans @ self._taps)


@dataclass(frozen=True)
class Seizure:
    """A simulated seizure, whose true links are known. `print` it to see them.

    One channel, the `focus`, starts to seize. It then recruits half of the others, one every 4 s.

    Attributes
    ----------
    n_channels
        The number of channels, each of which is one neural mass.
    duration
        The length of the recording, in seconds.
    onset
        When the focus starts to seize.
    seed
        The seed of the noise, which also chooses the focus and its targets.
    """

    n_channels: int = 8
    duration: float = 60.0
    onset: float = 10.0
    seed: int = 0

    def __post_init__(self) -> None:
        if not (
            2 <= self.n_channels <= 26 * _CONTACTS * 4 and self.duration > 0 and self.seed >= 0
        ):
            raise InputError(
                "A simulation needs 2 to 416 channels, a duration above 0 and a seed of 0 or more, "
                f"got {self.n_channels}, {self.duration:g} and {self.seed}."
            )

    @property
    def channels(self) -> list[str]:
        contacts = max(_CONTACTS, -(-self.n_channels // 26))
        return [f"{chr(65 + k // contacts)}{k % contacts + 1}" for k in range(self.n_channels)]

    @property
    def _order(self) -> list[str]:
        return [
            self.channels[k] for k in np.random.default_rng(self.seed).permutation(self.n_channels)
        ]

    @property
    def focus(self) -> str:
        return self._order[0]

    @property
    def links(self) -> list[Link]:
        """The true links, each with the time from which it acts."""
        targets = enumerate(self._order[1 : 1 + self.n_channels // 2], start=1)
        links = [Link(self.focus, name, self.onset + _SPREAD_SECONDS * k) for k, name in targets]
        return [link for link in links if link.onset < self.duration]

    def events(self) -> Iterator[Event]:
        n = self.n_channels
        names = self.channels
        yield StreamInfo("simulation", SFREQ, tuple(names), n * ("seeg",), stop=self.duration)
        network = CoupledMasses(n * [_REST], np.zeros((n, n)), self.seed)
        sensors = np.random.default_rng([self.seed, 1])
        focus = names.index(self.focus)
        pending = [Link(self.focus, self.focus, self.onset), *self.links]
        n_times = round(self.duration * SFREQ)
        for first in range(0, n_times, _BLOCK):
            while pending and pending[0].onset <= first / SFREQ:
                target = names.index(pending.pop(0).target)
                network.gains[target] = _FOCUS if target == focus else _RECRUITED
                network.coupling[target, focus] = _COUPLING * (target != focus)
                verb = "starts in" if target == focus else "spreads to"
                yield Marker(first / SFREQ, f"seizure {verb} {names[target]}")
            potential = network.read(min(_BLOCK, n_times - first))
            potential += _SENSOR_NOISE * sensors.normal(size=potential.shape)
            yield Block(first / SFREQ, _VOLTS_PER_MV * potential)

    def to_raw(self) -> Any:
        """Return the whole recording as an `mne.io.RawArray`, annotated with what happens."""
        import mne

        events = list(self.events())
        data = np.concatenate([event.data for event in events if isinstance(event, Block)], axis=1)
        raw = mne.io.RawArray(data, mne.create_info(self.channels, SFREQ, "seeg"), verbose="error")
        markers = [event for event in events if isinstance(event, Marker)]
        notes = mne.Annotations([m.time for m in markers], 0.0, [m.label for m in markers])
        return raw.set_annotations(notes)

    def __str__(self) -> str:
        spread = [f"  {link.source} -> {link.target} from {link.onset:g} s" for link in self.links]
        return "\n".join(
            [f"Truth: the seizure starts in {self.focus} at {self.onset:g} s.", *spread]
        )
