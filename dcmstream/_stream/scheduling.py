"""Decide how each window goes to the workers: whole, in parts, or with pairs left out."""

import functools
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from dcmstream._core.messages.base import Message
from dcmstream._core.work import Mapper, WorkerError
from dcmstream._methods.pairs.budget import Budget
from dcmstream._registry import Config
from dcmstream._stream.jobs import Job

logger = logging.getLogger(__name__)

Work = Callable[[Mapper], Sequence[Message]]

_MARGIN = 5.0  # times a window's cost that `task_timeout` must be, for it to be sent whole


def _in_one_process(work: Work) -> Sequence[Message]:
    return work(map)


def _timed(function: Callable[[Any], Any], task: Any) -> tuple[Any, float]:
    began = time.monotonic()
    return function(task), time.monotonic() - began


class LoadShedding:
    """For a live run. It fits fewer pairs while results are late, rather than lose windows."""

    def __init__(self, hop: float, n_workers: int) -> None:
        self._budget = Budget(hop, n_workers)
        self._shedding = False

    @property
    def problem(self) -> str | None:
        if (share := self._budget.share) == 1:
            return None
        return f"Short of time, so only the most probable {share:.1%} of the pairs are fitted"

    def plan(self, job: Job, unfinished: Sequence[Job]) -> Job:
        if self._shedding != bool(problem := self.problem):
            self._shedding = bool(problem)
            logger.warning("%s.", problem or "Every pair is fitted again")
        work: Any = job.work
        return job._replace(work=functools.partial(work, budget=self._budget)) if job.sheds else job


class Bundling:
    """For a replay. A window that is sent whole leaves this process almost nothing to do.

    One goes in parts, which come back sooner, while no worker would otherwise have work, or while
    windows take so long that a whole one could pass for a hang.
    """

    problem = None

    def __init__(self, config: Config, n_workers: int) -> None:
        self._longest = config.runtime.task_timeout / _MARGIN
        self._n_workers = n_workers
        self._cost = float("inf")  # s of all the tasks of the latest window

    def _run(self, work: Work, whole: bool, mapper: Mapper) -> Sequence[Message]:
        if whole:
            try:
                ((messages, self._cost),) = mapper(
                    functools.partial(_timed, _in_one_process), [work]
                )
                return list(messages)
            except WorkerError as error:
                if str(error) != "worker_hung":
                    raise
                self._longest = 0.0
        spent = list[float]()

        def timing(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
            answers = list(mapper(functools.partial(_timed, function), tasks))
            spent.extend(seconds for _, seconds in answers)
            return [answer for answer, _ in answers]

        messages = work(timing)
        self._cost = sum(spent)
        return list(messages)

    def plan(self, job: Job, unfinished: Sequence[Job]) -> Job:
        if job.work is None or not job.portable:
            return job
        whole = self._cost < self._longest and len(unfinished) > 2 * self._n_workers
        return job._replace(work=functools.partial(self._run, job.work, whole))
