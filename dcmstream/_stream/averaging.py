"""Turn any file into the averages that the evoked method fits."""

import logging
from pathlib import Path

import numpy as np

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import StreamInfo
from dcmstream._core.settings.config import Config
from dcmstream._io.files import open_as_configured
from dcmstream._io.recording import read_events
from dcmstream._io.responses import TABLES, first_time, read_responses
from dcmstream._io.tables import read_table
from dcmstream._methods.erp.averages import Averages, prepare
from dcmstream._methods.erp.epochs import Averager
from dcmstream._methods.erp.pooling import from_evoked
from dcmstream._models.evoked_network import check, named_regions

logger = logging.getLogger(__name__)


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
    if (first := first_time(path, interval)) is None:
        first = config.erp.tmin
        logger.info("The first row is taken to be at %g s (erp.tmin).", first)
    times = first + interval * np.arange(data.shape[2])
    check(config.erp, table.names, conditions)
    averages = Averages(table.names, conditions, len(conditions) * [1], times, data)
    return prepare(averages, 1 / interval, config)


def _from_recording(path: Path, config: Config) -> tuple[Averages, int]:
    recording, averager = open_as_configured(path, config), Averager(config)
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
    if (evokeds := read_responses(path)) is None:
        return _from_recording(path, config)
    return from_evoked(evokeds, config, path.name), 0
