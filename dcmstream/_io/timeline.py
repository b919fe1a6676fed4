"""Decide from a live stream's timestamps where samples are missing, and what the rate really is.

Time is counted in samples. Timestamps only break that count, because they cannot be trusted: a
chunk pushed without them is dated back from the push, and a sender's clock can step. A sample's
*offset* is its timestamp less its count over the rate. Lost samples raise the offset for good,
whereas a burst raises it for a moment, so samples after a rise are held until it is clear which.

A loss is found from one sample if timestamps have been regular for 3 s, and otherwise from 0.25 s.
Samples wait up to 0.5 s. Those stamped over 2 s before or 1 s after they arrive are dated by
arrival. A drift of the rate under 0.5% stays in `t_start`, but not in `clock`.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.events import Gap

logger = logging.getLogger(__name__)

_LOOSE_TOLERANCE = 0.25  # s, for timestamps that jitter
_EXACT_TOLERANCE = 0.75  # samples, for timestamps that have been regular for a while
_REGULAR_JITTER, _REGULAR_SECONDS = 1e-3, 3.0  # samples, s
_MOST_A_CHUNK = 0.5  # s
_HOLD = 0.5  # s of arrival time
_CLOCK_STEP = 2.0  # s back, with the clock as a whole having moved, that is not jitter
_PLAUSIBLE = 60.0  # s by which a gap may exceed the time that passed here
_RATE_SECONDS = 10.0  # of samples, to measure the rate over
RATE_ERROR = 0.005


class Chunk(NamedTuple):
    data: Floats  # (n_channels, n_times)
    stamps: Floats  # on the sender's clock
    arrival: float  # on our monotonic clock


class Placed(NamedTuple):
    t_start: float
    chunk: Chunk


class Timeline:
    def __init__(self, sfreq: float, time: float = 0.0) -> None:
        self.sfreq = sfreq
        self.measured_sfreq: float | None = None
        self._anchor, self._count = time, 0  # the time of a sample, and how many have followed it
        self._last: Chunk | None = None
        self._held: list[Chunk] = []
        self._regular = 0.0
        self._period = 1 / sfreq
        self._ticks: list[tuple[int, float]] = []  # count and timestamp, at the ends of chunks

    @property
    def time(self) -> float:
        """Of the next sample."""
        return self._anchor + self._count / self.sfreq

    def _tolerance(self) -> float:
        exact = self._regular >= _REGULAR_SECONDS
        return _EXACT_TOLERANCE / self.sfreq if exact else _LOOSE_TOLERANCE

    def _steps(self, chunk: Chunk) -> Floats:
        """Return by how much each timestamp is later than its predecessor leads one to expect."""
        before = self._last.stamps[-1] if self._last else chunk.stamps[0] - 1 / self.sfreq
        return np.asarray(np.diff(chunk.stamps, prepend=before) - 1 / self.sfreq)

    def _release(self, chunk: Chunk) -> Placed:
        n_times = len(chunk.stamps)
        intervals = self._steps(chunk) + 1 / self.sfreq
        regular = np.abs(intervals - self._period).max() < _REGULAR_JITTER / self.sfreq
        # Timestamps are regular inside any chunk, so one chunk counts for only so much.
        self._regular = self._regular + min(n_times / self.sfreq, _MOST_A_CHUNK) if regular else 0.0
        placed = Placed(self.time, chunk)
        self._last = chunk
        self._period = float(intervals[-1])
        self._count += n_times
        self._ticks.append((self._count, float(chunk.stamps[-1])))
        return placed

    def _break(self, seconds: float, reason: str) -> Gap:
        gap = Gap(self.time, self.time + max(round(seconds * self.sfreq), 0) / self.sfreq, reason)
        self._anchor = gap.t_end
        self._count = 0
        self._last = None
        self._ticks = []
        return gap

    def _judge(self, last: Chunk, final: bool = False) -> Gap | bool:
        """Return the gap before the held samples, False if there is none, or True to wait."""
        stamps = np.concatenate([chunk.stamps for chunk in self._held])
        offsets = stamps - last.stamps[-1] - np.arange(1, len(stamps) + 1) / self.sfreq
        waited = self._held[-1].arrival - last.arrival
        lost_here = waited - len(stamps) / self.sfreq
        if np.abs(offsets).min() <= self._tolerance() / 2:
            return False
        if self._held[-1].arrival - self._held[0].arrival < _HOLD and not final:
            return True
        if offsets[0] < 0:
            moved = bool(stamps[-1] - last.stamps[-1] - waited < -_CLOCK_STEP)
            return moved and self._break(lost_here, "clock stepped back")
        if offsets[0] > waited + _PLAUSIBLE:
            return self._break(lost_here, "clock jumped")
        lost = offsets[0] if self._regular >= _REGULAR_SECONDS else offsets.min()
        return bool(lost > 0) and self._break(float(lost), "samples missing")

    def push(self, chunk: Chunk) -> Iterator[Placed | Gap]:
        pending = [chunk]
        while pending:
            chunk = pending.pop(0)
            if not self._held:
                steps = self._steps(chunk)
                odd = np.flatnonzero((steps > self._tolerance()) | (steps < -_CLOCK_STEP))
                good = odd[0] if len(odd) else len(steps)
                if good:
                    yield self._release(
                        Chunk(chunk.data[:, :good], chunk.stamps[:good], chunk.arrival)
                    )
                chunk = Chunk(chunk.data[:, good:], chunk.stamps[good:], chunk.arrival)
            if not len(chunk.stamps) or self._last is None:
                continue
            self._held.append(chunk)
            verdict = self._judge(self._last)
            if verdict is False:
                yield from map(self._release, self._held)
                self._held = []
            elif verdict is not True:
                yield verdict
                pending = self._held + pending
                self._held = []

    def flush(self) -> Iterator[Placed | Gap]:
        """Give up the samples that are held, because no more will come."""
        while self._held and self._last:
            verdict = self._judge(self._last, final=True)
            held = self._held
            self._held = []
            if not isinstance(verdict, Gap):
                yield from map(self._release, held)
                return
            yield verdict
            for chunk in held:
                yield from self.push(chunk)

    def correct_rate(self) -> bool:
        """Fit a line to time against count, and adopt its rate if the declared one is far off."""
        if not self._ticks or self._ticks[-1][0] - self._ticks[0][0] < _RATE_SECONDS * self.sfreq:
            return False
        counts, stamps = (np.array(self._ticks) - self._ticks[0]).T
        self._ticks = self._ticks[-1:]
        period, intercept = np.polyfit(counts, stamps, 1)
        scatter = np.abs(stamps - intercept - period * counts).max()
        if period <= 0:
            return False
        self.measured_sfreq = round(float(1 / period), 3)
        if not 0.5 < period * self.sfreq < 2:  # more likely a recording pushed at another speed
            logger.warning("Samples declared at %g Hz arrive at %g Hz.", self.sfreq, 1 / period)
            return False
        error = abs(period * self.sfreq - 1)
        if error < RATE_ERROR or error * _RATE_SECONDS < 4 * scatter:
            return False
        self._anchor = self.time
        self._count = 0
        self.sfreq = self.measured_sfreq
        self._ticks = []
        return True
