"""Move windows from a source through the workers to the outputs, in order.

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

import msgspec

from dcmstream._core.events import Block, Event, StreamInfo
from dcmstream._core.messages.base import Dropped, Message, Status
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.output import Output
from dcmstream._core.work import Mapper, WorkerError, Workers, WorkersLostError
from dcmstream._registry import METHODS
from dcmstream._registry.codec import encode
from dcmstream._stages.protocol import Note
from dcmstream._stream.analysis import Analysis, Item
from dcmstream._stream.jobs import Job
from dcmstream._stream.scheduling import Bundling, LoadShedding

logger = logging.getLogger(__name__)

_TICK = 0.05  # s
_STALLED = 3.0  # s without samples
_FRUITLESS = 10.0  # s of samples, beyond a window and a hop, from which a result is overdue
_MAX_ENTRIES = 10_000  # in the backlog, markers included; at this even a live source waits
_DRAINING = 5.0  # s that windows already with the workers are given after a signal


@dataclass
class _Entry:
    item: Item
    future: "Future[Any] | None" = None


class Pipeline:
    """When the workers fall behind, a replay waits. A live run fits less, then drops windows."""

    def __init__(
        self,
        analysis: Analysis,
        outputs: Sequence[Output],
        stop: threading.Event,
        *,
        live: bool,
        checkpoints: Path | None = None,
    ) -> None:
        """In the folder `checkpoints`, the detector's baseline outlasts a restart."""
        self._checkpoints = checkpoints
        self._fruitless = 0.0  # s of samples since the last result
        self._analysis = analysis
        self._outputs = outputs
        self._stop = stop
        self._live = live
        self._runtime = analysis.config.runtime
        self._backlog = self._runtime.backlog
        self._changed = threading.Condition()
        self._entries: collections.deque[_Entry] = collections.deque()  # all that is unpublished
        self._waiting: collections.deque[_Entry] = collections.deque()  # jobs not yet started
        self._running = 0
        self._exhausted = False
        self._cut_short = False
        self._load: LoadShedding | Bundling  # chosen by `run`
        self._latency: float | None = None
        self._error: BaseException | None = None
        self._status = analysis.status
        self._heard = self._beat = time.monotonic()

    def _watch(self, events: Iterable[Event]) -> Iterator[Event]:
        sfreq = 1.0
        for event in events:
            if self._stop.is_set():
                return
            if isinstance(event, StreamInfo):
                sfreq = event.sfreq
            elif isinstance(event, Block):
                self._status.t_received = round(event.t_start + event.data.shape[1] / sfreq, 4)
                self._fruitless += event.data.shape[1] / sfreq
                self._status.measured_sfreq = event.measured_sfreq
            self._heard = time.monotonic()
            yield event

    def _has_room(self) -> bool:
        full = len(self._waiting) >= self._backlog and not self._live
        return self._stop.is_set() or not (full or len(self._entries) >= _MAX_ENTRIES)

    def _read(self, events: Iterable[Event]) -> None:
        try:
            for item in self._analysis.cut(self._watch(events)):
                with self._changed:
                    while not self._has_room():
                        self._changed.wait(_TICK)
                    self._entries.append(entry := _Entry(item))
                    if isinstance(item, Job):
                        self._waiting.append(entry)
                    if self._live and len(self._waiting) > self._backlog:
                        self._drop_oldest("behind")
                    self._changed.notify_all()
        except BaseException as error:  # raised again by `run`, once what was read is published
            self._error = error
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

    def _fit(self, job: Job, mapper: Mapper) -> Sequence[Message]:
        try:
            return self._analysis.fit(job, mapper)
        except WorkersLostError as error:
            self._error = self._error or error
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

    def _next_ready(
        self, coordinators: ThreadPoolExecutor, mapper: Mapper, depth: int
    ) -> _Entry | None:
        """Start the jobs that there is room for, and return the oldest entry if it is ready."""
        with self._changed:
            while self._waiting and self._stop.is_set():
                self._drop_oldest("stopped")
            while self._waiting and self._running < depth:
                entry = self._waiting.popleft()
                assert isinstance(entry.item, Job)
                job = self._load.plan(entry.item, self._unfinished())
                entry.future = coordinators.submit(self._fit, job, mapper)
                entry.future.add_done_callback(self._wake)
                self._running += 1
                self._changed.notify_all()
            head = self._entries[0] if self._entries else None
            if head and (head.future.done() if head.future else not isinstance(head.item, Job)):
                self._running -= head.future is not None
                return self._entries.popleft()
            self._changed.wait(_TICK)
            return None

    def _send(self, messages: Iterable[Message], outputs: Sequence[Output] | None = None) -> None:
        for message in messages:
            payload = encode(message)
            for output in self._outputs if outputs is None else outputs:
                output.send(message, payload)

    def _publish(self, message: Message | Note, acquired: float | None = None) -> None:
        # A replay that is stopped simply ends early, so that it can be resumed from there.
        self._cut_short |= (
            isinstance(message, Dropped) and message.reason == "stopped" and not self._live
        )
        if self._cut_short and not isinstance(message, Status):
            return
        if isinstance(message, Fitted):
            self._fruitless = 0.0
        self._send(self._analysis.finish(message, acquired))

    def _lag(self) -> float | None:
        """Return the latest result's latency, or how long the next has been due if that is more."""
        with self._changed:
            oldest = next((e.item for e in self._entries if isinstance(e.item, Job)), None)
        if oldest is None or oldest.acquired is None:
            return self._latency
        return max(self._latency or 0.0, round(time.time() - oldest.acquired, 4))

    def _overdue(self) -> str | None:
        """Evoked results wait for stimuli, and so are never overdue."""
        config = self._analysis.config
        due = self._live and METHODS[config.engine].cutter == "windowed"
        late = self._fruitless > config.window + self._analysis.hop + _FRUITLESS
        return "samples arrive, but no results follow" if due and late else None

    def _take_over(self) -> None:
        """End the episodes that the run before a restart left open, for those who heard of them."""
        if folder := self._checkpoints:
            self._checkpoints = None
            analysis = self._analysis
            ended = analysis.detection.take_over(folder, analysis.stream, analysis.config.montage)
            self._send(ended, [each for each in self._outputs if each.broadcasts])

    def _heartbeat(self, state: Any = None) -> None:
        self._beat = time.monotonic()
        if state is None and self._status.state != "waiting":
            silent = self._live and not self._exhausted and self._beat - self._heard > _STALLED
            state = "stalled" if silent else "running"
        self._status.state = state or self._status.state
        self._status.lag = self._lag()
        problems = [each.problem for each in (*self._outputs, self._load)]
        self._status.problem = "; ".join(filter(None, (*problems, self._overdue()))) or None
        self._publish(msgspec.structs.replace(self._status))

    def _emit(self, entry: _Entry) -> None:
        if isinstance(entry.item, Job):
            assert entry.future is not None
            for message in entry.future.result():
                self._publish(message, entry.item.acquired)
            self._latency = message.latency
        elif isinstance(entry.item, Message | Note):
            self._publish(entry.item)
        else:
            self._analysis.adopt(entry.item)
            self._heartbeat("running")
            self._take_over()

    def run(self, events: Iterable[Event], pool: Workers) -> None:
        """Return when the source ends or `stop` is set, with every window cut accounted for."""
        depth = 1 + pool.size if self._live else 2 * pool.size
        if self._live:
            self._load = LoadShedding(self._analysis.hop, pool.size)
        else:
            self._load = Bundling(self._analysis.config, pool.size)
            self._backlog = max(self._backlog, pool.size)
        reader = threading.Thread(target=self._read, args=(events,), name="reader", daemon=True)
        coordinators = ThreadPoolExecutor(depth, "coordinator")
        give_up = None
        reader.start()
        try:
            # In this order, or the reader could add its last entry between the two checks.
            while not (self._exhausted or self._stop.is_set()) or self._entries:
                if entry := self._next_ready(coordinators, pool.map, depth):
                    self._emit(entry)
                for output in self._outputs:
                    output.poll()
                if time.monotonic() - self._beat >= self._runtime.heartbeat:
                    self._heartbeat()
                if self._stop.is_set():
                    give_up = give_up or time.monotonic() + _DRAINING
                    if time.monotonic() > give_up:
                        pool.close()
            stopped = self._stop.is_set()
            if self._live or not (stopped or self._error):
                self._send(self._analysis.end())
            else:  # the store may be resumed, so its episodes stay open
                others = [each for each in self._outputs if not each.resumable]
                self._send(self._analysis.detection.interrupt(), others)
            self._heartbeat("failed" if self._error else "stopped" if stopped else "finished")
        except BaseException:
            self._stop.set()
            raise
        finally:
            coordinators.shutdown(wait=False, cancel_futures=True)
            reader.join(_DRAINING)
        if self._error:
            raise self._error
