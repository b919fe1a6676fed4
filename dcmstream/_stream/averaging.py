"""Turn any file into the averages that the evoked method fits."""

import functools
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import StreamInfo, hierarchy
from dcmstream._io.files import open_as_configured
from dcmstream._io.recording import read_events
from dcmstream._io.responses import TABLES, first_time, read_responses
from dcmstream._io.tables import read_table
from dcmstream._methods.erp.averages import Averages, prepare
from dcmstream._methods.erp.epochs import Averager
from dcmstream._methods.erp.group import Reader
from dcmstream._methods.erp.network import check, named_regions
from dcmstream._methods.erp.pooling import as_evokeds, from_evoked
from dcmstream._registry import Config
from dcmstream._registry.loading import load_config

logger = logging.getLogger(__name__)


def _from_table(path: Path, config: Config, interval: float | None) -> Averages:
    """Each condition's rows follow the last one's, and begin at `erp.tmin` or as timed."""
    if config.sources:
        raise InputError(
            f"{path} is a table of regions, and sources need scalp electrodes. Give an -ave.fif "
            "file or a recording, or leave out the setting 'sources'."
        )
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
    if (first := first_time(path, interval)) is None:
        first = config.erp.tmin
        logger.info("The first row is taken to be at %g s (erp.tmin).", first)
    times = first + interval * np.arange(data.shape[2])
    check(config.erp, table.names, conditions)
    averages = Averages(table.names, conditions, len(conditions) * [1], times, data)
    return prepare(averages, 1 / interval, config)


def _from_recording(path: Path, config: Config) -> tuple[Averages, int]:
    recording = open_as_configured(path, config)
    averager = Averager(config)
    labels = list(dict.fromkeys(marker.label for marker in recording.all_markers()))
    if not labels:
        raise InputError(f"{path} has no annotations to cut epochs at. Add them, or give averages.")
    for name, group in config.erp.labels().items():
        if not any(set(group) & set(hierarchy(label)) for label in labels):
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


def from_file(
    path: Path, config: Config, interval: float | None = None, forward: Any = None
) -> tuple[Averages, int]:
    """Read averages, epochs, a table or a recording. Also returns how many trials were rejected."""
    if path.suffix.lower() in TABLES:
        return _from_table(path, config, interval), 0
    if (evokeds := read_responses(path)) is None:
        if forward is not None:
            raise InputError("For a recording, save the forward model and give its path.")
        return _from_recording(path, config)
    return from_evoked(evokeds, config, path.name, forward), 0


def read_subject(given: Any, forward: Any, config: Config) -> Averages:
    """Take a path, or whatever `as_evokeds` does. `forward` is a path, an `mne.Forward` or None."""
    if isinstance(forward, str | Path):
        config = load_config(config, forward=forward)
        forward = None
    elif not isinstance(forward, mne.Forward | None):
        raise TypeError(f"forward must be an mne.Forward or a path, got {type(forward).__name__}")
    if (forward is not None or config.forward) and not config.sources:
        raise InputError("A forward model needs sources. Give their MNI positions as 'sources'.")
    if isinstance(given, str | Path):
        return from_file(Path(given), config, forward=forward)[0]
    return from_evoked(as_evokeds(given), config, forward=forward)


def readers(subjects: Any, forward: Any = None) -> dict[str, Reader]:
    """Name each subject of a list or dict. `forward` is for all, or is a dict by subject."""
    if not isinstance(subjects, Mapping):
        if isinstance(subjects, str | Path | mne.Evoked | mne.BaseEpochs):
            raise TypeError("subjects must be a list or a dict, with an item for each subject")
        items = list(subjects)
        names = [str(x) if isinstance(x, str | Path) else str(k + 1) for k, x in enumerate(items)]
        if len(set(names)) < len(names):
            raise InputError("A subject's file is given twice. Give each once.")
        short = [Path(name).name.split(".")[0].removesuffix("-ave") for name in names]
        subjects = dict(zip(short if len(set(short)) == len(short) else names, items, strict=True))
    each = isinstance(forward, Mapping) and not isinstance(forward, mne.Forward)
    for name in subjects.keys() - forward.keys() if each else ():
        raise InputError(f"There is no forward model for {name!r}. Give one for every subject.")
    return {
        str(name): functools.partial(read_subject, given, forward[name] if each else forward)
        for name, given in subjects.items()
    }
