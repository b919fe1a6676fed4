"""What is known of a stored run. Only its trends are held; windows are read when asked for."""

import bisect
import functools
from pathlib import Path
from typing import Any

import numpy as np

from dcmstream._core.messages.base import Signal, Status
from dcmstream._core.messages.coverage import Examined
from dcmstream._core.messages.fitted import Fitted
from dcmstream._io.store.reader import Run
from dcmstream._registry import Config
from dcmstream._registry.codec import FITTED, encode
from dcmstream._results.sampling import CUMULATIVE, DriveIndex
from dcmstream._results.tracks import Sample, Tracks, Trajectory, sample_of
from dcmstream._results.trends import Trends
from dcmstream._review.page import Condition, Flag, flags_of
from dcmstream._views.board import Board

_SAMPLED_PAIRS = 500_000  # decoded for one trajectory at most, which takes about a second
_FEWEST_SAMPLED = 60


class StoredBoard(Board):
    def __init__(self, run: Run, source: str) -> None:
        super().__init__(source)
        self._run = run
        self._drives = DriveIndex(run)
        self._starts: list[float] = self._drives.starts.tolist()
        self.trends = self._drives.trends()
        self.run = run._meta["run"]
        self._read = functools.lru_cache(4)(self._read_result)
        self._populations = functools.lru_cache(600)(self._read_populations)
        self._flags = functools.lru_cache(2000)(self._read_flags)
        self.read_reviews()
        counts = {"dropped": 0, "gap": 0}
        examined = Examined()
        for message in run.messages(("status", "marker", "coverage", *CUMULATIVE, *counts)):
            examined.add(message)
            self.trends.add(message)
            self.stream = message.stream
            if isinstance(message, Status):
                self.status = message
            elif isinstance(message, Fitted):
                self._starts.append(message.t_start)
            elif message.type in counts:
                counts[message.type] += 1
        if self.status:  # the last one stored has old counts if the run was killed
            self.status.dropped, self.status.gaps = counts.values()
            examined.extend(self.trends.t_start, self.trends.t_end)
            examined.fill(self.status)
        latest = self.result(None)
        self._cumulative = latest is not None and latest._cumulative
        for known in filter(None, (self.status, latest)):
            self.relay.add(known.type, encode(known))

    def _read_result(self, t_start: float) -> Fitted | None:
        found = (self._run.at(kind, t_start) for kind in FITTED)
        return next((result for result in found if isinstance(result, Fitted)), None)

    def _read_populations(self, t_start: float) -> Sample | None:
        result = self._read_result(t_start)
        return sample_of(result) if result else None

    def _read_flags(self, t_start: float) -> list[Flag]:
        found = (self._run._part_at(kind, t_start, Condition) for kind in FITTED)
        return next((flags_of(each) for each in found if each and each.t_start == t_start), [])

    def path_of(self, run: str) -> Path | None:
        return self._run._path if run == self.run else None

    def drive(self, start: float, stop: float) -> tuple[Trends, bool]:
        is_part = start > self.trends.t_start or stop < self.trends.t_end
        is_reread = is_part and self._drives.is_sampled()
        trends = self._drives.trends(start, stop) if is_reread else self.trends
        return trends if len(trends.drive) else self.trends, self._drives.is_sampled(start, stop)

    def config(self) -> Config:
        return self._run.config

    def result(self, time: float | None) -> Fitted | None:
        starts = self._starts
        before = len(starts) if time is None else bisect.bisect_right(starts, time)
        result = self._read(starts[before - 1]) if before else None
        return (
            result if result and (time is None or self._cumulative or time < result.t_end) else None
        )

    def starts(self) -> list[float]:
        return self._starts

    def windows(self, start: float, stop: float) -> list[tuple[float, float]]:
        return sorted(span for kind in FITTED for span in self._run._spans(kind, start, stop))

    def signal_at(self, t_start: float) -> Signal | None:
        signal = self._run.at("signal", t_start)
        return signal if isinstance(signal, Signal) and signal.t_start == t_start else None

    def flags(self, t_start: float) -> list[Flag]:
        return self._flags(t_start)

    def trajectory(self, channel: str, start: float, stop: float, most: int) -> Trajectory | None:
        """A long span is shown by an even sample of its windows."""
        first, last = (bisect.bisect_left(self._starts, time) for time in (start, stop))
        n_pairs = max(len(self.trends.drive.columns) ** 2 // 2, 1)
        most = min(most, max(_SAMPLED_PAIRS // n_pairs, _FEWEST_SAMPLED))
        stride = max(int(np.ceil((last - first) / most)), 1)
        tracks = Tracks()
        for t_start in self._starts[first - first % stride : last : stride]:
            if sample := self._populations(t_start):
                tracks.add_sample(sample)
        return tracks.of(channel, start, stop, most + 1)

    def freshness(self) -> dict[str, Any]:
        return {"condition": "stored", "age": None, "lag": None, "stale_after": None}
