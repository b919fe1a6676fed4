"""The trials that one fit pools, and the rate at which it sees them."""

import math
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._methods.network.priors import Priors
from dcmstream._preprocessing.resample import PASSBAND, lost_seconds, resample

_USUAL = 256.0  # Hz, the rate of the network model's windows
_FASTEST = 512.0  # Hz, beyond which a kernel gets shorter and has no more lags
_FEWEST = 50  # samples in a span, for which the rate is raised


class Segment(NamedTuple):
    """The samples from `first` up to `last` are predicted. Those before them give the past."""

    data: Floats  # (n_trials, n, n_times)
    first: int
    last: int

    def reversed(self) -> "Segment":
        n_times = self.data.shape[2]
        return Segment(self.data[..., ::-1], n_times - self.last, n_times - self.first)

    def of(self, trials: Ints | slice) -> "Segment":
        return self._replace(data=self.data[trials])


class Rates(NamedTuple):
    sfreq: float  # of the samples that are fitted
    nominal: float  # which turns the priors' seconds into lags; lower, if a span is brief


def choose_rates(
    sfreq: float, highest: float, fmax: float, span: float, trial: float, priors: Priors
) -> Rates:
    """`highest` is the rate that the filters leave room for. `span` and `trial` are seconds."""
    for_band = max(_USUAL, fmax / PASSBAND)
    wanted = min(max(for_band, _FEWEST / span), highest)
    rate = sfreq if wanted > 0.9 * sfreq else float(math.ceil(wanted))
    return Rates(rate, min(rate, for_band, _FASTEST, trial * rate / (3 * priors.memory)))


def lowered(data: Floats, sfreq: float, rate: float) -> Floats:
    """Resample the last axis, and keep its ends."""
    if rate == sfreq:
        return data
    margin = round(lost_seconds(sfreq, rate) * sfreq)
    n_kept = int((data.shape[2] - 1) * rate / sfreq) + 1
    widths = ((0, 0), (margin, margin + 3))
    padded = (np.pad(trial, widths, "reflect", reflect_type="odd") for trial in data)
    return np.array([resample(trial, sfreq, rate)[:, :n_kept] for trial in padded])
