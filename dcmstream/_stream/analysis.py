"""The path from events to messages, apart from any threads, processes or sockets."""

import collections
import contextlib
import itertools
import logging
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence

import msgspec

from dcmstream._core.description import beyond_names
from dcmstream._core.errors import InputError
from dcmstream._core.events import Event, Gap, Layout, Marker, StreamInfo
from dcmstream._core.messages.base import (
    Dropped,
    GapMessage,
    MarkerMessage,
    Message,
    Result,
    Status,
)
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.names import require_channel
from dcmstream._core.times import after
from dcmstream._core.work import Mapper
from dcmstream._io.store.reader import Run
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry import Config
from dcmstream._stages.episodes.stage import Follower
from dcmstream._stages.protocol import Note
from dcmstream._stream import components
from dcmstream._stream.detection import Detection
from dcmstream._stream.jobs import Cutter, Job
from dcmstream._stream.resuming import FROM_EVENTS, CatchUp, sequence_of

logger = logging.getLogger(__name__)

Item = Job | Message | Note | Layout


class Analysis:
    """One run. `cut` has one thread, and `finish` and `end` another; `fit` may have many."""

    def __init__(self, config: Config, stream: str) -> None:
        self.config = config
        self.stream = stream
        self.run = uuid.uuid4().hex[:12]
        self.hop = config.hop or config.window
        self.engine = components.make_engine(config)
        self.counts: collections.Counter[str] = collections.Counter()  # the next seq of each kind
        self._stages = components.make_stages(config)
        self.detection = Detection(next((s for s in self._stages if isinstance(s, Follower)), None))
        self._catch_up: CatchUp | None = None
        settings = msgspec.to_builtins(config)
        self.status = Status(state="waiting", engine=config.engine, hop=self.hop, config=settings)

    def _start(self, cutter: Cutter, info: StreamInfo) -> Layout:
        layout = cutter.start(info)
        for name in itertools.chain(*self.config.evidence.groups.values()):
            require_channel(name, layout.channels)
        return layout

    def check(self, info: StreamInfo) -> None:
        """Raise `InputError` unless the settings suit a stream."""
        self._start(components.make_cutter(self.config, self.engine), info)

    def resume(self, run: str, published: Callable[[], Iterable[Message]]) -> Iterator[Message]:
        """Carry on an interrupted run of the same events. Yields what it had published.

        `published` is read a second time while `cut` catches up.
        """
        self.run = run
        for message in published():
            self.counts[sequence_of(message)] = message.seq + 1
            self.stream = message.stream  # the file may have been renamed
            self._count(message)
            yield message
        self._catch_up = CatchUp(self._stages, self.counts, published())

    def earlier(self, store: RunWriter | None, stack: contextlib.ExitStack) -> Iterator[Message]:
        """Resume the run in a store, if it holds one. `stack` ends the reading of it."""
        if store and store.resumed:
            run = stack.enter_context(Run(store.path))
            yield from self.resume(run._meta["run"], run.messages)

    def adopt(self, layout: Layout) -> None:
        """Put a layout in the status."""
        status = self.status
        status.state = "running"
        status.sfreq = layout.sfreq
        status.channels = list(layout.channels)
        status.left_out = layout.left_out
        status.described = beyond_names(layout.described)
        status.positions = {}
        status.space = ""
        for name, channel in layout.described.items():
            if channel.position:
                x, y, z = (round(value, 5) for value in channel.position)
                status.positions[name] = x, y, z
                status.space = channel.space

    def _count(self, message: Message) -> None:
        self.detection.add(message)
        self.status.dropped += isinstance(message, Dropped)
        self.status.gaps += isinstance(message, GapMessage)
        if isinstance(message, Fitted):
            self.status.windows += 1
            self.status.t_published = message.t_end
            self.status.failed_fits += message._overview().get("failed", 0)

    def cut(self, events: Iterable[Event]) -> Iterator[Item]:
        """Yield the jobs, gaps and markers as messages, watchers' notes, and each new layout."""
        items = self._cut(events)
        return self._catch_up.remaining(items) if self._catch_up else items

    def _cut(self, events: Iterable[Event]) -> Iterator[Item]:
        cutter = components.make_cutter(self.config, self.engine)
        started = False
        watchers = components.make_watchers(self.config)
        for event in events:
            jobs: Iterable[Job] = ()
            if isinstance(event, StreamInfo):
                self.stream = self.stream or event.name
                try:
                    yield self._start(cutter, event)
                except InputError as error:
                    if not started:
                        raise
                    logger.error("The stream has changed, and no longer suits. %s", error)
                started = True
            else:
                jobs = cutter.push(event)
            if isinstance(event, Marker):
                yield MarkerMessage(
                    time=round(event.time, 6),
                    duration=event.duration,
                    label=event.label,
                    ch_names=list(event.ch_names),
                )
            elif isinstance(event, Gap):
                yield GapMessage(
                    t_start=round(event.t_start, 6),
                    t_end=round(event.t_end, 6),
                    reason=event.reason,
                )
            notes = [note for watcher in watchers for note in watcher.push(event)]
            yield from in_order(notes, jobs)
        yield from cutter.end()

    def fit(self, job: Job, mapper: Mapper) -> Sequence[Message]:
        """Return messages that end with the job's result."""
        if job.work is None:
            return [self.drop(job, "channels_changed")]
        *_, result = messages = job.work(mapper)
        assert isinstance(result, Result)
        result.clock = job.clock
        result.bridged = job.bridged
        return messages

    def drop(self, job: Job, reason: str) -> Dropped:
        if job.skip:
            job.skip(False)
        engine = self.config.engine
        return Dropped(
            engine=engine, t_start=job.t_start, t_end=job.t_end, clock=job.clock, reason=reason
        )

    def _stamp(self, message: Message) -> Message:
        kind = sequence_of(message)
        message.run = self.run
        message.stream = self.stream
        message.seq = self.counts[kind]
        message.wall_time = round(time.time(), 4)
        self.counts[kind] += 1
        self._count(message)
        if isinstance(message, Status):
            self.detection.fill(message)
        return message

    def _owed(self) -> Iterator[Message]:
        while self._catch_up and self._catch_up.owed:
            yield self._stamp(self._catch_up.owed.popleft())

    def finish(self, item: Message | Note, acquired: float | None = None) -> Iterator[Message]:
        """Number and date a message, and yield it with whatever the stages make of it."""
        yield from self._owed()
        if isinstance(item, Message):
            self._stamp(item)
            if isinstance(item, Result) and acquired is not None:
                item.latency = round(item.wall_time - acquired, 4)
            yield item
        if isinstance(item, Note) or sequence_of(item) in FROM_EVENTS:
            for stage in self._stages:
                yield from map(self._stamp, stage.take(item))

    def end(self) -> Iterator[Message]:
        """Yield what the stages still owe. Not for a run that may be resumed."""
        yield from self._owed()
        last = (message for stage in self._stages for message in stage.end())
        yield from map(self._stamp, self._catch_up.unpublished(last) if self._catch_up else last)


def in_order(notes: list[Note], jobs: Iterable[Job]) -> Iterator[Note | Job]:
    """Merge by time, so that the stages see one order whatever the size of the blocks."""
    waiting = collections.deque(sorted(notes, key=lambda note: note.time))
    for job in jobs:
        while waiting and not after(waiting[0].time, job.t_end):
            yield waiting.popleft()
        yield job
    yield from waiting
