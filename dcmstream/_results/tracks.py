"""Each channel's synaptic parameters over time."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.messages.base import Message
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.lists import filled_array
from dcmstream._core.messages.populations import Populations, are_misfit, are_prior
from dcmstream._results.series import Series

_FIXED = 0.002  # a parameter with a `log_sd` below this was pinned by its prior
_Z90 = 1.6449


def interval(value: Floats, log_sd: Floats) -> tuple[Floats, Floats]:
    """Return the ends of the 90% credible interval of a log-normal parameter."""
    factor = np.exp(_Z90 * log_sd)
    return value / factor, value * factor


def are_free(log_sd: Floats) -> Bools:
    """Tell from `log_sd` (n_channels, n_parameters) which parameters were not held fixed."""
    return np.asarray(~(np.fmax.reduce(log_sd) < _FIXED))


class Trajectory(NamedTuple):
    """One channel's synaptic parameters over time. Each is (n_rows, n_parameters) or (n_rows,)."""

    parameters: list[str]
    t_start: Floats
    t_end: Floats
    value: Floats
    low: Floats
    high: Floats
    surprise: Floats | None
    doubtful: Bools  # prior or misfit, in most of the row's windows
    shown: list[str]  # the parameters that a display leads with


class Sample(NamedTuple):
    """All that `Tracks` needs of one result."""

    t_start: float
    t_end: float
    channels: list[str]
    fits: list[Populations]


def sample_of(result: Fitted) -> Sample | None:
    fits = result._populations()
    if not (fits and any(fits[0].value)):
        return None
    return Sample(result.t_start, result.t_end, result.channels, fits)


def _estimates(fits: Populations) -> Floats:
    """Return values, their log deviations, and doubts: (3, n_channels, n_parameters)."""
    value, log_sd = (filled_array(rows, len(fits.parameters)) for rows in (fits.value, fits.log_sd))
    return np.array([value, log_sd, are_prior(fits) | are_misfit(fits)[:, None]])


class Tracks:
    """Every channel's parameters, as logs, deviations and doubts, and then its surprise."""

    def __init__(self) -> None:
        self._series: Series[tuple[str, int]] = Series()
        self.parameters: list[str] = []  # those that are estimated
        self.shown: list[str] = []  # of those, the last mass's

    def _keys(self, channels: Sequence[str]) -> list[tuple[str, int]]:
        return [(name, k) for name in channels for k in range(3 * len(self.parameters) + 1)]

    def add(self, result: Message) -> None:
        if isinstance(result, Fitted) and (sample := sample_of(result)):
            self.add_sample(sample)

    def add_sample(self, sample: Sample) -> None:
        names = [name for fits in sample.fits for name in fits.parameters]
        value, log_sd, doubts = np.concatenate(list(map(_estimates, sample.fits)), axis=2)
        if not self.parameters:
            self.parameters = list(itertools.compress(names, are_free(log_sd)))
            self.shown = [name for name in self.parameters if name in sample.fits[-1].parameters]
        # Results that were joined may lack some of the first one's parameters.
        free = [names.index(name) if name in names else -1 for name in self.parameters]
        value, log_sd, doubts = np.where(
            np.less(free, 0), np.nan, np.array([value, log_sd, doubts])[..., free]
        )
        surprise = np.array(sample.fits[0].surprise or len(value) * [None], float)
        logs = np.log(np.where(value > 0, value, np.nan))
        row = np.column_stack([logs, log_sd, doubts + 0 * logs, surprise])
        self._series.add(sample.t_start, sample.t_end, self._keys(sample.channels), row.ravel())

    def channels(self) -> list[str]:
        return [name for name, k in self._series.columns if k == 0]

    def of(self, channel: str, start: float, stop: float, most: int) -> Trajectory | None:
        if (channel, 0) not in self._series.columns:
            return None
        rows = self._series.between(start, stop, self._keys([channel]), most)
        values = rows.values.astype(float)
        logs, log_sd, doubts = np.hsplit(values[:, :-1], 3)
        surprise = values[:, -1] if np.isfinite(values[:, -1]).any() else None
        value = np.exp(logs)
        low, high = interval(value, log_sd)
        return Trajectory(
            self.parameters,
            rows.t_start,
            rows.t_end,
            value,
            low,
            high,
            surprise,
            doubts > 0.5,
            self.shown,
        )
