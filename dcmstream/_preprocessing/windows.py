"""Cut blocks of any size into sliding windows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.events import Block, Gap
from dcmstream._preprocessing.bridging import bridge

_ROUNDING = 1e-4  # of a sample
_MOST_LOST = 0.1  # of a window's samples
_MOST_SOLVED = 128  # samples, which bounds the time that bridging takes


@dataclass(frozen=True)
class RawWindow:
    t_start: float
    t_end: float
    data: Floats  # (n_contacts, n_times)
    clock: float | None  # Unix time at which the first sample was recorded
    acquired: float | None  # Unix time at which the last sample became available
    n_bridged: int = 0  # samples that were lost, and are interpolated


class Windower:
    """Windows start at origin + k hop, at the sample that holds that instant, and skip gaps."""

    def __init__(self, sfreq: float, length: float, hop: float, origin: float = 0.0) -> None:
        self._length = length
        self._hop = hop
        self._origin = origin
        self._next = 0  # k of the next window
        self._blocks: list[Floats] = []
        self._lost: list[int] = []  # places among the samples of this segment
        self._segment_start: float | None = None
        self._discarded = self._received = 0  # samples of this segment
        self.set_rate(sfreq)

    def break_off(self) -> None:
        """Forget the samples held, because the next block does not follow on from them."""
        self._blocks = []
        self._segment_start = None
        self._discarded = 0
        self._received = 0
        self._lost = []

    def cross(self, gap: Gap, longest: float) -> bool:
        """Bridge a loss of up to `longest` seconds, and break off at any other gap. Say which."""
        n_lost = round((gap.t_end - gap.t_start) * self._sfreq)
        if not (gap.is_loss and 0 < n_lost <= longest * self._sfreq and self._received):
            self.break_off()
            return False
        self._lost += range(self._received, self._received + n_lost)
        self._blocks.append(np.zeros((self._n_contacts, n_lost)))
        self._received += n_lost
        return True

    def _lost_from(self, first: int) -> Bools:
        """Mark the lost samples of the window that starts at a sample, and forget earlier ones."""
        self._lost = [place for place in self._lost if place >= first]
        lost = np.zeros(self._n_times, bool)
        lost[[place - first for place in self._lost if place - first < len(lost)]] = True
        return lost

    def set_rate(self, sfreq: float) -> None:
        """Count time at another rate from the next window on, without losing the samples held."""
        if self._segment_start is not None:
            first = self._first_sample(self._segment_start)
            self._segment_start = self._origin + self._next * self._hop
            self._discarded = self._discarded - first
            self._received = self._received - first
            self._lost = [place - first for place in self._lost]
        self._sfreq = sfreq
        self._n_times = math.floor(self._length * sfreq + _ROUNDING)

    def _first_sample(self, segment_start: float) -> int:
        elapsed = self._origin + self._next * self._hop - segment_start
        return math.floor(elapsed * self._sfreq + _ROUNDING)

    def push(self, block: Block) -> Iterator[RawWindow]:
        """Take the next block, and yield the windows that it completes."""
        if self._segment_start is None:
            self._segment_start = block.t_start
            earliest = block.t_start - self._origin - _ROUNDING / self._sfreq
            self._next = max(self._next, math.ceil(earliest / self._hop))
        block_start = self._received
        self._n_contacts = len(block.data)
        self._blocks.append(block.data)
        self._received += block.data.shape[1]
        while (first := self._first_sample(self._segment_start)) + self._n_times <= self._received:
            held = (
                np.concatenate(self._blocks, axis=1) if len(self._blocks) > 1 else self._blocks[0]
            )
            held = held[:, first - self._discarded :]
            self._blocks = [held]
            self._discarded = first
            t_start = round(self._origin + self._next * self._hop, 9)
            self._next += 1
            clock = block.clock and block.clock + (first - block_start) / self._sfreq
            t_end = round(t_start + self._length, 9)
            data: Floats | None = held[:, : self._n_times]
            lost = self._lost_from(first)
            if n_lost := int(lost.sum()):
                few = n_lost <= min(_MOST_LOST * len(lost), _MOST_SOLVED)
                data = bridge(held[:, : self._n_times], lost) if few else None
            if data is not None:
                yield RawWindow(t_start, t_end, data, clock, block.acquired, n_lost)
        while self._blocks and self._discarded + self._blocks[0].shape[1] <= first:
            self._discarded += self._blocks.pop(0).shape[1]
