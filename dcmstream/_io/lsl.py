"""Read a Lab Streaming Layer stream, and keep reading it through pauses and restarts.

liblsl's own recovery and dejitter are off: one accepts a stream that came back with other labels or
another rate, and the other hides gaps.
"""

import collections
import contextlib
import dataclasses
import logging
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import Block, Event, Gap, Marker, StreamInfo
from dcmstream._io.clocks import fitted_line
from dcmstream._io.lsl_markers import Heard, MarkerFollower
from dcmstream._io.metadata import CHANNEL_FIELDS, describe
from dcmstream._io.timeline import Chunk, Placed, Timeline

logger = logging.getLogger(__name__)

_LISTING = 1.0  # s; a shorter search misses streams
_CONNECTING = 5.0  # s
_BUFFER = 30  # s of samples that liblsl holds for us
_POLL = 0.01  # s
_SILENCE = 15.0  # s without a sample, after which the stream is looked for afresh
_GRACE = 2.0  # s past a run's duration that a silent stream is given
_DEJITTERED = 60.0  # s of timestamps to which a line is fitted
_FRESH = (-1.0, 2.0)  # s; a sample of this age on arrival shows that its sender's clock is LSL's
_BELIEVABLE_AGE = (-1.0, 60.0)  # s; outside this a timestamp is on some other clock
_NETWORK = (
    "If it is on another machine, let UDP 16571 and TCP and UDP 16572 to 16604 through the "
    "firewall, and name that machine under KnownPeers in lsl_api.cfg."
)


def load_pylsl() -> Any:
    """Import pylsl only when it is needed: some platforms' wheels lack liblsl."""
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            "The library liblsl could not be loaded. Install it, and set PYLSL_LIB to its path."
        ) from error
    return pylsl


def list_streams(seconds: float = _LISTING) -> list[Any]:
    """List every stream. A query by name would hide a namesake and choke on an apostrophe."""
    found = {stream.uid(): stream for stream in load_pylsl().resolve_streams(seconds)}
    return list(found.values())


def _describe(info: Any) -> tuple[StreamInfo, Floats]:
    channels = []
    node = info.desc().child("channels").child("channel")
    while not node.empty():
        channels.append({field: node.child_value(field) for field in CHANNEL_FIELDS})
        node = node.next_sibling("channel")
    return describe(info.name(), float(info.nominal_srate()), info.channel_count(), channels)


class _Dates:
    """Ties the timeline to our clock: by timestamps while they are believable, else by arrival."""

    def __init__(self) -> None:
        self._now = load_pylsl().local_clock
        self.correction = 0.0  # from the sender's LSL clock to ours
        self.trusted = False
        self._fitted: list[float] | None = None
        # Of each chunk's last sample: its time on the timeline, on our clock, and on the sender's.
        self._recent: collections.deque[tuple[float, float, float]] = collections.deque()

    def break_off(self) -> None:
        """Forget the sender's clock, which may have moved. The last line serves until the next."""
        if self._recent:
            self._line()
        self.trusted = False
        self._recent.clear()

    def _line(self) -> list[float]:
        """Return the latest sample's three times, from a line that takes out the chunks' jitter."""
        if self._fitted is None:
            times, *readings = np.array(self._recent).T
            self._fitted = [float(times[-1]), *(float(fitted_line(times, r)[-1]) for r in readings)]
        return self._fitted

    def age(self, placed: Placed, sfreq: float) -> float:
        """Return how long ago a chunk's last sample was taken."""
        stamps = placed.chunk.stamps
        now = self._now()
        stamp = float(stamps[-1]) + self.correction
        waited = time.monotonic() - placed.chunk.arrival
        bounds = _BELIEVABLE_AGE if self.trusted else _FRESH
        self.trusted = bounds[0] < now - waited - stamp < bounds[1]
        age = now - stamp if self.trusted else waited
        sample = placed.t_start + (len(stamps) - 1) / sfreq
        self._recent.append((sample, now - age, stamp))
        while self._recent[0][0] < sample - _DEJITTERED:
            self._recent.popleft()
        self._fitted = None
        return max(age, 0.0)

    def place(self, heard: Heard) -> Marker:
        """A marker may be dated by LSL's clock or by the samples', which can be another."""
        sample, *clocks = self._line()
        arrived = sample + heard.arrival - clocks[0]
        when = min((sample + heard.stamp - c for c in clocks), key=lambda t: abs(t - arrived))
        return Marker(when if abs(when - arrived) < _BELIEVABLE_AGE[1] else arrived, heard.label)


@dataclasses.dataclass
class LslSource:
    name: str
    stop: threading.Event
    duration: float | None = None
    wait: float = 15.0  # for the stream to appear at first; after that it is waited for without end
    source_id: str | None = None
    markers: str | None = None
    _deadline: float = dataclasses.field(default=np.inf, init=False)
    _follower: MarkerFollower | None = dataclasses.field(default=None, init=False)

    def _over(self) -> bool:
        return self.stop.is_set() or time.monotonic() > self._deadline

    def _find(self, first: bool) -> Any:
        """Return the one stream of our name, or None if the run ends before there is one."""
        began = time.monotonic()
        warned = False
        while not self._over():
            streams = list_streams()
            named = [
                s
                for s in streams
                if s.name() == self.name and self.source_id in (None, s.source_id())
            ]
            if len(named) == 1:
                # A sender may start once its samples have a reader, so its markers need one first.
                if self._follower and any(s.name() == self.markers for s in streams):
                    self._follower.joined.wait(_CONNECTING)
                return named[0]
            if named:
                sources = ", ".join(sorted(repr(stream.source_id()) for stream in named))
                problem = f"Several streams are named {self.name!r}. Give --source-id: {sources}."
            else:
                hint = (
                    suggest(self.name, (s.name() for s in streams))
                    if streams
                    else "None was seen at all."
                )
                problem = (
                    f"There is no LSL stream {self.name!r}. {hint} Start it, or raise --wait. "
                    + _NETWORK
                )
            if first and (named or time.monotonic() - began >= self.wait):
                raise InputError(problem)
            if not first and not warned:
                warned = True
                logger.warning(
                    "Waiting for %r to come back, as the only stream of that name.", self.name
                )
        return None

    def _connect(self, first: bool) -> tuple[Any, StreamInfo, Floats] | None:
        pylsl = load_pylsl()
        began = time.monotonic()
        warned = False
        while (found := self._find(first)) is not None:
            try:
                if found.channel_format() == pylsl.cf_string or not found.nominal_srate():
                    raise InputError(
                        f"{self.name!r} is a marker stream. Name a stream of samples, and give "
                        "this one to --markers."
                    )
                inlet = pylsl.StreamInlet(found, max_buflen=_BUFFER, recover=False)
                info, scales = _describe(inlet.info(_CONNECTING))
                inlet.open_stream(_CONNECTING)
                inlet.time_correction(_CONNECTING)
            except (pylsl.util.LostError, pylsl.util.TimeoutError) as error:
                problem = f"The LSL stream {self.name!r} is listed but does not answer. {_NETWORK}"
                if first and time.monotonic() - began >= self.wait:
                    raise InputError(problem) from error
                if not warned:
                    logger.warning("%s", problem)
                warned = True
                continue
            except InputError as error:
                if first:
                    raise
                logger.error("%s", error)
                continue
            return inlet, info, scales
        return None

    def _chunks(self, inlet: Any, sfreq: float) -> Iterator[tuple[Chunk, float]]:
        """Yield chunks and their clock correction, until the stream is lost or silent."""
        errors = load_pylsl().util
        heard = time.monotonic()
        while not self._over() and time.monotonic() - heard < _SILENCE:
            try:
                samples, stamps = inlet.pull_chunk(max_samples=int(sfreq) + 1, as_numpy=True)
                correction = inlet.time_correction(_CONNECTING)
            except (errors.LostError, errors.TimeoutError):
                return
            if len(stamps):
                heard = time.monotonic()
                yield Chunk(np.array(samples.T, float), np.array(stamps, float), heard), correction
            if len(stamps) <= sfreq:
                self.stop.wait(_POLL)

    def _dated(
        self, items: Iterable[Placed | Gap], timeline: Timeline, dates: _Dates, scales: Floats
    ) -> Iterator[Block | Gap]:
        for item in items:
            if isinstance(item, Gap):
                dates.break_off()
                yield item
                continue
            acquired = time.time() - dates.age(item, timeline.sfreq)
            clock = acquired - (len(item.chunk.stamps) - 1) / timeline.sfreq
            data = item.chunk.data * scales[:, None]
            if self.duration is not None:
                data = data[:, : max(round((self.duration - item.t_start) * timeline.sfreq), 0)]
            yield Block(item.t_start, data, clock, acquired, timeline.measured_sfreq)

    def _samples(self, dates: _Dates) -> Iterator[Event]:
        timeline = None
        left_off = (0.0, 0.0)
        while (connection := self._connect(timeline is None)) is not None:
            inlet, info, scales = connection
            if timeline is None:
                yield info
            fresh = True
            resumed = timeline is not None
            timeline = Timeline(info.sfreq)
            dates.break_off()
            if self.duration is not None and not resumed:
                left_off = 0.0, time.monotonic()
                self._deadline = time.monotonic() + self.duration + _GRACE
            for chunk, correction in self._chunks(inlet, info.sfreq):
                if fresh and resumed:
                    away = chunk.arrival - left_off[1] - len(chunk.stamps) / info.sfreq
                    timeline = Timeline(info.sfreq, left_off[0] + max(away, 0.0))
                    yield Gap(left_off[0], timeline.time, "stream lost")
                    yield info
                fresh = False
                dates.correction = correction
                yield from self._dated(timeline.push(chunk), timeline, dates, scales)
                left_off = timeline.time, chunk.arrival
                if self.duration is not None:
                    if timeline.time >= self.duration:
                        return
                    self._deadline = chunk.arrival + self.duration - timeline.time + _GRACE
                if timeline.correct_rate():
                    logger.warning(
                        "%r runs at %g Hz, not %g Hz.", self.name, timeline.sfreq, info.sfreq
                    )
                    info = dataclasses.replace(info, sfreq=timeline.sfreq)
                    dates.break_off()
                    yield info
            for event in self._dated(timeline.flush(), timeline, dates, scales):
                yield event
                left_off = timeline.time, left_off[1]
            inlet.close_stream()

    def events(self) -> Iterator[Event]:
        """A marker from before the first sample has a negative time."""
        dates = _Dates()
        begun = False
        if not self.markers:
            yield from self._samples(dates)
            return
        self._follower = follower = MarkerFollower(load_pylsl(), self.markers)
        with contextlib.closing(follower):
            for event in self._samples(dates):
                if isinstance(event, Block):  # after its markers, which is how a relay sends them
                    begun = True
                    yield from map(dates.place, follower.take())
                yield event
        if begun:
            yield from map(dates.place, follower.take())
