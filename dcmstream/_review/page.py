"""A page of EEG, joined from the signals of a run's windows, and what is marked on it."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.electrodes import arrange
from dcmstream._core.events import OK
from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.messages.base import Signal
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.signals import cleaned_signal, restore_signal
from dcmstream._core.times import after

Span = tuple[float, float]

HIGHPASS = 0.5  # Hz; a time constant of 0.3 s
LEAD_IN = 2.0  # s before a page, in which its filters settle

_MOST_VOLTS = 0.05  # a usual amplitude above this is in some other unit
_SEGMENT, _MOST_COLUMNS, _HIGHEST = 1.0, 400, 200.0  # of a spectrogram: s, a count, and Hz
_FEWEST_BEFORE = 2.0  # s of a spectrogram's baseline


class Flag(NamedTuple):
    """A stretch of some channels that was not fitted as it was recorded."""

    t_start: float
    t_end: float
    channels: list[str]
    text: str
    lasting: bool = False  # the whole window was left out


class Condition(msgspec.Struct):
    """The fields of a result that flags come from, which are far quicker to decode than all."""

    t_start: float
    t_end: float
    channels: list[str]
    channel_status: list[str] = []
    artefacts: list[Artefact] = []


class Page(NamedTuple):
    t_start: float  # of the first sample
    sfreq: float
    channels: list[str]  # by electrode
    data: Floats  # (n_channels, n_times); NaN where there is no signal
    unit: str  # "µV", or "units" for a stream that is plainly not in volts
    caption: str = ""  # names all that was done to the recorded samples

    @property
    def times(self) -> Floats:
        return self.t_start + np.arange(self.data.shape[1]) / self.sfreq

    def spacing(self, channels: Sequence[str], flags: Iterable[Flag]) -> float:
        """Return a round distance between traces, at which a usual one seldom meets the next.

        It is wider if a few sound channels are far larger than the rest, as in a focal seizure.
        """
        bad = {name for flag in flags if flag.lasting for name in flag.channels}
        sizes = _sizes(self.data[[self.channels.index(name) for name in channels]])
        largest = sizes[[name not in bad for name in channels]].max(initial=0.0)
        usual = 2.5 * _median(sizes) or 1.0
        least = float(np.clip(largest / 1.5, usual, 4 * usual))
        unit = 10.0 ** math.floor(math.log10(least))
        return unit * next(step for step in (1, 1.5, 2, 3, 5, 7, 10) if step * unit >= least)


class Spectrogram(NamedTuple):
    times: Floats  # of each column's middle
    freqs: Floats
    decibels: Floats  # (n_freqs, n_times)
    relative: bool  # to the time before the onset; else to the median of the whole span


def _sizes(data: Floats) -> Floats:
    """Return the 95th percentile of the size of each channel's samples, or 0 if it has none."""
    ordered = np.sort(abs(data[:, ::3]), axis=1)  # NaN comes last
    places = (0.95 * np.isfinite(ordered).sum(axis=1)).astype(int)
    return np.asarray(np.nan_to_num(ordered[np.arange(len(data)), places]))


def _median(sizes: Floats) -> float:
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


def in_volts(data: Floats) -> bool:
    """A stream that states no unit is passed on as it comes, which is seldom in volts."""
    return _median(_sizes(data)) < _MOST_VOLTS


def covering(spans: Sequence[Span]) -> list[int]:
    """Return the fewest of some windows, in order of time, that cover as much as all do."""
    chosen: list[int] = []
    for k in range(len(spans)):
        if not chosen or k + 1 == len(spans) or after(spans[k + 1][0], spans[chosen[-1]][1]):
            chosen.append(k)
    return chosen


def flags_of(window: Fitted | Condition) -> list[Flag]:
    """Hum and lines are left out, since they would flag every trace throughout."""
    result = msgspec.convert(window, Condition, from_attributes=True)
    states = dict(zip(result.channels, result.channel_status, strict=False))
    flags = [
        Flag(result.t_start, result.t_end, names, f"{fault}, not fitted", lasting=True)
        for fault in sorted(set(states.values()) - {OK})
        if (names := [name for name, state in states.items() if state == fault])
    ]
    return flags + [
        Flag(found.t_start, found.t_end, found.channels, "pop, step or pulse, not fitted")
        for found in result.artefacts
        if found.t_start is not None and found.t_end is not None
    ]


def _filtered(data: Floats, sfreq: float, highpass: float, lowpass: float | None) -> Floats:
    """The high-pass is causal and of first order, as a clinical reader's is."""
    from scipy import signal

    missing = np.isnan(data)
    samples = np.arange(data.shape[1])
    for row, absent in zip(data, missing, strict=True):
        if absent.any() and not absent.all():
            row[absent] = np.interp(samples[absent], samples[~absent], row[~absent])
    data = data - data[:, : math.ceil(sfreq / 2)].mean(axis=1, keepdims=True)
    if 0 < highpass < sfreq / 2:
        data = signal.lfilter(*signal.butter(1, highpass, "highpass", fs=sfreq), data)
    if lowpass and lowpass < sfreq / 2:
        data = signal.filtfilt(*signal.butter(2, lowpass, fs=sfreq), data)
    return np.where(missing, np.nan, data)


def _caption(
    signals: Sequence[Signal], highpass: float, lowpass: float | None, cleaned: bool
) -> str:
    sfreq = signals[-1].sfreq
    if cleaned:
        parts = ["Cleaned, as fitted"]
    elif all(each.restoration and each.restoration.as_recorded for each in signals):
        parts = ["As recorded"]
    else:
        parts = ["Cleaned by an earlier release, which did not keep the recorded signal"]
    parts.append(f"{sfreq:.4g} samples/s")
    if 0 < highpass < sfreq / 2:
        parts.append(f"high-pass {highpass:g} Hz")
    if lowpass and lowpass < sfreq / 2:
        parts.append(f"low-pass {lowpass:g} Hz")
    return "; ".join(parts)


def make_page(
    signals: Iterable[Signal],
    span: Span,
    highpass: float = HIGHPASS,
    lowpass: float | None = None,
    cleaned: bool = False,
) -> Page | None:
    """Give the signals from `LEAD_IN` before the span. Returns None if none lies within it."""
    given = list(signals)
    if not (within := [s for s in given if s.t_start < span[1] and span[0] < s.t_end]):
        return None
    sfreq = within[-1].sfreq
    names = list(dict.fromkeys(n for s in within for n in s.channels))
    rows = {names[k]: row for row, k in enumerate(arrange(names).order)}
    origin, first, last = (round(t * sfreq) for t in (span[0] - LEAD_IN, *span))
    data = np.full((len(rows), last + 1 - origin), np.nan)
    for signal in given:
        if not rows.keys() >= set(signal.channels):
            continue
        window = cleaned_signal(signal) if cleaned else restore_signal(signal)
        at = round(signal.t_start * sfreq) - origin
        # One more sample than the window has may be needed, since both of its ends are rounded.
        columns = np.arange(max(at, 0), min(round(signal.t_end * sfreq) - origin, data.shape[1]))
        taken = np.minimum(((columns - at) * signal.sfreq / sfreq).round(), window.shape[1] - 1)
        place = np.array([rows[name] for name in signal.channels])[:, None], columns
        values = window[:, taken.astype(int)]
        data[place] = np.where(np.isnan(values), data[place], values)
    data = _filtered(data, sfreq, highpass, lowpass)[:, first - origin :]
    unit, factor = ("µV", 1e6) if in_volts(data) else ("units", 1.0)
    return Page(
        first / sfreq,
        sfreq,
        list(rows),
        factor * data,
        unit,
        _caption(within, highpass, lowpass, cleaned),
    )


def spectrogram(page: Page, channel: str, onset: float) -> Spectrogram:
    """Return each second's power over the usual power before an onset, at each frequency."""
    trace = page.data[page.channels.index(channel)]
    length = round(_SEGMENT * page.sfreq)
    hop = max(length // 8, len(trace) // _MOST_COLUMNS)
    trace = np.pad(trace, (0, max(length - len(trace), 0)), constant_values=np.nan)
    segments = np.lib.stride_tricks.sliding_window_view(trace, length)[::hop]
    enough = np.isfinite(segments).mean(axis=1) > 0.8  # an older run lacks each window's ends
    power = abs(np.fft.rfft(np.nan_to_num(segments) * np.hanning(length))).T ** 2
    power = (power[:-2] + 2 * power[1:-1] + power[2:]) / 4
    freqs = np.arange(1.0, len(power) + 1) * page.sfreq / length
    shown = freqs <= min(_HIGHEST, 0.48 * page.sfreq)
    power = np.where(enough & (power > 0), power, np.nan)[shown]
    times = page.t_start + (hop * np.arange(len(segments)) + length / 2) / page.sfreq
    known = np.isfinite(power).all(axis=0)
    before = known & (times + _SEGMENT / 2 <= onset)
    relative = bool(before.sum() * hop / page.sfreq >= _FEWEST_BEFORE)
    usual = np.median(power[:, before if relative else known], axis=1) if known.any() else np.nan
    return Spectrogram(times, freqs[shown], 10 * np.log10(power.T / usual).T, relative)
