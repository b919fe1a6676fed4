"""The trials, spans and frequencies of one analysis, from which any selection can be fitted."""

import math
from typing import Any

import numpy as np

from dcmstream._connectivity.frequencies import frequencies
from dcmstream._connectivity.signals import Continuous, Epoched
from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.errors import InputError
from dcmstream._methods.connectivity.design import lead
from dcmstream._methods.connectivity.priors import PooledPriors
from dcmstream._methods.connectivity.segment import Segment, choose_rates, lowered
from dcmstream._methods.connectivity.sources import even_sample, find_sources
from dcmstream._methods.network.background import background_order
from dcmstream._preprocessing.lowpass import filter_edge
from dcmstream._preprocessing.resample import PASSBAND

_SHORTEST = 16  # samples in a trial
_SAMPLES = 100  # that a fit needs
_FOR_EACH_CHANNEL = 4


def _within(span: tuple[float, float], signals: Epoched | Continuous) -> tuple[float, float]:
    first, last = signals.limits
    tmin = first if math.isinf(span[0]) else span[0]
    tmax = last if math.isinf(span[1]) else span[1]
    slack = 1.5 / signals.sfreq
    if not first - slack <= tmin < tmax <= last + slack:
        raise InputError(
            f"tmin and tmax give {tmin:g} to {tmax:g} s. Choose a span within the signals' "
            f"{first:g} to {last:g} s."
        )
    return tmin, tmax


class Study:
    def __init__(
        self,
        signals: Epoched | Continuous,
        span: tuple[float, float],
        sliding: tuple[float, float] | None,
        band: tuple[Any, Any, Any],
        reverse: bool,
        priors: PooledPriors,
    ) -> None:
        """`sliding` is the window and the hop, and `band` is `fmin`, `fmax` and `bands`."""
        self.names = signals.names
        self.events = signals.events if isinstance(signals, Epoched) else None
        self._continuous = signals if isinstance(signals, Continuous) else None
        self._reverse = reverse
        self._start = signals.limits[0]
        sfreq = signals.sfreq
        tmin, tmax = _within(span, signals)
        data = signals.data if isinstance(signals, Epoched) else signals.cut(tmin, tmax)
        self._check_length(data)

        edge = filter_edge(np.vstack(list(even_sample(data))), sfreq)
        lowpass = min(signals.passband[1], sfreq / 2)
        self.frequencies = frequencies(*band, (signals.passband[0], min(lowpass, edge)))
        window, hop = sliding or (tmax - tmin, math.inf)
        rates = choose_rates(
            sfreq,
            min(lowpass / PASSBAND, 2 * edge),
            self.frequencies.grid.max(),
            window,
            data.shape[2] / sfreq,
            priors.network,
        )
        self._data = lowered(data, sfreq, rates.sfreq)
        self._check_length(self._data)
        self._lead = lead(background_order(rates.nominal, priors.network), self._data.shape[2])
        if sliding and self.events is not None:
            margin = self._lead / rates.sfreq
            tmin += margin * math.isinf(span[0])
            tmax -= margin * math.isinf(span[1])
        if (room := tmax - tmin - window + 1.001 / sfreq) < 0:
            raise InputError(
                f"A window of {window:g} s does not fit from {tmin:g} to {tmax:g} s. Shorten it."
            )
        starts = tmin + np.arange(0, room, hop if sliding else 2 * room)
        self.spans = np.column_stack([starts, starts + window])
        self._check_size(Segment(self._data, 0, self._data.shape[2]), "The signals")
        seconds = min(window, data.shape[2] / sfreq)
        total = window if self.events is None else window * len(data)
        priors = priors.suited_to(len(self.names), round(total * rates.sfreq), seconds)
        self.sources = find_sources(self._data, self.names, rates, priors)

    @staticmethod
    def _check_length(data: Floats) -> None:
        if data.shape[2] < _SHORTEST:
            raise InputError(
                f"An unbroken stretch has {data.shape[2] * bool(len(data))} usable samples within "
                f"the filters' band, and {_SHORTEST} are needed. Give longer epochs, and narrow "
                "them with tmin and tmax; or a longer span that is not marked bad."
            )

    def _check_size(self, segment: Segment, what: str) -> None:
        n_trials, n, n_times = segment.data.shape
        each = min(segment.last, n_times - self._lead) - max(segment.first, self._lead)
        if each < 1 and n_times > 2 * self._lead:
            raise InputError(
                f"{what}: the first and last {self._lead} samples of an epoch only give the past. "
                "Move tmin and tmax inwards, or use longer epochs."
            )
        each = max(segment.last - max(segment.first, self._lead), 0)
        if n_trials * each < (needed := _SAMPLES + _FOR_EACH_CHANNEL * n):
            raise InputError(
                f"{what}: too few trials for {n} channels. {n_trials} give {n_trials * each} "
                f"samples, and {needed} are needed. Add trials, lengthen the span, pool the "
                "conditions with conditions=False, or pick fewer channels."
            )

    def segment(self, trials: Ints | slice, k: int, name: str) -> Segment:
        """Return some trials of the k-th span. Continuous signals are cut into trials anew."""
        tmin, tmax = self.spans[k]
        rate = self.sources.rates.sfreq
        data = self._data[trials]
        first = 0
        last = data.shape[2]
        if self._continuous is None:
            first = max(math.ceil((tmin - self._start) * rate - 1e-3), 0)
            last = min(math.floor((tmax - self._start) * rate + 1e-3) + 1, last)
        elif len(self.spans) > 1:
            data = self._continuous.cut(tmin, tmax)
            data = lowered(data, self._continuous.sfreq, rate) if len(data) else data
            last = data.shape[2]
        segment = Segment(data, first, last)
        segment = segment.reversed() if self._reverse else segment
        self._check_size(segment, f"{name!r}, from {tmin:g} to {tmax:g} s")
        return segment
