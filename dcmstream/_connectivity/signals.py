"""Take signals in any form, and give trials."""

import itertools
import logging
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.channel import Channel
from dcmstream._core.checks import numbers
from dcmstream._core.description import describe_channels
from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._core.names import require_channel
from dcmstream._core.times import after
from dcmstream._io.objects import settings_for
from dcmstream._io.saved import is_run
from dcmstream._io.store.reader import Run
from dcmstream._results.loading import messages_of

logger = logging.getLogger(__name__)

_PIECE = 2.0  # s, into which continuous signals are cut
_USABLE = 0.8  # the share of a run's windows in which a channel must have been fitted
_OTHER_TYPES = ("mag", "grad", "misc")  # analysed if there is no EEG of any kind


@dataclass(frozen=True)
class Signals:
    names: list[str]
    sfreq: float
    passband: tuple[float, float]
    limits: tuple[float, float]  # the first and last time


@dataclass(frozen=True)
class Epoched(Signals):
    data: Floats  # (n_trials, n, n_times)
    events: Any  # Epochs of one sample, which hold each trial's number, to select by


@dataclass(frozen=True)
class Continuous(Signals):
    stretches: list[tuple[float, Floats]]  # the start and the samples of each that is unbroken

    def cut(self, tmin: float, tmax: float) -> Floats:
        """Return trials of one length, which cover nearly all that is usable in a span."""
        parts = []
        for start, data in self.stretches:
            first, last = (max(round((t - start) * self.sfreq), 0) for t in (tmin, tmax))
            parts.append(data[:, first : last + 1])
        sizes = np.array([part.shape[1] for part in parts])
        if not sizes.any():
            return np.zeros((0, len(self.names), 1))
        usual = int(np.quantile(sizes, 0.25, weights=sizes, method="inverted_cdf"))
        length = usual // max(round(usual / (_PIECE * self.sfreq)), 1)
        starts = ((part, range(0, part.shape[1] - length + 1, length)) for part in parts)
        return np.array([part[:, k : k + length] for part, each in starts for k in each])


def _picked(info: Any, picks: Any, automatic: list[str]) -> Ints:
    chosen = {} if picks is None else settings_for(picks, info, ())
    names = chosen.get("channels")
    if names is None:
        names = [name for name in automatic if name not in chosen.get("exclude", ())]
    rows = [info.ch_names.index(require_channel(name, info.ch_names)) for name in names]
    if len(set(rows)) < max(len(rows), 2):
        raise InputError(f"A link needs two different channels, got {names}. Check picks=.")
    return np.array(rows)


def _brain(info: Any) -> list[str]:
    kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    channels = describe_channels({name: Channel(kind=kind) for name, kind in kinds.items()})
    names = [name for name, channel in channels.items() if not channel.not_brain]
    others = [name for name, kind in kinds.items() if kind in _OTHER_TYPES]
    return [name for name in names or others if name not in info["bads"]]


def _finite(data: Floats, names: list[str]) -> Floats:
    if bad := [name for k, name in enumerate(names) if not np.isfinite(data[..., k, :]).all()]:
        raise InputError(
            f"{', '.join(bad):.200}: NaN or infinite samples. Drop those epochs, annotate those "
            "times as bad, or leave the channels out with picks=."
        )
    return data


def _from_epochs(epochs: Any, picks: Any) -> Epoched:
    # Reading drops the bad epochs, which must not happen to the caller's own object.
    epochs = epochs if epochs.preload else epochs.copy().load_data()
    if not len(epochs):
        raise InputError("No epoch is left. See epochs.drop_log for why they were dropped.")
    info = epochs.info
    rows = _picked(info, picks, _brain(info))
    names = [info.ch_names[k] for k in rows]
    codes = epochs.events[:, 2]
    trials = np.arange(len(epochs))
    events = mne.EpochsArray(
        trials[:, None, None],
        mne.create_info(1, 1.0),
        np.column_stack([trials, 0 * trials, codes]),
        event_id={name: code for name, code in epochs.event_id.items() if code in codes},
        metadata=epochs.metadata,
    )
    data = _finite(epochs.get_data(rows), names)
    limits = (float(epochs.times[0]), float(epochs.times[-1]))
    return Epoched(names, info["sfreq"], (info["highpass"], info["lowpass"]), limits, data, events)


def _from_raw(raw: Any, picks: Any, span: tuple[float, float]) -> Continuous:
    info = raw.info
    sfreq = raw.info["sfreq"]
    rows = _picked(info, picks, _brain(info))
    names = [info.ch_names[k] for k in rows]
    first, last = (round(np.clip(t * sfreq, 0, raw.n_times - 1)) for t in span)
    data = raw.get_data(rows, first, last + 1)
    good = np.ones(data.shape[1], bool)
    edges = {0, len(good)}
    for note in raw.annotations:
        if note["description"].lower().startswith(("bad", "edge")):
            times = note["onset"] - raw.first_time + np.array([0, note["duration"]])
            start, stop = np.clip(np.round(times * sfreq).astype(int) - first, 0, len(good))
            good[start:stop] = False
            edges |= {start, stop}
    stretches = [
        ((first + start) / sfreq, _finite(data[:, start:stop], names))
        for start, stop in itertools.pairwise(sorted(edges))
        if good[start]
    ]
    limits = (0.0, (raw.n_times - 1) / sfreq)
    return Continuous(names, sfreq, (info["highpass"], info["lowpass"]), limits, stretches)


def _from_run(run: Any, picks: Any, span: tuple[float, float]) -> Continuous:
    windows: list[Any] = []
    for each in messages_of(run, ["signal"], *span):
        if not windows or not after(windows[-1].t_end, each.t_start):
            windows.append(each)
    if not windows:
        raise InputError(
            "The run holds no samples in that span. Check tmin and tmax, and that it was stored "
            "with its signals; or give the recording itself."
        )
    first = windows[0]
    if any((each.channels, each.sfreq) != (first.channels, first.sfreq) for each in windows):
        raise InputError("The channels change within the run. Narrow tmin and tmax to one set.")
    samples = [unpack_signal(each) for each in windows]
    fitted = np.array([each.any(axis=1) for each in samples])
    usable = list(itertools.compress(first.channels, fitted.mean(axis=0) >= _USABLE))
    rows = _picked(mne.create_info(first.channels, first.sfreq, "seeg"), picks, usable)
    whole = np.asarray(fitted[:, rows].all(axis=1))
    if not whole.all():
        logger.warning("%d windows are left out, as a channel is bad in them.", np.sum(~whole))
    stretches = [
        ((each.t_start + each.t_end - data.shape[1] / each.sfreq) / 2, data[rows])
        for each, data in itertools.compress(zip(windows, samples, strict=True), whole)
    ]
    names = [first.channels[k] for k in rows]
    return Continuous(names, first.sfreq, first.band, (first.t_start, windows[-1].t_end), stretches)


def _as_mne(data: Any, sfreq: float | None, names: Sequence[str] | None) -> Any:
    """Wrap an array, a source estimate, or a list of either."""
    first = data[0] if isinstance(data, list) and data else data
    tmin = 0.0
    if hasattr(first, "vertices"):
        if sfreq is not None:
            raise InputError("A source estimate has its own rate. Leave out sfreq=.")
        sfreq = first.sfreq
        tmin = first.tmin if isinstance(data, list) else 0.0
        data = [each.data for each in data] if isinstance(data, list) else data.data
    if not (isinstance(sfreq, int | float | np.number) and 0 < sfreq < math.inf):
        raise InputError(f"An array needs its sampling rate. Give sfreq= in Hz, got {sfreq!r}.")
    trials = np.ndim(data[0] if isinstance(data, list) and data else data) + isinstance(data, list)
    array = numbers(data, "data", *(2 if trials == 2 else 3) * [None])
    n = array.shape[-2]
    names = list(map(str, range(n) if names is None else names))
    if not len(names) == len(set(names)) == n:
        raise InputError(f"names must be {n} different names, one for each signal; got {names}.")
    info = mne.create_info(names, sfreq)
    return (
        mne.io.RawArray(array, info) if array.ndim == 2 else mne.EpochsArray(array, info, tmin=tmin)
    )


def read_signals(
    data: Any,
    picks: Any,
    span: tuple[float, float],
    sfreq: float | None,
    names: Sequence[str] | None,
) -> Epoched | Continuous:
    path = isinstance(data, str | os.PathLike)
    if path and not is_run(Path(data)):
        raise InputError(
            f"{data} is not a stored run. Read a recording with mne.io.read_raw or "
            "mne.read_epochs, and give what that returns."
        )
    if isinstance(data, mne.Evoked):
        raise InputError(
            "An average has no trials to pool. Give Epochs, or call dcmstream.erp.fit."
        )
    if isinstance(data, Iterable) and not (path or hasattr(data, "info")):
        data = data if isinstance(data, list | np.ndarray | Run) else list(data)
    stored = path or isinstance(data, Run)
    stored |= isinstance(data, list) and any(isinstance(each, Message) for each in data[:1])
    with mne.use_log_level("error"):
        if not (stored or isinstance(data, mne.BaseEpochs | mne.io.BaseRaw)):
            data = _as_mne(data, sfreq, names)
        elif sfreq is not None or names is not None:
            raise InputError("sfreq and names are for arrays. Leave them out, and use picks=.")
        if stored:
            return _from_run(data, picks, span)
        if isinstance(data, mne.BaseEpochs):
            return _from_epochs(data, picks)
        return _from_raw(data, picks, span)
