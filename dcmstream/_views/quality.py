"""What went wrong in a run: its counts, and their section of the report."""

import collections
import itertools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from dcmstream._core.electrodes import short_names
from dcmstream._core.events import OK
from dcmstream._core.messages.base import Dropped, GapMessage, Message, Status
from dcmstream._core.messages.coverage import Examined
from dcmstream._core.messages.fitted import Fitted
from dcmstream._results.trends import Trends, thin_markers
from dcmstream._views.markup import MOST_LISTED, Markup, columns, listing, section, table, unbroken

_TEXT = operator.methodcaller("describe")


@dataclass
class Found:
    """One kind of artefact over a run."""

    first: float  # s
    n_windows: int = 0
    channels: collections.Counter[str] = field(default_factory=collections.Counter)


class Quality:
    def __init__(self) -> None:
        self.counts = collections.Counter({"Results": 0, "Dropped windows": 0, "Gaps": 0})
        self.faults: collections.Counter[tuple[str, str]] = collections.Counter()  # in windows
        self.artefacts: dict[str, Found] = {}
        self.status: Status | None = None
        self.n_markers = 0

    def _add_result(self, result: Fitted) -> None:
        self.counts.update({"Results": 1, **result._tally()})
        if result.bridged:
            self.counts["Results with samples bridged"] += 1
        network = result.network()
        states = zip(network.channels, network.status, strict=True)
        self.faults.update(state for state in states if state[1] != OK)
        for text, alike in itertools.groupby(sorted(result._artefacts(), key=_TEXT), _TEXT):
            found = self.artefacts.setdefault(text, Found(result.t_start))
            found.n_windows += 1
            found.channels.update(name for artefact in alike for name in artefact.channels)

    def add(self, message: Message) -> None:
        self.n_markers += message.type == "marker"
        if isinstance(message, Fitted):
            self._add_result(message)
        elif isinstance(message, Dropped | GapMessage):
            self.counts["Gaps" if message.type == "gap" else "Dropped windows"] += 1
        elif isinstance(message, Status):
            self.status = message


def _leaders(counts: collections.Counter[str]) -> str:
    more = f" and {len(counts) - 3} more" * (len(counts) > 3)
    return ", ".join(short_names([name for name, _ in counts.most_common(3)])) + more


def quality_section(
    quality: Quality,
    trends: Trends,
    examined: Examined,
    more: Sequence[tuple[str, int]],
    sampled: bool,
    label: Callable[[str], str],
) -> Markup:
    """`more` are further counts."""

    def when(seconds: float) -> Markup:
        return unbroken(trends.when(seconds))

    left_out = list(quality.status.left_out.items()) if quality.status else []
    faults = [(label(name), fault, n) for (name, fault), n in quality.faults.most_common()]
    artefacts = [
        (text, when(found.first), found.n_windows, _leaders(found.channels))
        for text, found in sorted(quality.artefacts.items(), key=lambda x: -x[1].n_windows)
    ]
    holes = [
        (when(hole.t_start), when(hole.t_end), f"{hole.kind}: {hole.reason}")
        for hole in sorted(trends.holes, key=lambda hole: hole.t_start - hole.t_end)
    ]
    longest = sorted(examined.lapses(), key=lambda lapse: lapse[0] - lapse[1])
    lapses = [(when(start), when(stop), why) for start, stop, why in longest]
    markers = [(when(m.time), m.label) for m in thin_markers(trends.markers, MOST_LISTED)]
    sample = ", of results in the sample" * sampled
    tables = (
        table(f"Counts{sample}", (), [*quality.counts.items(), *more]),
        listing(f"Bad channels{sample}", ("channel", "fault", "windows"), faults),
        listing("Left out", ("channel", "reason"), left_out),
        table("Missing results, the longest first", ("from", "to", "reason"), holes[:MOST_LISTED]),
        listing("Not examined for episodes", ("from", "to", "detector"), lapses),
        listing("Markers", ("time", "label"), markers, quality.n_markers),
    )
    return section(
        "Data quality",
        columns(*tables),
        listing(f"Artefacts{sample}", ("what", "first at", "windows", "mostly on"), artefacts),
    )
