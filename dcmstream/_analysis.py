"""The path from events to messages, apart from any threads, processes or sockets."""

import collections
import itertools
import logging
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence

from dcmstream._conditioning.channels import require_channel
from dcmstream._config import Config
from dcmstream._engines import Cutter, Job, Layout, Mapper, make_engine
from dcmstream._errors import InputError
from dcmstream._results.evidence import Trailing
from dcmstream._results.messages import (
    Dropped,
    GapMessage,
    MarkerMessage,
    Message,
    Result,
    WindowResult,
)
from dcmstream._sources.events import Event, Gap, Marker, StreamInfo

logger = logging.getLogger(__name__)


def _kind(message: Message) -> str:
    return "window" if isinstance(message, Result) else message.type


class Analysis:
    """One run. `cut` and `finish` each belong to one thread; `fit` may be called from many."""

    def __init__(self, config: Config, stream: str) -> None:
        self.config, self.stream, self.run = config, stream, uuid.uuid4().hex[:12]
        self.hop = config.hop or config.window
        self.engine = make_engine(config)
        self.counts: collections.Counter[str] = collections.Counter()  # the next seq of each kind
        self._done: collections.Counter[str] = collections.Counter()  # before an interruption
        self._trailing = Trailing(config.evidence.span) if config.evidence.span else None

    def _start(self, cutter: Cutter, info: StreamInfo) -> Layout:
        layout = cutter.start(info)
        for name in itertools.chain(*self.config.evidence.groups.values()):
            require_channel(name, layout.channels)
        return layout

    def check(self, info: StreamInfo) -> None:
        """Raise `InputError` unless the settings suit a stream."""
        self._start(self.engine.cutter(), info)

    def resume(self, run: str, published: Iterable[Message]) -> Iterator[Message]:
        """Carry on an interrupted run of the same events. Yields what it had published."""
        self.run = run
        for message in published:
            self.counts[_kind(message)] = message.seq + 1
            if self._trailing and isinstance(message, WindowResult):
                self._trailing.remember(message)
            yield message
        self._done = self.counts.copy()

    def cut(self, events: Iterable[Event]) -> Iterator[Job | Message | Layout]:
        """Yield the jobs, gaps and markers as messages, and each new layout."""
        for item in self._cut(events):
            kind = "window" if isinstance(item, Job) else getattr(item, "type", "layout")
            if not self._done[kind]:
                yield item
                continue
            self._done[kind] -= 1
            if isinstance(item, Job) and item.skip:
                item.skip(True)

    def _cut(self, events: Iterable[Event]) -> Iterator[Job | Message | Layout]:
        cutter, started = self.engine.cutter(), False
        for event in events:
            if isinstance(event, StreamInfo):
                self.stream = self.stream or event.name
                try:
                    yield self._start(cutter, event)
                except InputError as error:
                    if not started:
                        raise
                    logger.error("The stream has changed, and no longer suits. %s", error)
                started = True
                continue
            if isinstance(event, Marker):
                yield MarkerMessage(
                    time=round(event.time, 6), duration=event.duration, label=event.label
                )
            elif isinstance(event, Gap):
                yield GapMessage(
                    t_start=round(event.t_start, 6),
                    t_end=round(event.t_end, 6),
                    reason=event.reason,
                )
            yield from cutter.push(event)
        yield from cutter.end()

    def fit(self, job: Job, mapper: Mapper) -> Sequence[Message]:
        """Return messages that end with the job's result."""
        if job.work is None:
            return [self.drop(job, "channels_changed")]
        *_, result = messages = job.work(mapper)
        assert isinstance(result, Result)
        result.clock = job.clock
        return messages

    def drop(self, job: Job, reason: str) -> Dropped:
        if job.skip:
            job.skip(False)
        engine = self.config.engine
        return Dropped(
            engine=engine, t_start=job.t_start, t_end=job.t_end, clock=job.clock, reason=reason
        )

    def finish(self, message: Message, acquired: float | None = None) -> Iterator[Message]:
        """Number and date a message, and yield it with whatever follows from it."""
        kind = _kind(message)
        message.run, message.stream, message.seq = self.run, self.stream, self.counts[kind]
        message.wall_time = round(time.time(), 4)
        self.counts[kind] += 1
        if isinstance(message, Result) and acquired is not None:
            message.latency = round(message.wall_time - acquired, 4)
        yield message
        evidence = (
            self._trailing and isinstance(message, WindowResult) and self._trailing.add(message)
        )
        if evidence:
            yield from self.finish(evidence)
