"""Cut a stream into epochs, for the engines that refit running averages as trials arrive."""

import functools
import logging
from collections.abc import Iterator

import numpy as np

from dcmstream._core.errors import InputError
from dcmstream._core.events import Block, Gap, Layout, Marker, StreamInfo
from dcmstream._core.messages.base import Dropped, Message
from dcmstream._core.work import Mapper
from dcmstream._methods.erp.averages import Averages
from dcmstream._methods.erp.engine import EvokedEngine
from dcmstream._methods.erp.epochs import Averager, Trial
from dcmstream._registry import Config
from dcmstream._stream.jobs import Job

logger = logging.getLogger(__name__)

_PATIENCE = 60.0  # s of samples without a trial, after which that is pointed out


class EpochCutter:
    """Trials join their averages here and jobs take snapshots, so a dropped job loses no trial."""

    def __init__(self, config: Config, engine: EvokedEngine) -> None:
        self._engine = engine
        self._config = config
        self._averager = Averager(config)
        self._n_trials = 0
        self._warn_at = np.inf
        self._unfitted: Trial | None = None

    def start(self, info: StreamInfo) -> Layout:
        self._warn_at = info.origin + min(_PATIENCE, ((info.stop or np.inf) - info.origin) / 2)
        return self._averager.start(info)

    def _work(
        self, averages: Averages, trial: Trial, n_rejected: int, mapper: Mapper
    ) -> list[Message]:
        try:
            result = self._engine.analyse(averages, self._averager.sfreq, mapper)
        except InputError as error:
            logger.warning("%s", error)
            return [
                Dropped(
                    engine=self._config.engine,
                    t_start=trial.t_start,
                    t_end=trial.t_end,
                    reason="error",
                )
            ]
        result.t_start = trial.t_start
        result.t_end = trial.t_end
        result.n_rejected = n_rejected
        return [result]

    def end(self) -> Iterator[Job]:
        """Fit the averages as they stand, if they have gained a trial since the last fit."""
        trial = self._unfitted
        self._unfitted = None
        averager = self._averager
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
            self._warn_at = np.inf
            missing = averager.missing()
            if missing or not self._n_trials:
                logger.warning(
                    "No trial%s so far (%d rejected). Check erp.conditions, and the annotations "
                    "or --markers.",
                    f" of {', '.join(map(repr, missing))}" if missing else "",
                    averager.n_rejected,
                )


def make_cutter(config: Config, engine: EvokedEngine) -> EpochCutter:
    return EpochCutter(config, engine)
