"""Spike rates, band power and leading contacts over a run, without its seizures."""

import collections
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.bands import BANDS
from dcmstream._core.messages.base import Message
from dcmstream._core.messages.episode import Episode
from dcmstream._core.messages.interictal import Interictal
from dcmstream._core.text import printable
from dcmstream._core.times import after

_UNDECIDED = 60.0  # s; a younger period may yet turn out to hold an onset
_NAMED = 3


class Leader(NamedTuple):
    channel: str
    led: int  # travelling discharges in which it came first
    followed: int


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(above / np.where(below > 0, below, np.nan))


@dataclass(frozen=True, repr=False)
class InterictalTrends:
    """Spikes and band power between seizures. Arrays are (n_times, n_channels), or (n_times,).

    Attributes
    ----------
    channels : list of str
        Every channel that was searched, whether or not it was fitted.
    t_start, t_end, clock : numpy.ndarray
        Each row's span in seconds of its run, and the Unix time of its start, or NaN.
    examined : numpy.ndarray
        The seconds in which spikes were sought.
    spikes, led, followed : numpy.ndarray
        Counts of spikes, and of those that came first or later in a discharge that travelled.
    power : dict of numpy.ndarray
        The mean square in each named band, in the recording's unit. NaN where not examined.

    Notes
    -----
    Spikes are sought at 10 to 42 Hz against the last 5 s, and peaks within 120 ms count once.
    Pulses are not counted. Dead or loose contacts, and a second at each end or gap, are not
    examined. Spikes within 50 ms make a discharge, which those in its first 8 ms lead.
    """

    channels: list[str]
    t_start: Floats
    t_end: Floats
    clock: Floats
    examined: Floats
    spikes: Floats
    led: Floats
    followed: Floats
    power: dict[str, Floats]

    @property
    def rate(self) -> Floats:
        """Spikes a minute, in each row. NaN where nothing was examined."""
        return _ratio(60 * self.spikes, self.examined)

    @property
    def mean_rate(self) -> Floats:
        """Each channel's spikes a minute, over all the time that was examined."""
        return _ratio(60 * self.spikes.sum(axis=0), self.examined.sum(axis=0))

    def leaders(self) -> list[Leader]:
        """Return the channels that led a travelling discharge, the most frequent first."""
        led = self.led.sum(axis=0)
        followed = self.followed.sum(axis=0)
        order = np.argsort(-led, kind="stable")
        return [Leader(self.channels[k], int(led[k]), int(followed[k])) for k in order if led[k]]

    def __str__(self) -> str:
        if not self.examined.any():
            return "No time between seizures was examined for spikes."
        rate = self.mean_rate
        text = f"{self.spikes.sum():.0f} spikes in {self.examined.max(axis=1).sum():.0f} s"
        text += " between seizures."
        busiest = [k for k in np.argsort(-rate, kind="stable")[:_NAMED] if rate[k] > 0]
        if named := [f"{self.channels[k]} ({rate[k]:.1f})" for k in busiest]:
            text += f" Most a minute: {', '.join(named)}."
        leaders = self.leaders()[:_NAMED]
        if named := [f"{name} ({led} of {led + later})" for name, led, later in leaders]:
            text += f" First when they travel: {', '.join(named)}."
        return printable(text)

    __repr__ = __str__


@dataclass
class _Row:
    t_start: float
    t_end: float
    clock: float | None
    sums: dict[tuple[int, ...], Floats]  # for each set of columns, as `_sums` gives them


def _sums(message: Interictal) -> Floats:
    """Return the four counts, then each band's energy, then the seconds that this is of."""
    missing = [None] * len(message.channels)
    power = np.array([message.power.get(band, missing) for band in BANDS], float)
    seconds = np.isfinite(power) * message.examined
    counts = np.array([message.examined, message.spikes, message.led, message.followed])
    return np.vstack([counts, np.nan_to_num(power) * seconds, seconds])


class InterictalTally:
    """Adds periods up in rows of `step` seconds, and leaves out those that touch an episode."""

    def __init__(self, step: float = math.inf) -> None:
        self._step = step
        self._columns: dict[str, int] = {}
        self._rows: dict[tuple[str, float], _Row] = {}
        self._episodes: dict[str, dict[int, tuple[float, float]]] = collections.defaultdict(dict)
        self._waiting: collections.deque[Interictal] = collections.deque()

    def add(self, message: Message) -> None:
        if isinstance(message, Episode) and message.rejected:
            self._episodes[message.run].pop(message.episode, None)
        elif isinstance(message, Episode):
            self._episodes[message.run][message.episode] = message.span
        elif isinstance(message, Interictal):
            waiting = self._waiting
            while waiting and abs(message.t_start - waiting[0].t_end) > _UNDECIDED:
                self._count(waiting.popleft())
            waiting.append(message)

    def _count(self, message: Interictal) -> None:
        key = message.run, message.t_start // self._step
        row = self._rows.setdefault(key, _Row(message.t_start, message.t_end, message.clock, {}))
        row.t_end = message.t_end
        known = self._columns
        columns = tuple(known.setdefault(name, len(known)) for name in message.channels)
        spans: Iterable[tuple[float, float]] = self._episodes[message.run].values()
        if not any(after(end, message.t_start) and after(message.t_end, on) for on, end in spans):
            row.sums[columns] = row.sums.get(columns, 0.0) + _sums(message)

    def trends(self) -> InterictalTrends:
        while self._waiting:
            self._count(self._waiting.popleft())
        rows = list(self._rows.values())
        sums = np.zeros((4 + 2 * len(BANDS), len(rows), len(self._columns)))
        for k, row in enumerate(rows):
            for columns, part in row.sums.items():
                sums[:, k, list(columns)] += part
        examined, spikes, led, followed = sums[:4]
        return InterictalTrends(
            channels=list(self._columns),
            t_start=np.array([row.t_start for row in rows]),
            t_end=np.array([row.t_end for row in rows]),
            clock=np.array([row.clock for row in rows], float),
            examined=examined,
            spikes=spikes,
            led=led,
            followed=followed,
            power=dict(zip(BANDS, _ratio(*np.split(sums[4:], 2)), strict=True)),
        )
