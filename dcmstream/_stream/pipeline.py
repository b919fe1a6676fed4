"""The schedule of the command line: many windows at once, on a pool of workers.

A reader thread cuts windows into a bounded backlog. A few coordinator threads each see one window
through the pool. The calling thread publishes, so a heartbeat proves that the whole loop is alive.
"""

import collections
import logging
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dcmstream._core.events import Event
from dcmstream._core.messages.base import Message
from dcmstream._core.output import Output
from dcmstream._core.work import WorkerError, Workers, WorkersLostError
from dcmstream._stream.analysis import Analysis, Item
from dcmstream._stream.driver import Driver, Ready, Schedule
from dcmstream._stream.jobs import Job
from dcmstream._stream.scheduling import Bundling, LoadShedding

logger = logging.getLogger(__name__)

_TICK = 0.05  # s
_MAX_ENTRIES = 10_000  # in the backlog, markers included; at this even a live source waits
_DRAINING = 5.0  # s that windows already with the workers are given after a signal


@dataclass
class _Entry:
    item: Item
    future: "Future[Any] | None" = None


class Pipeline(Schedule):
    """When the workers fall behind, a replay waits. A live run fits less, then drops windows."""

    def __init__(
        self, analysis: Analysis, pool: Workers, stop: threading.Event, *, live: bool
    ) -> None:
        self._analysis = analysis
        self._pool = pool
        self._stop = stop
        self._live = live
        self._backlog = analysis.config.runtime.backlog
        self._load: LoadShedding | Bundling
        if live:
            self._load = LoadShedding(analysis.hop, pool.size)
            self._depth = 1 + pool.size
        else:
            self._load = Bundling(analysis.config, pool.size)
            self._depth = 2 * pool.size
            self._backlog = max(self._backlog, pool.size)
        self._coordinators = ThreadPoolExecutor(self._depth, "coordinator")
        self._reader: threading.Thread | None = None
        self._changed = threading.Condition()
        self._entries: collections.deque[_Entry] = collections.deque()  # all that is unpublished
        self._waiting: collections.deque[_Entry] = collections.deque()  # jobs not yet started
        self._running = 0
        self._exhausted = False

    def is_stopped(self) -> bool:
        return self._stop.is_set()

    def problem(self) -> str | None:
        return self._load.problem

    def lag(self) -> float | None:
        with self._changed:
            oldest = next((e.item for e in self._entries if isinstance(e.item, Job)), None)
        if oldest is None or oldest.acquired is None:
            return None
        return max(round(time.time() - oldest.acquired, 4), 0.0)

    def _has_room(self) -> bool:
        full = len(self._waiting) >= self._backlog and not self._live
        return self._stop.is_set() or not (full or len(self._entries) >= _MAX_ENTRIES)

    def _read(self, items: Iterator[Item]) -> None:
        try:
            for item in items:
                with self._changed:
                    while not self._has_room():
                        self._changed.wait(_TICK)
                    self._entries.append(entry := _Entry(item))
                    if isinstance(item, Job):
                        self._waiting.append(entry)
                    if self._live and len(self._waiting) > self._backlog:
                        self._drop_oldest("behind")
                    self._changed.notify_all()
        except BaseException as error:  # raised again once what was read is published
            self.error = error
        finally:
            self._exhausted = True
            self._wake()

    def _drop_oldest(self, reason: str) -> None:
        entry = self._waiting.popleft()
        assert isinstance(entry.item, Job)
        entry.item = self._analysis.drop(entry.item, reason)

    def _wake(self, _: object = None) -> None:
        with self._changed:
            self._changed.notify_all()

    def _fit(self, job: Job) -> Sequence[Message]:
        try:
            return self._analysis.fit(job, self._pool.map)
        except WorkersLostError as error:
            self.error = self.error or error
            self._stop.set()
            return [self._analysis.drop(job, "stopped")]
        except WorkerError as error:
            return [self._analysis.drop(job, str(error))]
        except Exception:
            logger.exception("The window at %g s could not be analysed.", job.t_start)
            return [self._analysis.drop(job, "error")]

    def _unfinished(self) -> list[Job]:
        owed = (entry.item for entry in self._entries if not (entry.future and entry.future.done()))
        return [item for item in owed if isinstance(item, Job)]

    def _next_ready(self) -> _Entry | None:
        """Start the jobs that there is room for, and return the oldest entry if it is ready."""
        with self._changed:
            while self._waiting and self._stop.is_set():
                self._drop_oldest("stopped")
            while self._waiting and self._running < self._depth:
                entry = self._waiting.popleft()
                assert isinstance(entry.item, Job)
                job = self._load.plan(entry.item, self._unfinished())
                entry.future = self._coordinators.submit(self._fit, job)
                entry.future.add_done_callback(self._wake)
                self._running += 1
                self._changed.notify_all()
            head = self._entries[0] if self._entries else None
            if head and (head.future.done() if head.future else not isinstance(head.item, Job)):
                self._running -= head.future is not None
                return self._entries.popleft()
            self._changed.wait(_TICK)
            return None

    def fit(self, items: Iterator[Item]) -> Iterator[Ready | None]:
        self._reader = threading.Thread(target=self._read, args=[items], name="reader", daemon=True)
        self._reader.start()
        give_up = None
        # In this order, or the reader could add its last entry between the two checks.
        while not (self._exhausted or self._stop.is_set()) or self._entries:
            if entry := self._next_ready():
                if isinstance(entry.item, Job):
                    assert entry.future is not None
                    yield Ready(entry.future.result(), entry.item.acquired)
                else:
                    yield Ready([entry.item])
            yield None
            if self._stop.is_set():
                give_up = give_up or time.monotonic() + _DRAINING
                if time.monotonic() > give_up:
                    self._pool.close()

    def run(
        self, events: Iterable[Event], outputs: Sequence[Output], checkpoints: Path | None = None
    ) -> None:
        """Return when the source ends or `stop` is set, with every window cut accounted for."""
        driver = Driver(self._analysis, self, outputs, live=self._live, checkpoints=checkpoints)
        try:
            collections.deque(driver.run(events), maxlen=0)
        except BaseException as error:
            if error is not self.error:  # or the reader has ended, and other files may follow
                self._stop.set()
            raise
        finally:
            self._coordinators.shutdown(wait=False, cancel_futures=True)
            if self._reader:
                self._reader.join(_DRAINING)
