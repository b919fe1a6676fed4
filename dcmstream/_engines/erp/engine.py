"""The `erp` engine: refit the running averages as trials arrive."""

import functools
import logging
from collections.abc import Iterator

import numpy as np

from dcmstream._config import Config
from dcmstream._engines import Job, Layout, Mapper
from dcmstream._engines.erp.averages import Averages, prepare
from dcmstream._engines.erp.comparison import Comparison
from dcmstream._engines.erp.epochs import Averager, Trial
from dcmstream._errors import InputError
from dcmstream._models.evoked_network import check, named_regions
from dcmstream._results.messages import Dropped, Message
from dcmstream._settings.erp import Erp
from dcmstream._sources.events import Block, Gap, Marker, StreamInfo

logger = logging.getLogger(__name__)

_PATIENCE = 60.0  # s of samples without a trial, after which that is pointed out


class EpochCutter:
    """Trials join their averages here and jobs take snapshots, so a dropped job loses no trial."""

    def __init__(self, config: Config) -> None:
        self._config, self._averager, self._n_trials = config, Averager(config), 0
        self._warn_at = np.inf
        self._unfitted: Trial | None = None

    def start(self, info: StreamInfo) -> Layout:
        self._warn_at = info.origin + min(_PATIENCE, ((info.stop or np.inf) - info.origin) / 2)
        return self._averager.start(info)

    def _work(
        self, averages: Averages, trial: Trial, n_rejected: int, mapper: Mapper
    ) -> list[Message]:
        try:
            prepared = prepare(averages, self._averager.sfreq, self._config)
            result = Comparison(prepared, self._config.erp, mapper).result
        except InputError as error:
            logger.warning("%s", error)
            return [Dropped(engine="erp", t_start=trial.t_start, t_end=trial.t_end, reason="error")]
        result.t_start, result.t_end, result.n_rejected = trial.t_start, trial.t_end, n_rejected
        return [result]

    def end(self) -> Iterator[Job]:
        """Fit the averages as they stand, if they have gained a trial since the last fit."""
        trial, self._unfitted, averager = self._unfitted, None, self._averager
        if trial is not None:
            work = functools.partial(self._work, averager.averages(), trial, averager.n_rejected)
            yield Job(trial.t_start, trial.t_end, trial.clock, trial.acquired, work)

    def push(self, event: Block | Gap | Marker) -> Iterator[Job]:
        averager = self._averager
        for trial in averager.push(event):
            self._n_trials += 1
            self._unfitted = trial
            if self._n_trials % self._config.erp.every == 0:
                yield from self.end()
        if isinstance(event, Block) and event.t_start >= self._warn_at:
            self._warn_at, missing = np.inf, averager.missing()
            if missing or not self._n_trials:
                logger.warning(
                    "No trial%s so far (%d rejected). Check erp.conditions, and the annotations "
                    "or --markers.",
                    f" of {', '.join(map(repr, missing))}" if missing else "",
                    averager.n_rejected,
                )


class EvokedEngine:
    def __init__(self, config: Config) -> None:
        self._config = config

    def cutter(self) -> EpochCutter:
        return EpochCutter(self._config)

    def warm_up(self) -> None:
        times = np.arange(1, 17) / 125
        averages = Averages(["A"], ["a"], [1], times, np.sin(30 * times)[None, None])
        Comparison(averages, Erp(starts=1))


def make_engine(config: Config) -> EvokedEngine:
    if config.erp.networks and config.montage != "bipolar":  # which has yet to name its channels
        regions = config.channels or named_regions(config.erp.networks.values())
        check(config.erp, regions, list(config.erp.labels()))
    return EvokedEngine(config)
