"""Turn a window as recorded into one that an engine can fit. No state passes between windows."""

from dataclasses import dataclass

import numpy as np

from dcmstream._conditioning.channels import plan_montage
from dcmstream._conditioning.mains import NOMINAL, find_mains, remove_mains
from dcmstream._conditioning.quality import FAULTS, find_faults
from dcmstream._conditioning.resample import PASSBAND, resample
from dcmstream._conditioning.windows import RawWindow
from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.errors import InputError
from dcmstream._core.events import StreamInfo
from dcmstream._core.settings.config import Config

_NARROWEST_BAND = 10.0  # Hz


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


class Conditioner:
    """Checks the contacts, applies the montage, lowers the rate and removes the mains."""

    def __init__(self, info: StreamInfo, config: Config) -> None:
        self.info = info
        self.montage = plan_montage(info, config)
        self.sfreq = float(min(config.sfreq, info.sfreq))
        self.band = (
            float(max(config.spectral.fmin, info.highpass)),
            float(min(config.spectral.fmax, info.lowpass, PASSBAND * self.sfreq)),
        )
        if self.band[1] - self.band[0] < _NARROWEST_BAND:
            raise InputError(
                f"{info.name!r} and the settings leave the band {self.band[0]:g} to "
                f"{self.band[1]:g} Hz, and at least {_NARROWEST_BAND:g} Hz is needed. "
                "Widen spectral.fmin and spectral.fmax, or use a less filtered recording."
            )
        self._removes_mains = config.mains != "off"
        stated = info.mains if info.mains in NOMINAL else None
        self._known_mains = stated if isinstance(config.mains, str) else float(config.mains)
        parts = (self.montage.plus, self.montage.minus, self.montage.average)
        self._contacts = np.unique(np.concatenate([part for part in parts if part is not None]))

    def __call__(self, raw: RawWindow) -> Window:
        montage, native = self.montage, self.info.sfreq
        faults = np.zeros(len(raw.data), int)
        faults[self._contacts] = find_faults(raw.data[self._contacts], native)
        worst = faults[montage.plus]
        if montage.minus is not None:
            worst = np.maximum(worst, faults[montage.minus])
        with np.errstate(invalid="ignore"):  # a contact may hold infinities
            data = montage.apply(raw.data, faults == 0)
        data[worst > 0] = 0.0
        data -= data.mean(axis=1, keepdims=True)
        # A bipolar channel of two bridged contacts is flat although neither contact is.
        worst[(worst == 0) & ~data.any(axis=1)] = FAULTS.index("flat")

        data = resample(data, native, self.sfreq)
        mains = find_mains(data, self.sfreq, self._known_mains) if self._removes_mains else None
        if mains is not None:
            highest = min(native / 2, (1 - PASSBAND) * self.sfreq)
            data = remove_mains(data, self.sfreq, mains, highest)
        data -= data.mean(axis=1, keepdims=True)
        scale = data.std(axis=1)
        return Window(
            t_start=raw.t_start,
            t_end=raw.t_end,
            sfreq=self.sfreq,
            band=self.band,
            mains=None if mains is None else float(round(mains[0], -1)),
            channels=montage.channels,
            status=tuple(FAULTS[fault] for fault in worst),
            pairs=montage.pairs,
            data=np.ascontiguousarray(data / np.where(scale > 0, scale, 1.0)[:, None]),
            scale=scale,
        )
