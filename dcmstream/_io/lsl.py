"""Read a Lab Streaming Layer stream, and keep reading it through pauses and restarts.

liblsl's own recovery and dejitter are off: one accepts a stream that came back with other labels or
another rate, and the other hides gaps.
"""

import dataclasses
import logging
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import Block, Event, Gap, Marker, StreamInfo, unique_names
from dcmstream._io.timeline import Chunk, Placed, Timeline

logger = logging.getLogger(__name__)

_LISTING = 1.0  # s; a shorter search misses streams
_CONNECTING = 5.0  # s
_BUFFER = 30  # s of samples that liblsl holds for us
_POLL = 0.02  # s
_SILENCE = 15.0  # s without a sample, after which the stream is looked for afresh
_GRACE = 2.0  # s past a run's duration that a silent stream is given
_BELIEVABLE_AGE = (-1.0, 60.0)  # s; outside this a timestamp is on some other clock
_TYPES = {
    "ecg",
    "eog",
    "emg",
    "stim",
    "misc",
    "aux",
    "trigger",
    "marker",
    "markers",
    "resp",
    "bio",
    "gsr",
}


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


def _describe(info: Any) -> StreamInfo:
    """Read the sender's labels, which may be missing, too few or too many."""
    labels, types = [], []
    node = info.desc().child("channels").child("channel")
    while not node.empty():
        labels.append(node.child_value("label").strip())
        types.append(node.child_value("type").strip().lower())
        node = node.next_sibling("channel")
    count = info.channel_count()
    if len(labels) != count:
        logger.warning(
            "%r labels %d of %d channels, so they are numbered.", info.name(), len(labels), count
        )
        labels, types = count * [""], count * [""]
    labels = unique_names(labels)
    kinds = tuple(kind if kind in _TYPES else "" for kind in types)
    bads = frozenset(label for label, kind in zip(labels, types, strict=True) if kind == "bad")
    return StreamInfo(info.name(), float(info.nominal_srate()), tuple(labels), kinds, bads)


class _Markers:
    """An optional marker stream, which may come and go."""

    def __init__(self, name: str | None) -> None:
        self._name, self._pylsl = name, load_pylsl()
        self._resolver = self._pylsl.ContinuousResolver() if name else None
        self._inlet: Any = None

    def pull(self) -> list[tuple[float, str]]:
        """Return new markers, dated on our LSL clock."""
        if self._resolver is None:
            return []
        try:
            if self._inlet is None:
                found = [info for info in self._resolver.results() if info.name() == self._name]
                if not found:
                    return []
                flags = self._pylsl.proc_clocksync
                self._inlet = self._pylsl.StreamInlet(
                    found[0], recover=False, processing_flags=flags
                )
                self._inlet.open_stream(_LISTING)
                self._inlet.time_correction(_CONNECTING)
            samples, stamps = self._inlet.pull_chunk(as_numpy=True)
        except (self._pylsl.util.LostError, self._pylsl.util.TimeoutError):
            self._inlet = None
            return []
        return [
            (float(stamp), _text(sample[0])) for sample, stamp in zip(samples, stamps, strict=True)
        ]


def _text(value: Any) -> str:
    if not isinstance(value, bytes):
        return value if isinstance(value, str) else f"{value:g}"
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


@dataclasses.dataclass
class LslSource:
    name: str
    stop: threading.Event
    duration: float | None = None
    wait: float = 15.0  # for the stream to appear at first; after that it is waited for without end
    source_id: str | None = None
    markers: str | None = None
    _deadline: float = dataclasses.field(default=np.inf, init=False)

    def _over(self) -> bool:
        return self.stop.is_set() or time.monotonic() > self._deadline

    def _find(self, first: bool) -> Any:
        """Return the one stream of our name, or None if the run ends before there is one."""
        began, warned = time.monotonic(), False
        while not self._over():
            streams = list_streams()
            named = [
                s
                for s in streams
                if s.name() == self.name and self.source_id in (None, s.source_id())
            ]
            if len(named) == 1:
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
                problem = f"There is no LSL stream {self.name!r}. {hint} Start it, or raise --wait."
            if first and (named or time.monotonic() - began >= self.wait):
                raise InputError(problem)
            if not first and not warned:
                warned = True
                logger.warning(
                    "Waiting for %r to come back, as the only stream of that name.", self.name
                )
        return None

    def _connect(self, first: bool) -> tuple[Any, StreamInfo] | None:
        pylsl = load_pylsl()
        while (found := self._find(first)) is not None:
            try:
                if found.channel_format() == pylsl.cf_string or not found.nominal_srate():
                    raise InputError(
                        f"{self.name!r} is a marker stream. Name a stream of samples, and give "
                        "this one to --markers."
                    )
                inlet = pylsl.StreamInlet(found, max_buflen=_BUFFER, recover=False)
                info = _describe(inlet.info(_CONNECTING))
                inlet.open_stream(_CONNECTING)
                inlet.time_correction(_CONNECTING)
            except (pylsl.util.LostError, pylsl.util.TimeoutError):
                continue
            except InputError as error:
                if first:
                    raise
                logger.error("%s", error)
                continue
            return inlet, info
        return None

    def _chunks(self, inlet: Any, sfreq: float) -> Iterator[tuple[Chunk, float]]:
        """Yield chunks and their clock correction, until the stream is lost or silent."""
        errors, heard = load_pylsl().util, time.monotonic()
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

    def _block(self, placed: Placed, timeline: Timeline, correction: float) -> Block:
        chunk = placed.chunk
        age = load_pylsl().local_clock() - correction - float(chunk.stamps[-1])
        if not _BELIEVABLE_AGE[0] < age < _BELIEVABLE_AGE[1]:
            age = time.monotonic() - chunk.arrival
        acquired = time.time() - max(age, 0.0)
        clock = acquired - (len(chunk.stamps) - 1) / timeline.sfreq
        data = chunk.data
        if self.duration is not None:
            data = data[:, : max(round((self.duration - placed.t_start) * timeline.sfreq), 0)]
        return Block(placed.t_start, data, clock, acquired, timeline.measured_sfreq)

    def events(self) -> Iterator[Event]:
        markers, timeline, left_off = _Markers(self.markers), None, (0.0, 0.0)
        while (connection := self._connect(timeline is None)) is not None:
            inlet, info = connection
            if timeline is None:
                yield info
            fresh, resumed = True, timeline is not None
            timeline = Timeline(info.sfreq)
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
                for item in timeline.push(chunk):
                    yield item if isinstance(item, Gap) else self._block(item, timeline, correction)
                left_off = timeline.time, chunk.arrival
                if self.duration is not None:
                    if timeline.time >= self.duration:
                        return
                    self._deadline = chunk.arrival + self.duration - timeline.time + _GRACE
                for stamp, label in markers.pull():
                    when = timeline.time_of(stamp - correction)
                    dated = when is not None and abs(when - timeline.time) < _BELIEVABLE_AGE[1]
                    yield Marker(when if when is not None and dated else timeline.time, label)
                if timeline.correct_rate():
                    logger.warning(
                        "%r runs at %g Hz, not %g Hz.", self.name, timeline.sfreq, info.sfreq
                    )
                    info = dataclasses.replace(info, sfreq=timeline.sfreq)
                    yield info
            for item in timeline.flush():
                yield item if isinstance(item, Gap) else self._block(item, timeline, correction)
                left_off = timeline.time, left_off[1]
            inlet.close_stream()
