"""The path from events to messages, apart from any threads, processes or sockets."""

import collections
import itertools
import logging
import time
import uuid
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dcmstream._conditioning.channels import require_channel
from dcmstream._conditioning.conditioner import Conditioner
from dcmstream._conditioning.windows import RawWindow, Windower
from dcmstream._config import Config
from dcmstream._engines import Mapper, make_engine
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
from dcmstream._sources.events import Block, Event, Gap, Marker, StreamInfo

logger = logging.getLogger(__name__)


class Job(NamedTuple):
    window: RawWindow
    conditioner: Conditioner | None  # None while the stream lacks the chosen channels


class Analysis:
    """One run. `cut` and `finish` each belong to one thread; `fit` may be called from many."""

    def __init__(self, config: Config, stream: str) -> None:
        self.config, self.stream, self.run = config, stream, uuid.uuid4().hex[:12]
        self.hop = config.hop or config.window
        self.engine = make_engine(config)
        self.conditioner: Conditioner | None = None
        self.counts: collections.Counter[str] = collections.Counter()  # the next seq of each kind
        self._trailing = Trailing(config.evidence.span) if config.evidence.span else None

    def prepare(self, info: StreamInfo) -> Conditioner:
        """Check that the settings suit a stream."""
        conditioner = Conditioner(info, self.config)
        for name in itertools.chain(*self.config.evidence.groups.values()):
            require_channel(name, conditioner.montage.channels)
        if info.stop is not None and info.stop - info.origin < self.config.window - 1e-6:
            raise InputError(
                f"{info.name!r} gives {info.stop - info.origin:.3g} s, which is shorter than one "
                f"window of {self.config.window:g} s. Use a longer recording or span."
            )
        return conditioner

    def cut(self, events: Iterable[Event]) -> Iterator[Job | Message | Conditioner]:
        """Yield a job for each window, gaps and markers as messages, and each new conditioner."""
        windower: Windower | None = None
        for event in events:
            if isinstance(event, StreamInfo):
                try:
                    self.conditioner = self.prepare(event)
                    yield self.conditioner
                except InputError as error:
                    if windower is None:
                        raise
                    logger.error("Windows are dropped until the stream changes again. %s", error)
                    self.conditioner = None
                windower = windower or Windower(
                    event.sfreq, self.config.window, self.hop, event.origin
                )
                windower.set_rate(event.sfreq)
            elif isinstance(event, Marker):
                yield MarkerMessage(
                    time=round(event.time, 6), duration=event.duration, label=event.label
                )
            elif isinstance(event, Gap) and windower:
                windower.break_off()
                yield GapMessage(
                    t_start=round(event.t_start, 6),
                    t_end=round(event.t_end, 6),
                    reason=event.reason,
                )
            elif isinstance(event, Block) and windower:
                yield from (Job(window, self.conditioner) for window in windower.push(event))

    def fit(self, job: Job, mapper: Mapper) -> Result:
        if job.conditioner is None:
            return self.drop(job, "channels_changed")
        result = self.engine.analyse(job.conditioner(job.window), mapper)
        result.clock = job.window.clock
        return result

    def drop(self, job: Job, reason: str) -> Dropped:
        start, end, clock = job.window.t_start, job.window.t_end, job.window.clock
        return Dropped(
            engine=self.config.engine, t_start=start, t_end=end, clock=clock, reason=reason
        )

    def finish(self, message: Message, acquired: float | None = None) -> Iterator[Message]:
        """Number and date a message, and yield it with whatever follows from it."""
        kind = "window" if isinstance(message, Result) else message.type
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
