"""The stage that adds up spikes and band power, period by period."""

import math
from collections.abc import Iterable

import numpy as np

from dcmstream._core.messages.base import GapMessage, Message, Result, Values
from dcmstream._core.messages.interictal import Interictal
from dcmstream._core.times import after
from dcmstream._registry import Config
from dcmstream._stages.interictal.spikes import Criteria, leads
from dcmstream._stages.interictal.watcher import Second, Start
from dcmstream._stages.protocol import Note

_OWED = 1.0  # s by which the last second's note may lie behind the samples


def _mean_power(seconds: list[Second], band: str) -> Values:
    known = [second for second in seconds if band in second.power]
    energy = np.sum([second.power[band] * second.examined for second in known], axis=0)
    counts = np.sum([second.examined for second in known], axis=0)
    return [float(f"{e / n:.4g}") if n else None for e, n in zip(energy, counts, strict=True)]


class Periods:
    """Periods end at multiples of their length, or where the channels change.

    A longer stretch without signal makes one message.
    """

    def __init__(self, length: int, criteria: Criteria) -> None:
        self._length = length
        self._criteria = criteria
        self._seconds: list[Second] = []
        self._channels: tuple[str, ...] = ()
        self._start = math.inf
        self._reached = -math.inf
        self._stop: float | None = None
        self._origin: float | None = None  # Unix time of the run's second 0

    def take(self, item: Message | Note) -> Iterable[Interictal]:
        messages = []
        if isinstance(item, Start):
            self._start = item.time
            self._channels = item.channels
            self._stop = item.stop
        elif isinstance(item, Second):
            messages += self._advance(item.t_start)
            if item.channels != self._channels:
                messages += self._close(item.t_start)
                self._channels = item.channels
            self._seconds.append(item)
            self._origin = item.clock and item.clock - item.t_start
            self._reached = max(self._reached, item.time)
            messages += self._advance(item.t_start + 1)
        elif isinstance(item, GapMessage | Result):
            self._reached = max(self._reached, item.t_end)
        return messages

    def end(self) -> Iterable[Interictal]:
        stop = self._reached
        if self._stop is not None and self._stop - stop <= _OWED:
            stop = self._stop
        return [*self._advance(stop), *self._close(stop)]

    def _advance(self, now: float) -> list[Interictal]:
        """Close the periods that have ended."""
        last = now // self._length * self._length
        first = (self._start // self._length + 1) * self._length if self._seconds else last
        return [*self._close(min(first, last)), *self._close(last)]

    def _close(self, t_end: float) -> list[Interictal]:
        if not after(t_end, self._start):
            return []
        seconds = self._seconds
        n_channels = len(self._channels)
        spiking = np.concatenate([np.zeros(0, int), *(second.spiking for second in seconds)])
        times = np.concatenate([np.zeros(0), *(second.times for second in seconds)])
        led, followed = leads(spiking, times, self._criteria)
        bands = dict.fromkeys(band for second in seconds for band in second.power)
        message = Interictal(
            t_start=round(self._start, 6),
            t_end=round(t_end, 6),
            clock=self._origin and round(self._origin + self._start, 4),
            channels=list(self._channels),
            examined=sum((second.examined for second in seconds), np.zeros(n_channels)).tolist(),
            spikes=np.bincount(spiking, minlength=n_channels).tolist(),
            led=np.bincount(led, minlength=n_channels).tolist(),
            followed=np.bincount(followed, minlength=n_channels).tolist(),
            times=[times[spiking == k].round(3).tolist() for k in range(n_channels)],
            power={band: _mean_power(seconds, band) for band in bands},
        )
        self._start = t_end
        self._seconds = []
        return [message]


def make_stage(config: Config) -> Periods | None:
    settings = config.interictal
    return Periods(settings.period, Criteria(settings.threshold)) if settings.detect else None
