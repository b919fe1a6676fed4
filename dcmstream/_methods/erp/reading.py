"""Averaged responses from `mne.Evoked` objects and from files."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import StreamInfo
from dcmstream._core.names import require_channel
from dcmstream._core.settings.config import Config, wanted_channels
from dcmstream._io.files import open_recording
from dcmstream._io.recording import read_events
from dcmstream._io.tables import read_table
from dcmstream._methods.erp.averages import Averages, prepare
from dcmstream._methods.erp.epochs import Averager, plan_regions
from dcmstream._models.evoked_network import check, named_regions

logger = logging.getLogger(__name__)

TABLES = (".csv", ".tsv", ".txt")
_CLOCKS = [
    word + unit
    for word in ("time", "Time", "times", "t")
    for unit in ("", " (s)", " (ms)", "_s", "_ms")
]


def _conditions(evokeds: Sequence[Any], config: Config) -> dict[str, list[Any]]:
    comments = [evoked.comment or str(k + 1) for k, evoked in enumerate(evokeds)]
    if not (labels := config.erp.labels()):
        twice = {comment for comment in comments if comments.count(comment) > 1}
        names = [f"{c}-{k + 1}" if c in twice else c for k, c in enumerate(comments)]
        return {name: [evoked] for name, evoked in zip(names, evokeds, strict=True)}
    for label in (label for group in labels.values() for label in group):
        if label not in comments:
            raise InputError(f"There is no condition {label!r}. {suggest(label, comments)}")
    return {
        name: [evoked for evoked, c in zip(evokeds, comments, strict=True) if c in group]
        for name, group in labels.items()
    }


def from_evoked(evokeds: Sequence[Any], config: Config, name: str = "Evoked") -> Averages:
    """Responses that share a condition are pooled by their numbers of trials."""
    first = evokeds[0]
    for other in evokeds[1:]:
        same = len(other.times) == len(first.times) and np.allclose(other.times, first.times)
        if other.ch_names != first.ch_names or not same:
            raise InputError(
                f"The responses {first.comment!r} and {other.comment!r} differ in channels or "
                "times. Pick and crop them alike."
            )
    sfreq, groups = float(first.info["sfreq"]), _conditions(evokeds, config)
    counts = [[max(evoked.nave, 1) for evoked in group] for group in groups.values()]
    data = [
        np.average([evoked.data for evoked in group], axis=0, weights=weights)
        for group, weights in zip(groups.values(), counts, strict=True)
    ]
    regions = wanted_channels(config) or named_regions(config.erp.networks.values())
    if len(regions := regions or first.ch_names) == 1 and config.montage == "as-recorded":
        row = first.ch_names.index(require_channel(regions[0], first.ch_names))
        data = [waves[[row]] for waves in data]
    else:
        kinds = tuple(first.get_channel_types())
        bads = frozenset(bad for evoked in evokeds for bad in evoked.info["bads"])
        info = StreamInfo(name, sfreq, tuple(first.ch_names), kinds, bads)
        montage, regions = plan_regions(info, config)
        usable = np.asarray(np.isfinite(data).all(axis=(0, 2)))
        data = [montage.apply(waves, usable) for waves in data]
    check(config.erp, regions, list(groups))
    n_trials = [round(sum(weights)) for weights in counts]
    averages = Averages(regions, list(groups), n_trials, first.times, np.array(data))
    return prepare(averages, sfreq, config, first.info["lowpass"] or np.inf)


def _first_time(path: Path, interval: float) -> float | None:
    """Return the first row's time in seconds, if a column has it in s, ms or samples."""
    for name in _CLOCKS:
        try:
            times = read_table(path, [name]).values[:, 0]
        except InputError:
            continue
        if len(times) > 1 and (np.diff(times) > 0).all():
            step = np.diff(times).mean()
            if not np.isclose(step, [interval, 1000 * interval, 1], rtol=0.02, atol=0).any():
                raise InputError(
                    f"{path}: column {name!r} rises by {step:g}, but --tr is {interval:g} s. "
                    "Correct one of them."
                )
            return float(times[0] * interval / step)
    return None


def _from_table(path: Path, config: Config, interval: float | None) -> Averages:
    """Each condition's rows follow the last one's, and begin at `erp.tmin` or as timed."""
    if interval is None:
        raise InputError(f"{path} does not say how it was sampled. Give --tr, in seconds.")
    table = read_table(path, config.channels or named_regions(config.erp.networks.values()))
    conditions = list(config.erp.labels()) or ["1"]
    if len(table.values) % len(conditions):
        raise InputError(
            f"{path} has {len(table.values)} rows, which {len(conditions)} conditions cannot "
            "share equally. Give each the same number."
        )
    data = table.values.reshape(len(conditions), -1, len(table.names)).transpose(0, 2, 1)
    if (first := _first_time(path, interval)) is None:
        first = config.erp.tmin
        logger.info("The first row is taken to be at %g s (erp.tmin).", first)
    times = first + interval * np.arange(data.shape[2])
    check(config.erp, table.names, conditions)
    averages = Averages(table.names, conditions, len(conditions) * [1], times, data)
    return prepare(averages, 1 / interval, config)


def _from_recording(path: Path, config: Config) -> tuple[Averages, int]:
    recording, averager = open_recording(path, wanted_channels(config)), Averager(config)
    labels = list(dict.fromkeys(marker.label for marker in recording.all_markers()))
    if not labels:
        raise InputError(f"{path} has no annotations to cut epochs at. Add them, or give averages.")
    for name, group in config.erp.labels().items():
        if not set(group) & set(labels):
            raise InputError(f"{path} has no marker for {name!r}. {suggest(group[0], labels)}")
    n_trials = 0
    for event in read_events(recording):
        if isinstance(event, StreamInfo):
            averager.start(event)
        else:
            n_trials += sum(1 for _ in averager.push(event))
    if not n_trials:
        raise InputError(
            f"{path} has no whole, clean epoch. Check erp.tmin, erp.tmax and erp.reject, and "
            "leave out faulty channels."
        )
    return prepare(averager.averages(), averager.sfreq, config), averager.n_rejected


def from_file(path: Path, config: Config, interval: float | None = None) -> tuple[Averages, int]:
    """Read averages, epochs, a table or a recording. Also returns how many trials were rejected."""
    if path.suffix.lower() in TABLES:
        return _from_table(path, config, interval), 0
    stem = path.name.lower().removesuffix(".gz")
    if not stem.endswith(("ave.fif", "epo.fif")):
        return _from_recording(path, config)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if stem.endswith("ave.fif"):
                evokeds = mne.read_evokeds(path, verbose="error")
            else:
                evokeds = mne.read_epochs(path, verbose="error").average("all", by_event_type=True)
    except Exception as error:  # MNE's readers raise many kinds
        raise InputError(f"Cannot read responses from {path} ({error}). Check the file.") from error
    if not (evokeds := [evoked for evoked in evokeds if evoked.kind == "average"]):
        raise InputError(f"{path} holds no average. Save the means, not their standard errors.")
    return from_evoked(evokeds, config, path.name), 0
