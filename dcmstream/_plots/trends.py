"""What happened over time: drive, synaptic parameters, markers, and where results are missing."""

import bisect
import collections
import itertools
import math
import re
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from dcmstream._arrays import Bools, Floats
from dcmstream._plots.series import Series
from dcmstream._results.arrays import filled_array
from dcmstream._results.messages import (
    Dropped,
    GapMessage,
    MarkerMessage,
    Message,
    Result,
    WindowResult,
)
from dcmstream._results.sparse_message import SparseResult
from dcmstream._times import after

_MOST_NOTES = 10_000  # of markers, of holes and of clock readings; then the older half is thinned
_RARE = 30  # markers of one kind
_DRIFT = 0.5  # s by which the clock may part from the count of samples before it is read again
_LIVE = 3600.0  # s; a recording's clock this close to the time of analysis is the true time
_FIXED = 0.002  # a parameter with a `log_sd` below this was pinned by its prior
_Z90 = 1.6449

Note = TypeVar("Note")


class Clock(NamedTuple):
    origin: float  # add seconds of the recording, and read the sum as a Unix time in UTC
    zone: str

    def text(self, seconds: float, form: str = "%H:%M:%S") -> str:
        return time.strftime(form, time.gmtime(round(self.origin + seconds, 3)))


def interval(value: Floats, log_sd: Floats) -> tuple[Floats, Floats]:
    """Return the ends of the 90% credible interval of a log-normal parameter."""
    factor = np.exp(_Z90 * log_sd)
    return value / factor, value * factor


def are_free(log_sd: Floats) -> Bools:
    """Tell from `log_sd` (n_channels, n_parameters) which parameters were not held fixed."""
    return np.asarray(~(np.fmax.reduce(log_sd) < _FIXED))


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
    first, width = min(starts), (max(starts) - min(starts) + 1) / most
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
        self.markers: list[MarkerMessage] = []
        self.holes: list[Hole] = []
        self._clocks: list[tuple[float, Clock]] = []  # each holds from its time until the next
        self.t_start, self.t_end = math.inf, -math.inf

    def cover(self, t_start: float, t_end: float) -> None:
        self.t_start, self.t_end = min(self.t_start, t_start), max(self.t_end, t_end)

    def clock_at(self, seconds: float) -> Clock | None:
        """Seconds are counted in samples, so over days they drift from the time of day."""
        before = bisect.bisect_right(self._clocks, seconds, key=lambda entry: entry[0])
        return self._clocks[max(before - 1, 0)][1] if self._clocks else None

    def set_clock(self, seconds: float, unix_time: float | None, live: bool) -> None:
        """A live stream is shown in local time. A file states its time of day, but not its zone."""
        if unix_time is None:
            return
        local = time.localtime(max(unix_time, 0))
        offset, zone = (local.tm_gmtoff, local.tm_zone) if live else (0, "as recorded")
        clock, known = Clock(unix_time - seconds + offset, zone), self.clock_at(seconds)
        if known is None or abs(clock.origin - known.origin) > _DRIFT:
            bisect.insort(self._clocks, (seconds, clock))
            _bound(self._clocks, _evenly)

    def add_drive(
        self, t_start: float, t_end: float, channels: Sequence[str], drive: Sequence[float | None]
    ) -> None:
        self.cover(t_start, t_end)
        self.drive.add(t_start, t_end, channels, np.array(drive, float))

    def add(self, message: Message) -> None:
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
            if isinstance(message, WindowResult | SparseResult):
                self.add_drive(message.t_start, message.t_end, message.channels, message.drive)


class Trajectory(NamedTuple):
    """One channel's synaptic parameters over time. Each is (n_rows, n_parameters) or (n_rows,)."""

    parameters: list[str]
    t_start: Floats
    t_end: Floats
    value: Floats
    low: Floats
    high: Floats
    surprise: Floats | None


class Tracks:
    """Every channel's parameters, as logs and their deviations, and then its surprise."""

    def __init__(self) -> None:
        self._series: Series[tuple[str, int]] = Series()
        self.parameters: list[str] = []  # those that are estimated

    def _keys(self, channels: Sequence[str]) -> list[tuple[str, int]]:
        return [(name, k) for name in channels for k in range(2 * len(self.parameters) + 1)]

    def add(self, result: Message) -> None:
        if not isinstance(result, WindowResult) or not any(result.populations.value):
            return
        fits, names = result.populations, result.populations.parameters
        value, log_sd = filled_array(fits.value, len(names)), filled_array(fits.log_sd, len(names))
        self.parameters = self.parameters or list(itertools.compress(names, are_free(log_sd)))
        free = [names.index(name) for name in self.parameters]
        value, log_sd = value[:, free], log_sd[:, free]
        surprise = np.array(fits.surprise or len(value) * [None], float)
        row = np.column_stack([np.log(np.where(value > 0, value, np.nan)), log_sd, surprise])
        self._series.add(result.t_start, result.t_end, self._keys(result.channels), row.ravel())

    def of(self, channel: str, start: float, stop: float, most: int) -> Trajectory | None:
        if (channel, 0) not in self._series.columns:
            return None
        rows = self._series.between(start, stop, self._keys([channel]), most)
        values = rows.values.astype(float)
        logs, log_sd = np.hsplit(values[:, :-1], 2)
        surprise = values[:, -1] if np.isfinite(values[:, -1]).any() else None
        value = np.exp(logs)
        return Trajectory(
            self.parameters, rows.t_start, rows.t_end, value, *interval(value, log_sd), surprise
        )
