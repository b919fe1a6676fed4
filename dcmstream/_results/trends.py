"""What happened over time: drive, markers, and where results are missing."""

import bisect
import collections
import math
import re
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from dcmstream._core.messages.base import Dropped, GapMessage, MarkerMessage, Message, Result
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.times import after
from dcmstream._results.series import Series

_MOST_NOTES = 10_000  # of markers, of holes and of clock readings; then the older half is thinned
_RARE = 30  # markers of one kind
_DRIFT = 0.5  # s by which the clock may part from the count of samples before it is read again
_LIVE = 3600.0  # s; a recording's clock this close to the time of analysis is the true time

Note = TypeVar("Note")


class Clock(NamedTuple):
    origin: float  # add seconds of the recording, and read the sum as a Unix time in UTC
    zone: str

    def text(self, seconds: float, form: str = "%H:%M:%S") -> str:
        return time.strftime(form, time.gmtime(round(self.origin + seconds, 3)))


class Hole(NamedTuple):
    t_start: float
    t_end: float
    kind: str  # "gap" in the samples, or "dropped" windows
    reason: str


def _evenly(notes: list[Note], most: int) -> list[Note]:
    return notes[:: max(math.ceil(len(notes) / most), 1)]


def _kind(marker: MarkerMessage) -> str:
    return re.sub(r"\d+", "", marker.label)


def are_rare(markers: list[MarkerMessage]) -> list[bool]:
    """Rare markers are the first to be labelled."""
    counts = collections.Counter(map(_kind, markers))
    return [counts[_kind(marker)] <= _RARE for marker in markers]


def thin_markers(markers: list[MarkerMessage], most: int) -> list[MarkerMessage]:
    """Thin the commonest labels first, so that a seizure is not lost among the stimuli."""
    if len(markers) <= most:
        return markers
    kinds = collections.defaultdict(list)
    for marker in markers:
        kinds[_kind(marker)].append(marker)
    kept: list[MarkerMessage] = []
    for k, kind in enumerate(sorted(kinds.values(), key=len)):
        kept += _evenly(kind, max((most - len(kept)) // (len(kinds) - k), 1))
    return _evenly(sorted(kept, key=lambda marker: marker.time), most)


def thin_holes(holes: list[Hole], most: int) -> list[Hole]:
    """Keep the longest in each of `most` even spans of time."""
    if len(holes) <= most:
        return holes
    starts = [hole.t_start for hole in holes]
    first = min(starts)
    width = (max(starts) - min(starts) + 1) / most
    by_length = sorted(holes, key=lambda hole: hole.t_end - hole.t_start)
    return sorted({(hole.t_start - first) // width: hole for hole in by_length}.values())


def _bound(notes: list[Note], thin: Callable[[list[Note], int], list[Note]]) -> None:
    if len(notes) > _MOST_NOTES:
        notes[: _MOST_NOTES // 2] = thin(notes[: _MOST_NOTES // 2], _MOST_NOTES // 4)


def is_live(result: Result) -> bool:
    return result.clock is not None and abs(result.clock - result.wall_time) < _LIVE


class Trends:
    def __init__(self) -> None:
        self.drive: Series[str] = Series(8_000_000)
        self.stream = ""
        self.markers: list[MarkerMessage] = []
        self.holes: list[Hole] = []
        self._clocks: list[tuple[float, Clock]] = []  # each holds from its time until the next
        self.t_start = math.inf
        self.t_end = -math.inf

    def cover(self, t_start: float, t_end: float) -> None:
        self.t_start = min(self.t_start, t_start)
        self.t_end = max(self.t_end, t_end)

    def clock_at(self, seconds: float) -> Clock | None:
        """Seconds are counted in samples, so over days they drift from the time of day."""
        before = bisect.bisect_right(self._clocks, seconds, key=lambda entry: entry[0])
        return self._clocks[max(before - 1, 0)][1] if self._clocks else None

    def when(self, seconds: float, dated: bool = False) -> str:
        """Give a time in seconds and by the clock, with its date unless that is the run's first."""
        text = f"{round(seconds, 2):.10g} s"
        if (clock := self.clock_at(seconds)) is None:
            return text
        dated |= clock.text(seconds, "%j") != clock.text(min(self.t_start, seconds), "%j")
        return f"{text} ({clock.text(seconds, '%Y-%m-%d ' * dated + '%H:%M:%S')})"

    def set_clock(self, seconds: float, unix_time: float | None, live: bool) -> None:
        """A live stream is shown in local time. A file states its time of day, but not its zone."""
        if unix_time is None:
            return
        local = time.localtime(max(unix_time, 0))
        offset, zone = (local.tm_gmtoff, local.tm_zone) if live else (0, "as recorded")
        clock = Clock(unix_time - seconds + offset, zone)
        known = self.clock_at(seconds)
        if known is None or abs(clock.origin - known.origin) > _DRIFT:
            bisect.insort(self._clocks, (seconds, clock))
            _bound(self._clocks, _evenly)

    def add_drive(
        self, t_start: float, t_end: float, channels: Sequence[str], drive: Sequence[float | None]
    ) -> None:
        self.cover(t_start, t_end)
        self.drive.add(t_start, t_end, channels, np.array(drive, float))

    def add(self, message: Message) -> None:
        self.stream = message.stream
        if isinstance(message, MarkerMessage):
            self.markers.append(message)
            _bound(self.markers, thin_markers)
        elif isinstance(message, GapMessage | Dropped):
            hole = Hole(message.t_start, message.t_end, message.type, message.reason)
            last = self.holes[-1] if self.holes else None
            if last and last[2:] == hole[2:] and not after(hole.t_start, last.t_end):
                hole = self.holes.pop()._replace(t_end=hole.t_end)
            self.holes.append(hole)
            _bound(self.holes, thin_holes)
            self.cover(hole.t_start, hole.t_end)
        elif isinstance(message, Result):
            self.set_clock(message.t_start, message.clock, is_live(message))
            self.cover(message.t_start, message.t_end)
            if isinstance(message, Fitted) and (drive := message.outflow()):
                self.add_drive(message.t_start, message.t_end, message.channels, drive)
