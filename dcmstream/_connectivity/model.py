"""A fitted network, which can be checked, simulated and perturbed."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy import signal, stats

from dcmstream._connectivity.study import Study
from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.errors import InputError
from dcmstream._core.names import require_channel
from dcmstream._methods.connectivity.design import Design
from dcmstream._methods.connectivity.dynamics import fit_dynamics, prediction_errors
from dcmstream._methods.connectivity.links import find_links
from dcmstream._methods.connectivity.segment import Segment
from dcmstream._methods.connectivity.sources import find_sources

_HELD_OUT = 4  # one trial in so many
_SETTLED = 5.0  # time constants of the slowest mode, before a simulation counts
_LONGEST_WAIT = 60.0  # s
_N_FREQS = 200
_LISTED = 0.01
_MISMATCH = 2.0  # the factor by which a source's power may miss the measured one
_MISFITS = 0.2  # the share of sources that may miss by more


class Score(NamedTuple):
    """The share of the unlinked channels' squared prediction error that the links remove."""

    gain: float  # the mean over channels
    interval: tuple[float, float]  # of that mean, at 95%
    by_channel: dict[str, float]

    def __repr__(self) -> str:
        low, high = self.interval
        return f"<Score | links remove {self.gain:.1%} of the error ({low:.1%} to {high:.1%})>"


class Mode(NamedTuple):
    frequency: float  # Hz
    decay: float  # of its amplitude, per second; negative if it grows
    shares: dict[str, float]  # of its power, the largest first, down to 1%


class Silencing(NamedTuple):
    """Changes are in the power of the remaining channels: -0.3 is a fall by 30%."""

    change: float  # the mean over them
    by_channel: dict[str, float]
    random: Floats  # the mean change for other choices of as many channels
    rank: float  # the share of all these choices that lower the power at least as much

    def __repr__(self) -> str:
        others = f"{np.median(self.random):+.1%} for the median of {len(self.random)} other choices"
        return f"<Silencing | power {self.change:+.1%}, against {others}>"


def _other_choices(n: int, chosen: list[int], most: int, seed: int) -> list[list[int]]:
    if math.comb(n, len(chosen)) <= most + 1:
        every = map(list, itertools.combinations(range(n), len(chosen)))
        return [each for each in every if each != chosen]
    rng = np.random.default_rng(seed)
    return [rng.permutation(n)[: len(chosen)].tolist() for _ in range(most)]


class NetworkModel:
    """A linear network of the unmixed sources, as `Connectivity.model` returns it.

    Notes
    -----
    Each source keeps its background and its probable links, which are fitted again without the
    rest. Together they are a vector autoregression with correlated noise. It knows nothing of
    bursts, saturation or a stimulus, nor of how the tissue would adapt.
    """

    def __init__(self, segment: Segment, study: Study, links: Bools) -> None:
        self._segment = segment
        self._sources = study.sources
        self._names = study.names
        self._sfreq = study.sources.rates.sfreq
        self._band = (study.frequencies.grid.min(), study.frequencies.grid.max())
        self._dynamics = fit_dynamics(Design(segment, study.sources), links)

    @functools.cached_property
    def _poles(self) -> Any:
        poles = self._dynamics.poles()
        return poles[np.argsort(-abs(poles))]

    @functools.cached_property
    def _score(self) -> Score:
        n_trials = len(self._segment.data)
        if n_trials < _HELD_OUT:
            raise InputError(
                f"There are {n_trials} trials, too few to hold one out. Give {_HELD_OUT} or more, "
                "or 8 s of continuous signals."
            )
        split = n_trials - n_trials // _HELD_OUT
        seen = self._segment.of(slice(split))
        sources = find_sources(seen.data, self._names, self._sources.rates, self._sources.priors)
        found, probability = find_links(seen, sources)
        unseen = Design(self._segment.of(slice(split, None)), sources)
        links = probability > 0.5
        linked, alone = (
            prediction_errors(found.design, unseen, each) for each in (links, links & False)
        )
        gains = (alone - linked) / alone.mean(axis=1, keepdims=True)
        blocks = gains.mean(axis=0)
        gain = float(blocks.mean())
        margin = float(stats.t.ppf(0.975, len(blocks) - 1) * stats.sem(blocks))
        by_channel = dict(zip(self._names, gains.mean(axis=1).tolist(), strict=True))
        return Score(gain, (gain - margin, gain + margin), by_channel)

    def score(self) -> Score:
        """Predict each sample of the last quarter of the trials, with links and without.

        The mixing, the choice of links and their sizes all come from the other trials.

        Returns
        -------
        Score
            The `gain`, which is the share of the squared error that the links remove; its 95%
            `interval`; and the gain `by_channel`.
        """
        return self._score

    def modes(self, n_modes: int = 5) -> list[Mode]:
        """Return the least stable modes: each one's `frequency`, `decay` and channels' `shares`.

        The decay is that of the amplitude, per second, and is negative if the mode grows.
        """
        if n_modes < 1:
            raise InputError(f"n_modes must be 1 or more, got {n_modes}.")
        modes = []
        for pole in self._poles[self._poles.imag >= 0][:n_modes]:
            shares = self._dynamics.shape_of(pole)
            ranked = {
                self._names[k]: float(shares[k])
                for k in np.argsort(-shares)
                if shares[k] >= _LISTED
            }
            rate = np.log(pole) * self._sfreq
            modes.append(Mode(float(rate.imag / (2 * np.pi)), float(-rate.real), ranked))
        return modes

    def _check(self) -> None:
        """Decline unless the model is stable, and gives the sources the power that they have."""
        if abs(self._poles[0]) >= 1:
            raise InputError(
                "The fit is poor: the model is unstable, as for a response or a seizure that "
                "grows, or a drift. See modes(). Choose a steadier span, or high-pass the signals."
            )
        data, first, last = self._segment
        n_times = last - first
        sources = self._sources.senders[: len(self._names)] @ data[..., first:last]
        freqs, power = signal.welch(sources, self._sfreq, nperseg=min(n_times, 512))
        inside = (freqs >= max(self._band[0], 2 * freqs[1])) & (freqs <= self._band[1])
        if not inside.any():
            raise InputError("The span is too short to check the model in this band. Lengthen it.")
        measured = power[..., inside].mean(axis=(0, 2)) * self._sfreq / 2
        fine = np.linspace(
            freqs[inside][0] - freqs[1] / 2, freqs[inside][-1] + freqs[1] / 2, _N_FREQS
        )
        (implied,) = self._dynamics.powers(fine / self._sfreq, [[]])
        missed = abs(np.log(implied / measured)) > np.log(_MISMATCH)
        if missed.mean() > _MISFITS:
            raise InputError(
                f"The fit is poor: the model misses the power of {missed.sum()} channels by a "
                f"factor of more than {_MISMATCH:g}. Choose a steadier span, without artefacts."
            )

    def simulate(self, duration: float, *, seed: int = 0) -> Any:
        """Return `duration` seconds of the channels as an `mne.io.Raw`, at the model's rate.

        It declines if the model is unstable, or misses the measured power.
        """
        if not 1 <= duration * self._sfreq < math.inf:
            raise InputError(f"duration must be a positive number of seconds, got {duration}.")
        self._check()
        wait = round(min(-_SETTLED / np.log(abs(self._poles[0])), _LONGEST_WAIT * self._sfreq))
        n_times = wait + round(duration * self._sfreq)
        sources = self._dynamics.simulate(n_times, np.random.default_rng(seed))[:, wait:]
        mixture = np.linalg.pinv(self._sources.senders[: len(self._names)], rtol=1e-10)
        info = mne.create_info(self._names, self._sfreq, "eeg")
        return mne.io.RawArray(mixture @ sources, info, verbose="error")

    def silence(
        self, channels: str | Sequence[str], *, n_random: int = 100, seed: int = 0
    ) -> Silencing:
        """Predict the other channels' power in the analysed band, if these sent nothing.

        It declines if the model is unstable, misses the measured power, or does not predict unseen
        trials better than unlinked channels do.

        Parameters
        ----------
        channels
            The names of those to silence.
        n_random
            The number of other choices of as many channels. If there are no more, all are taken.
        seed
            Of those choices.

        Returns
        -------
        Silencing
            The mean relative `change` in power, the change `by_channel`, the mean change for each
            `random` choice, and the `rank`: the share of choices that do at least as much.
        """
        n = len(self._names)
        names = [channels] if isinstance(channels, str) else channels
        chosen = sorted({self._names.index(require_channel(name, self._names)) for name in names})
        if not 0 < len(chosen) < n or n_random < 1:
            raise InputError(f"Silence from 1 to {n - 1} channels, with n_random of 1 or more.")
        self._check()
        if self._score.interval[0] <= 0:
            raise InputError(
                "The fit is poor: the links do not predict unseen trials better than unlinked "
                "channels do. See score(). Add trials, or choose a steadier span."
            )
        if abs(self._dynamics.without(np.array(chosen)).poles()).max() >= 1:
            raise InputError(
                "Without these channels the model is unstable, so it predicts no steady power. "
                "They hold a loop in check; silence that loop's other channels too."
            )
        choices = [chosen, *_other_choices(n, chosen, n_random, seed)]
        cycles = np.linspace(*self._band, _N_FREQS) / self._sfreq
        before, *after = self._dynamics.powers(cycles, [[], *choices])
        changes = np.array(
            [np.delete(power / before - 1, off) for power, off in zip(after, choices, strict=True)]
        )
        means = changes.mean(axis=1)
        rank = float(np.mean(means <= means[0] + 1e-9))
        others = np.delete(self._names, chosen).tolist()
        by_channel = dict(zip(others, changes[0].tolist(), strict=True))
        return Silencing(float(means[0]), by_channel, means[1:], rank)
