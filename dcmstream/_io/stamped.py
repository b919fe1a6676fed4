"""Lay out stored samples by their timestamps, as the same stream would be laid out live."""

import array
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.events import Gap
from dcmstream._io.clocks import fitted_line
from dcmstream._io.timeline import RATE_ERROR, Chunk, Placed, Timeline

logger = logging.getLogger(__name__)

_LONGEST_LINE = 300.0  # s, over which a clock keeps its rate
_SPAN = 2.0  # s over which each estimate of the rate is made

Stamps = Callable[[], Iterator[Floats]]  # reads a stream's timestamps from the start, in chunks


class Laid(NamedTuple):
    sfreq: float
    segments: list[tuple[int, float]]
    stamps: Floats  # of some samples,
    times: Floats  # and where those lie

    def time_of(self, stamp: float) -> float:
        """Count from the nearest sample whose stamp is known."""
        k = max(int(np.searchsorted(self.stamps, stamp)) - 1, 0)
        k += int(abs(self.stamps[k : k + 2] - stamp).argmin())
        return float(self.times[k] + stamp - self.stamps[k])


def _measured_rate(stamps: Stamps) -> tuple[float, float] | None:
    """Return the median rate over short spans, which gaps do not upset, and its standard error."""
    rates = array.array("d")
    count = 0
    mark = None
    for chunk in stamps():
        count += len(chunk)
        mark = mark or (1, float(chunk[0]))
        if abs(seconds := chunk[-1] - mark[1]) >= _SPAN:
            rates.append((count - mark[0]) / seconds)
            mark = count, float(chunk[-1])
    if not rates:
        return None
    middle = float(np.median(rates))
    return middle, 2 * float(np.median(abs(np.array(rates) - middle))) / np.sqrt(len(rates))


def _rate(name: str, stamps: Stamps, declared: float | None) -> float:
    measured = _measured_rate(stamps)
    if declared is None:
        return round(measured[0] if measured else 1 / float(np.median(np.diff(next(stamps())))), 3)
    if measured is None or abs(measured[0] - declared) < max(
        RATE_ERROR * declared, 4 * measured[1]
    ):
        return declared
    if not 0.5 < measured[0] / declared < 2:  # more likely a recording pushed at another speed
        logger.warning("%r is declared at %g Hz, but dated at %g Hz.", name, declared, measured[0])
        return declared
    logger.warning("%r runs at %g Hz, not %g Hz.", name, round(measured[0], 3), declared)
    return round(measured[0], 3)


def _chunks(stamps: Stamps, sfreq: float) -> Iterator[Chunk]:
    """Give each chunk a time of arrival, which goes on where its timestamps step back."""
    arrival = 0.0
    last = None
    for chunk in stamps():
        passed = chunk[-1] - (chunk[0] if last is None else last)
        arrival += passed if passed > -_SPAN else len(chunk) / sfreq
        last = chunk[-1]
        yield Chunk(np.empty((0, len(chunk))), chunk, float(arrival))


def _dejittered(readings: Floats) -> Floats:
    """Put the stamps of `readings` (time, stamp), with no gap among them, on lines in time."""
    n_lines = math.ceil((readings[-1, 0] - readings[0, 0]) / _LONGEST_LINE)
    pieces = np.array_split(readings, min(max(n_lines, 1), len(readings)))
    return np.concatenate([fitted_line(*piece.T) for piece in pieces])


def lay_out(name: str, stamps: Stamps, declared: float | None) -> Laid:
    sfreq = _rate(name, stamps, declared)
    timeline = Timeline(sfreq)
    segments = [(0, 0.0)]
    count = 0
    stretches = [array.array("d")]  # the time and the stamp of each chunk's middle
    pushed = (item for chunk in _chunks(stamps, sfreq) for item in timeline.push(chunk))
    item: Placed | Gap
    for item in itertools.chain(pushed, timeline.flush()):
        if isinstance(item, Gap):
            segments.append((count, item.t_end))
            stretches.append(array.array("d"))
        else:
            size = len(item.chunk.stamps)
            count += size
            stretches[-1].extend((item.t_start + (size - 1) / 2 / sfreq, item.chunk.stamps.mean()))
    readings = [np.array(stretch).reshape(-1, 2) for stretch in stretches if stretch]
    marks = np.concatenate([_dejittered(each) for each in readings])
    order = np.argsort(marks, kind="stable")
    return Laid(sfreq, segments, marks[order], np.concatenate(readings)[order, 0])
