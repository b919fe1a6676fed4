"""Settle, some seconds behind the samples, which of them the detector has examined."""

import collections
from dataclasses import dataclass

from dcmstream._core.messages.coverage import (
    INTERRUPTED,
    LEARNING,
    NO_SIGNAL,
    WATCHING,
    Coverage,
)
from dcmstream._core.times import after
from dcmstream._stages.episodes.detector import VERDICT, Sight
from dcmstream._stages.episodes.frames import LENGTH, STEP

_PERIOD = 10.0  # s between messages while nothing changes


@dataclass
class _Entry:
    t_start: float
    t_end: float
    state: str
    doubtful: bool = False  # it may be part of a seizure that is not yet raised
    judged: bool = True  # by a rule that had enough frames around it


class Ledger:
    """A quiet second is examined once a rule has read it. A loud one needs 10 s on both sides."""

    def __init__(self) -> None:
        self._pending: collections.deque[_Entry] = collections.deque()
        self._growing: Coverage | None = None
        self._reached: float | None = None
        self._state = LEARNING  # as of the last sample
        self._short = LEARNING  # what it means that the rules have too few frames
        self._broken = False  # whether the stretches of signal are too short for the rules
        self._tail = False

    @property
    def state(self) -> str:
        return INTERRUPTED if self._state == WATCHING and self._broken else self._state

    def skip(self, start: float, stop: float) -> list[Coverage]:
        """Take a span that gave no frame."""
        start = start if self._reached is None else self._reached
        if after(stop, start):
            self._pending.append(_Entry(start, stop, NO_SIGNAL))
            self._state = NO_SIGNAL
            self._short = INTERRUPTED
            self._reached = stop
        return self._settle(stop - VERDICT)

    def see(self, time: float, sight: Sight) -> list[Coverage]:
        messages = self.skip(time - LENGTH, time - LENGTH)
        start = time - LENGTH if self._reached is None else self._reached
        # What has stirred ever since a break may be the tail of a seizure, too short to be raised.
        self._tail = sight.doubtful and (self._tail or not sight.unbroken)
        state = self._short if self._tail else sight.state
        self._state = sight.state
        self._pending.append(_Entry(start, time, state, sight.doubtful, judged=False))
        self._reached = time
        self._broken &= not sight.unbroken
        for entry in self._pending:
            ripe = not entry.doubtful or not after(entry.t_end, time - VERDICT + STEP)
            if entry.doubtful and not entry.judged and (sight.raised or sight.state != WATCHING):
                entry.state = sight.state
            entry.judged |= sight.raised or (sight.unbroken and ripe)
        return messages + self._settle(time - VERDICT)

    def _settle(self, until: float) -> list[Coverage]:
        messages = []
        while self._pending and not after(self._pending[0].t_end, until):
            entry = self._pending.popleft()
            if entry.state == WATCHING and not entry.judged:
                entry.state = INTERRUPTED
                self._broken = True
            last = self._growing
            if last and last.state == entry.state and after(last.t_start + _PERIOD, last.t_end):
                last.t_end = round(entry.t_end, 6)
                continue
            messages += [last] if last else []
            self._growing = Coverage(
                t_start=round(entry.t_start, 6), t_end=round(entry.t_end, 6), state=entry.state
            )
        return messages

    def end(self) -> list[Coverage]:
        messages = self._settle(float("inf"))
        last = self._growing
        self._growing = None
        return messages + ([last] if last else [])
