"""Turn a window as recorded into one that an engine can fit. No state passes between windows."""

from dataclasses import dataclass

import numpy as np

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.channel import SCALP
from dcmstream._core.errors import InputError
from dcmstream._core.events import StreamInfo
from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.messages.base import Restoration
from dcmstream._core.names import may_be_reference
from dcmstream._preprocessing.activity import has_gained
from dcmstream._preprocessing.channels import passband, plan_montage
from dcmstream._preprocessing.contacts import find_noisy
from dcmstream._preprocessing.lines import remove_lines
from dcmstream._preprocessing.mains import NOMINAL, find_mains, find_swamped, remove_mains
from dcmstream._preprocessing.pulses import find_strikes, remove_pulses
from dcmstream._preprocessing.quality import FAULTS, find_faults
from dcmstream._preprocessing.resample import PASSBAND, lost_seconds, resample
from dcmstream._preprocessing.restoration import restoration
from dcmstream._preprocessing.windows import RawWindow
from dcmstream._registry import Config

NARROWEST_BAND = 10.0  # Hz
_MOST_REPLACED = 0.3  # share of a channel's samples, beyond which too little of it is left
_ZERO = 0.01  # of the usual range; a file rounds zero to the nearest count
_NOISY = FAULTS.index("noisy")


@dataclass(frozen=True)
class Window:
    t_start: float
    t_end: float
    sfreq: float
    band: tuple[float, float]
    mains: float | None  # the nominal frequency that was removed
    channels: tuple[str, ...]
    status: tuple[str, ...]  # of each channel
    pairs: Ints  # (n_pairs, 2)
    data: Floats  # (n_channels, n_times), of zero mean and unit variance; zero unless "ok"
    scale: Floats  # what each channel was divided by
    artefacts: tuple[Artefact, ...] = ()
    restoration: Restoration | None = None
    skipped: tuple[int, ...] = ()  # usable channels whose pairs there is no time to fit
    acquired: float | None = None  # Unix time at which the last sample became available


class Preprocessor:
    """Checks the contacts, applies the montage, lowers the rate and removes artefacts."""

    def __init__(self, info: StreamInfo, config: Config) -> None:
        self.info = info
        self.montage = plan_montage(info, config)
        self.sfreq = float(min(config.sfreq, info.sfreq))
        highpass, lowpass = passband(info, self.montage)
        self.band = (
            float(max(config.spectral.fmin, highpass)),
            float(min(config.spectral.fmax, lowpass, PASSBAND * self.sfreq)),
        )
        if self.band[1] - self.band[0] < NARROWEST_BAND:
            raise InputError(
                f"{info.name!r} and the settings leave the band {self.band[0]:g} to "
                f"{self.band[1]:g} Hz, and at least {NARROWEST_BAND:g} Hz is needed. "
                "Widen spectral.fmin and spectral.fmax, raise sfreq (the band ends at "
                f"{PASSBAND:g} of it), or use a less filtered recording."
            )
        self._sought = config.artefacts
        self._removes_mains = config.mains != "off"
        stated = info.mains if info.mains in NOMINAL else None
        self._known_mains = stated if isinstance(config.mains, str) else float(config.mains)
        parts = (self.montage.plus, self.montage.minus, self.montage.average)
        self._contacts = np.unique(np.concatenate([part for part in parts if part is not None]))
        rereferenced = config.montage != "as-recorded" and not config.sources
        self._references = [
            k
            for k, channel in enumerate(info.describe().values())
            if rereferenced
            and (
                channel.is_reference or (channel.kind == SCALP and may_be_reference(channel.label))
            )
        ]

    def _reference(self, data: Floats, good: Ints) -> list[int]:
        """Return the contact, if any, that is zero because the others were recorded against it."""
        small = _ZERO * np.median(np.ptp(data[good], axis=1))
        flat = [
            k for k in self._references if abs(data[k, 0]) < small and (data[k] == data[k, 0]).all()
        ]
        return flat if len(flat) == 1 else []

    def _faults(self, raw: RawWindow) -> Ints:
        """Return an index into `FAULTS` for each contact."""
        faults = np.zeros(len(raw.data), int)
        faults[self._contacts] = find_faults(raw.data[self._contacts], self.info.sfreq)
        good = self._contacts[faults[self._contacts] == 0]
        if len(good):
            faults[self._reference(raw.data, good)] = 0
        if self._sought.contacts and len(good):
            data = resample(raw.data[good], self.info.sfreq, self.sfreq)
            noisy = find_noisy(data)
            if self._removes_mains:
                noisy |= find_swamped(data, self.sfreq, self._known_mains)
            faults[good[noisy]] = _NOISY
        return faults

    def _strikes(self, recorded: Floats, data: Floats) -> Bools:
        """Seek events at the recorded rate, where a sharp spike cannot pass for one."""
        native = self.info.sfreq
        strikes = find_strikes(data, only_huge=native > 1.5 * self.sfreq)
        if native > self.sfreq:
            channels, samples = np.nonzero(find_strikes(recorded))
            times = (samples / native - lost_seconds(native, self.sfreq)) * self.sfreq
            inside = (times >= 0) & (times <= data.shape[1] - 1)
            strikes[channels[inside], times[inside].round().astype(int)] = True
        return strikes

    def _names(self, chosen: Bools) -> list[str]:
        return [self.montage.channels[k] for k in np.flatnonzero(chosen)]

    def _without_pulses(
        self, recorded: Floats, data: Floats, t_start: float
    ) -> tuple[Floats, list[Artefact], Bools]:
        """Also return the channels that could not be mended, or of which too little is left."""
        data, pulses, failed = remove_pulses(data, self.sfreq, self._strikes(recorded, data))
        origin = t_start + lost_seconds(self.info.sfreq, self.sfreq)
        found = [
            Artefact(
                kind="pulse",
                channels=self._names(pulse.channels),
                t_start=round(origin + pulse.first / self.sfreq, 3),
                t_end=round(origin + pulse.last / self.sfreq, 3),
            )
            for pulse in pulses
        ]
        replaced = sum(((p.last - p.first) * p.channels for p in pulses), np.zeros(len(data)))
        return data, found, failed | (replaced > _MOST_REPLACED * data.shape[1])

    def __call__(self, raw: RawWindow) -> Window:
        montage = self.montage
        native = self.info.sfreq
        faults = self._faults(raw)
        found = [
            Artefact(kind="noisy_contact", channels=[self.info.channels[k]])
            for k in np.flatnonzero(faults == _NOISY)
        ]
        worst = faults[montage.plus]
        if montage.minus is not None:
            worst = np.maximum(worst, faults[montage.minus])
        with np.errstate(invalid="ignore"):  # a contact may hold infinities
            recorded = montage.apply(raw.data, faults == 0)
        untouched = recorded.copy()
        recorded[worst > 0] = 0.0
        recorded -= recorded.mean(axis=1, keepdims=True)
        # A bipolar channel of two bridged contacts is flat although neither contact is.
        worst[(worst == 0) & ~recorded.any(axis=1)] = FAULTS.index("flat")

        data = resample(recorded, native, self.sfreq)
        uncleaned = data.copy()
        if self._sought.pulses:
            data, pulses, spent = self._without_pulses(recorded, data, raw.t_start)
            data[spent] = 0.0
            worst[spent] = _NOISY
            found += pulses
        mains = find_mains(data, self.sfreq, self._known_mains) if self._removes_mains else None
        if mains is not None:
            highest = min(native / 2, (1 - PASSBAND) * self.sfreq)
            data = remove_mains(data, self.sfreq, mains, highest)
        if self._sought.lines:
            data, lines = remove_lines(data, self.sfreq, () if self._removes_mains else NOMINAL)
            found += [
                Artefact(kind="line", channels=self._names(carriers), frequency=round(freq, 2))
                for freq, carriers in lines
            ]
        changed = (worst > 0) | (data != uncleaned).any(axis=1)
        # Where artefacts overlap, the steps can mislead each other.
        spoilt = np.flatnonzero(changed)[has_gained(uncleaned[changed], data[changed], self.sfreq)]
        data[spoilt] = 0.0
        worst[spoilt] = _NOISY
        data -= data.mean(axis=1, keepdims=True)
        scale = data.std(axis=1)
        nominal = None if mains is None else float(round(mains[0], -1))
        return Window(
            t_start=raw.t_start,
            t_end=raw.t_end,
            sfreq=self.sfreq,
            band=self.band,
            mains=nominal,
            channels=montage.channels,
            status=tuple(FAULTS[fault] for fault in worst),
            pairs=montage.pairs,
            data=np.ascontiguousarray(data / np.where(scale > 0, scale, 1.0)[:, None]),
            scale=scale,
            acquired=raw.acquired,
            artefacts=tuple(found),
            restoration=restoration(untouched, (native, self.sfreq), data.shape[1], changed),
        )
