"""The one loop of every run, live or replayed, from the command line or from Python.

It publishes in order what a schedule has fitted, keeps the status, and ends the run.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from msgspec.structs import replace

from dcmstream._core.events import Block, Event, Layout, StreamInfo
from dcmstream._core.messages.base import Dropped, Message, Status
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.output import Output
from dcmstream._registry import METHODS
from dcmstream._registry.codec import encode
from dcmstream._stages.protocol import Note
from dcmstream._stream.analysis import Analysis, Item

_STALLED = 3.0  # s without samples
_FRUITLESS = 10.0  # s of samples, beyond a window and a hop, from which a result is overdue


class Ready(NamedTuple):
    """One item of a run. In place of a job, it has the job's messages."""

    items: Sequence[Message | Note | Layout]
    acquired: float | None = None  # Unix time at which a job's last sample became available


class Schedule(Protocol):
    """Decides when and where a run's jobs are fitted."""

    error: BaseException | None = None  # that ended the run early

    def fit(self, items: Iterator[Item]) -> Iterator[Ready | None]:
        """Yield every item in order, and None whenever a heartbeat may be sent."""

    def is_stopped(self) -> bool:
        return False

    def lag(self) -> float | None:
        """Return how long the next result has been due."""
        return None

    def problem(self) -> str | None:
        return None


class Driver:
    def __init__(
        self,
        analysis: Analysis,
        schedule: Schedule,
        outputs: Sequence[Output],
        *,
        live: bool = False,
        checkpoints: Path | None = None,
    ) -> None:
        """In the folder `checkpoints`, the detector's baseline outlasts a restart."""
        self._analysis = analysis
        self._schedule = schedule
        self._outputs = outputs
        self._live = live
        self._checkpoints = checkpoints
        self._status = analysis.status
        self._fruitless = 0.0  # s of samples since the last result
        self._exhausted = False
        self._cut_short = False
        self._latency: float | None = None
        self._heard = self._beat = time.monotonic()

    def _watch(self, events: Iterable[Event]) -> Iterator[Event]:
        sfreq = 1.0
        try:
            for event in events:
                if self._schedule.is_stopped():
                    return
                if isinstance(event, StreamInfo):
                    sfreq = event.sfreq
                elif isinstance(event, Block):
                    seconds = event.data.shape[1] / sfreq
                    self._status.t_received = round(event.t_start + seconds, 4)
                    self._status.measured_sfreq = event.measured_sfreq
                    self._fruitless += seconds
                self._heard = time.monotonic()
                yield event
        finally:
            self._exhausted = True

    def _send(self, messages: Iterable[Message], outputs: Sequence[Output]) -> Iterator[Message]:
        for message in messages:
            payload = encode(message) if outputs else b""
            for output in outputs:
                output.send(message, payload)
            yield message

    def _publish(self, item: Message | Note, acquired: float | None = None) -> Iterator[Message]:
        # A replay that is stopped simply ends early, so that it can be resumed from there.
        self._cut_short |= isinstance(item, Dropped) and item.reason == "stopped" and not self._live
        if self._cut_short and not isinstance(item, Status):
            return
        if isinstance(item, Fitted):
            self._fruitless = 0.0
        yield from self._send(self._analysis.finish(item, acquired), self._outputs)

    def _overdue(self) -> str | None:
        """Evoked results wait for stimuli, and so are never overdue."""
        config = self._analysis.config
        due = self._live and METHODS[config.engine].cutter == "windowed"
        late = self._fruitless > config.window + self._analysis.hop + _FRUITLESS
        return "samples arrive, but no results follow" if due and late else None

    def _heartbeat(self, state: Any = None) -> Iterator[Message]:
        status = self._status
        self._beat = time.monotonic()
        if state is None and status.state != "waiting":
            silent = self._live and not self._exhausted and self._beat - self._heard > _STALLED
            state = "stalled" if silent else "running"
        status.state = state or status.state
        lags = (lag for lag in (self._latency, self._schedule.lag()) if lag is not None)
        status.lag = max(lags, default=None)
        problems = *(each.problem for each in self._outputs), self._schedule.problem()
        status.problem = "; ".join(filter(None, (*problems, self._overdue()))) or None
        yield from self._publish(replace(status))

    def _start(self, layout: Layout) -> Iterator[Message]:
        """Also end the episodes that the run before a restart left open, for those who heard."""
        analysis = self._analysis
        analysis.adopt(layout)
        yield from self._heartbeat("running")
        if folder := self._checkpoints:
            self._checkpoints = None
            ended = analysis.detection.take_over(folder, analysis.stream, analysis.config.montage)
            yield from self._send(ended, [each for each in self._outputs if each.broadcasts])

    def _emit(self, ready: Ready) -> Iterator[Message]:
        for item in ready.items:
            if isinstance(item, Layout):
                yield from self._start(item)
                continue
            yield from self._publish(item, ready.acquired)
            if isinstance(item, Fitted | Dropped) and ready.acquired is not None:
                self._latency = item.latency

    def _idle(self) -> Iterator[Message]:
        for output in self._outputs:
            output.poll()
        if time.monotonic() - self._beat >= self._analysis.config.runtime.heartbeat:
            yield from self._heartbeat()

    def run(self, events: Iterable[Event]) -> Iterator[Message]:
        """Yield each message once the outputs have it, with a status first and last."""
        analysis = self._analysis
        for ready in self._schedule.fit(analysis.cut(self._watch(events))):
            yield from self._emit(ready) if ready else self._idle()
        stopped = self._schedule.is_stopped()
        error = self._schedule.error
        if self._live or not (stopped or error):
            yield from self._send(analysis.end(), self._outputs)
        else:  # the store may be resumed, so its episodes stay open
            others = [each for each in self._outputs if not each.resumable]
            yield from self._send(analysis.detection.interrupt(), others)
        yield from self._heartbeat("failed" if error else "stopped" if stopped else "finished")
        if error:
            raise error
