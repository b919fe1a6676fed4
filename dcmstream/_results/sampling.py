"""Read a stored run of any length in seconds, by taking an even sample of what there is most of."""

import collections
import math
from collections.abc import Callable, Sequence

import numpy as np

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.messages.base import Message
from dcmstream._core.messages.coverage import COVERAGE_TYPES
from dcmstream._core.messages.interictal import outside
from dcmstream._core.reviews import Span, artefact_spans
from dcmstream._core.settings.evidence import Evidence
from dcmstream._io.store import THINNED
from dcmstream._io.store.reader import WINDOWS, Run
from dcmstream._registry.codec import FITTED
from dcmstream._results.interictal import InterictalTally, InterictalTrends
from dcmstream._results.summary import WHOLE, Summariser, Summary
from dcmstream._results.trends import Trends, is_live

CUMULATIVE = tuple(name for name in FITTED if name not in WINDOWS)

_READ_WHOLE = 1800  # windows, however many channels they have
_MOST_PAIRS = 1_600_000  # over the windows of a sample
_FEWEST_WINDOWS = 200
_OVERHEAD = 400  # pairs that a window counts as at least, since reading one has a fixed cost
_MOST_DRIVES = 2400
_MOST_PERIODS = 6000  # of spike counts
_ROWS = 300  # of their trend


def _index(run: Run, kinds: Sequence[str]) -> tuple[Ints, Floats]:
    ids, starts = np.array(run._index(kinds), float).reshape(-1, 2).T
    return ids.astype(int), starts


def _evenly(places: Ints, most: int) -> Ints:
    if len(places) <= most:
        return places
    return np.asarray(places[np.linspace(0, len(places) - 1, most).round().astype(int)])


def _touch(t_start: Floats, t_end: Floats, spans: Sequence[Span]) -> Bools:
    touching = np.zeros(len(t_start), bool)
    for start, stop in spans:
        touching |= (t_start < stop) & (start < t_end)
    return touching


class DriveIndex:
    """Where a run's windows lie, so that the drive of any span can be read when it is asked for."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._ids, self.starts = _index(run, [*WINDOWS, THINNED])
        self._live = any(is_live(first) for first in run._read(self._ids[:1].tolist()))

    def _within(self, start: float, stop: float) -> tuple[int, int]:
        first, last = np.searchsorted(self.starts, [start, stop]).tolist()
        return max(first - 1, 0), last

    def is_sampled(self, start: float = -math.inf, stop: float = math.inf) -> bool:
        first, last = self._within(start, stop)
        return last - first > _MOST_DRIVES

    def trends(self, start: float = -math.inf, stop: float = math.inf) -> Trends:
        """In a sample, a window stands for all that start within the same step of time."""
        first, last = self._within(start, stop)
        places = np.arange(first, last)
        if self.is_sampled(start, stop):
            steps = np.linspace(self.starts[first], self.starts[last - 1], _MOST_DRIVES)
            places = np.unique(np.searchsorted(self.starts, steps))
        trends = Trends()
        lasts = self.starts[np.append(places[1:], last)[: len(places)] - 1]
        reach = dict(zip(self.starts[places].tolist(), lasts.tolist(), strict=True))
        for t_start, t_end, clock, channels, drive in self._run._drives(self._ids[places].tolist()):
            trends.set_clock(t_start, clock, self._live)
            trends.add_drive(t_start, t_end + (reach[t_start] - t_start), channels, drive)
        return trends


def summarise_run(
    run: Run, evidence: Evidence, exact: bool, take: Callable[[Message], None] = lambda _: None
) -> Summary:
    """Sum up each epoch without the spans that a reviewer marked as artefact.

    `take` gets the windows that stand for the whole run, and every message of the rarer types.
    """
    ids, starts = _index(run, WINDOWS)
    length = sum(first.t_end - first.t_start for first in run._read(ids[:1].tolist()))
    marked = _touch(starts, starts + length, artefact_spans(run.reviews()))
    n_pairs = max((len(status.channels) ** 2 // 2 for status in run._statuses()), default=0)
    most = max(_MOST_PAIRS // max(n_pairs, _OVERHEAD), _FEWEST_WINDOWS)
    spans: dict[str | None, Span] = {WHOLE: (-math.inf, math.inf)}
    spans.update(evidence.epochs.items())
    if evidence.baseline:
        spans[None] = evidence.baseline
    summariser = Summariser(evidence)
    wanted: dict[int, set[str | None]] = collections.defaultdict(set)
    for name, (start, stop) in spans.items():
        places = np.flatnonzero((start - 1e-6 <= starts) & (starts + length <= stop + 1e-6))
        if not exact and len(places) > max(most, _READ_WHOLE):
            summariser.sampled[name] = most, len(places)
            places = _evenly(places, most)
        for place in places.tolist():
            wanted[place].add(name)
    others = (*CUMULATIVE, "dropped", "marker", *COVERAGE_TYPES)
    chosen = {int(ids[place]): place for place in wanted}
    rows = sorted([*chosen, *(row for row, _ in run._index(others))])
    for row, message in run._numbered(rows):
        names = wanted[chosen[row]] if row in chosen else {WHOLE}
        summariser.add(message, names, artefact=row in chosen and bool(marked[chosen[row]]))
        if WHOLE in names:
            take(message)
    for episode in run.episodes():
        summariser.add(episode)
    summary = summariser.summary()
    if thinned := len(run._index([THINNED])):
        summary.counts["windows left out because only their drive was kept"] = thinned
    return summary


def interictal_of(run: Run, length: float, exact: bool) -> tuple[InterictalTrends, float]:
    """Return the trends outside seizures and marked artefacts, and the share that was read."""
    ids, _ = _index(run, ["interictal"])
    chosen = ids if exact else _evenly(ids, _MOST_PERIODS)
    artefacts = artefact_spans(run.reviews())
    tally = InterictalTally(max(length / _ROWS, 1.0))
    for episode in run.episodes():
        tally.add(episode)
    for period in run._read(chosen.tolist()):
        tally.add(outside(period, artefacts))
    return tally.trends(), len(chosen) / len(ids) if len(ids) else 1.0
