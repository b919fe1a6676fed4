"""Decide how each window goes to the workers: whole, in parts, or with channels left out."""

import functools
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from dcmstream._core.messages.base import Message
from dcmstream._core.work import Mapper, WorkerError
from dcmstream._registry import Config
from dcmstream._stream.jobs import Job

logger = logging.getLogger(__name__)

Work = Callable[[Mapper], Sequence[Message]]

_LATE, _LEAST_LATE = 1.5, 1.0  # hops, and s, for which a window may be unfinished
_CUT, _RECOVERY, _LEAST_SHARE = 0.7, 1.1, 0.05
_MARGIN = 5.0  # times a window's cost that `task_timeout` must be, for it to be sent whole


def _in_one_process(work: Work) -> Sequence[Message]:
    return work(map)


def _timed(function: Callable[[Any], Any], task: Any) -> tuple[Any, float]:
    began = time.monotonic()
    return function(task), time.monotonic() - began


class LoadShedding:
    """For a live run. It fits fewer channels while results are late, rather than lose windows."""

    def __init__(self, hop: float) -> None:
        self._late, self._share = max(_LATE * hop, _LEAST_LATE), 1.0

    @property
    def problem(self) -> str | None:
        if self._share == 1:
            return None
        return (
            f"Short of time, so only the most active {self._share:.0%} of the channels are fitted"
        )

    def plan(self, job: Job, unfinished: Sequence[Job]) -> Job:
        if job.reduced is None:
            return job
        before, due = self._share, [each.acquired for each in unfinished if each.acquired]
        if due and time.time() - min(due) > self._late:
            self._share = max(_CUT * before, _LEAST_SHARE)
        elif len(unfinished) == 1:
            self._share = min(_RECOVERY * before, 1.0)
        if (before == 1) != (self._share == 1):
            logger.warning("%s.", self.problem or "Every channel is fitted again")
        return job._replace(work=functools.partial(job.reduced, self._share))


class Bundling:
    """For a replay. A window that is sent whole leaves this process almost nothing to do.

    One goes in parts, which come back sooner, while no worker would otherwise have work, or while
    windows take so long that a whole one could pass for a hang.
    """

    problem = None

    def __init__(self, config: Config, n_workers: int) -> None:
        self._longest, self._n_workers = config.runtime.task_timeout / _MARGIN, n_workers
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
