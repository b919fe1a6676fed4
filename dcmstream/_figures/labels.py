"""Axes of channels and of time, on which no label can be taken for another's."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._core.description import described
from dcmstream._core.electrodes import arrange, short_names
from dcmstream._core.events import EPOCHS
from dcmstream._figures import GREEN, SMALLEST, SOFT, literal
from dcmstream._results.trends import Trends

Span = tuple[float, float]

_LONGEST = 28  # characters
_DAY = 86400
_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


def labels_of(channels: Sequence[str]) -> dict[str, str]:
    """Return each channel's short name, cut only if it is very long and stays unlike the rest."""
    whole = short_names(channels)
    cut = [literal(name, _LONGEST) for name in whole]
    shown = cut if len(set(cut)) == len(cut) else [literal(name, 200) for name in whole]
    return dict(zip(channels, shown, strict=True))


def points_of(axes: Axes) -> tuple[float, float]:
    """Return about how wide and high the axes will be once the figure is laid out."""
    place = axes.get_subplotspec()
    (width, height) = np.array(axes.figure.bbox.size) * 72 / axes.figure.dpi
    box = axes.get_position(original=True)
    share = 1.0 if place is None else 1.08  # a layout uses the default margins too
    return share * box.width * width, share * box.height * height


def _runs(channels: Sequence[str], fewest: int) -> Iterator[tuple[int, int, str]]:
    """Cut the electrodes into runs of at least `fewest` rows, and name each by its ends."""
    first = 0
    known = described(channels)
    for name, size in arrange(channels).electrodes:
        length = 2 ** math.ceil(math.log2(2 * fewest))
        edges = [*range(first, first + max(size - length // 2, 1), length), first + size]
        for start, stop in itertools.pairwise(edges):
            low, high = (known[channels[k]].numbers for k in (start, stop - 1))
            text = f"{name} {min(low)}–{max(high)}" if low and high else name
            yield start, stop, literal(text, _LONGEST) * (stop - start >= 0.8 * fewest)
        first += size


def name_channels(
    axes: Axes, sides: str, channels: Sequence[str], points: float, zone: Collection[str] = ()
) -> None:
    """Name the rows of an axis that is `points` long, and rule off the electrodes.

    Without room for every name, one would seem to belong to its neighbours' rows. So a run of rows
    is then ruled off, and named as a whole.
    """
    step = points / len(channels)
    if roomy := step >= SMALLEST:
        sizes = [size for _, size in arrange(channels).electrodes]
        edges = list(itertools.accumulate(sizes))[:-1]
        places = np.arange(len(channels), dtype=float)
        texts = list(labels_of(channels).values())
    else:
        starts, stops, names = zip(*_runs(channels, math.ceil(SMALLEST / step)), strict=True)
        edges = list(starts[1:])
        places = (np.add(starts, stops) - 1) / 2
        texts = list(names)
    for side in sides:
        axis, rule = (axes.xaxis, axes.axvline) if side == "x" else (axes.yaxis, axes.axhline)
        size = min(step, 8.0) if roomy else SMALLEST
        axis.set_ticks(places, texts, fontsize=size, rotation=90 * (side == "x"))
        axis.set_tick_params(length=2 * roomy)
        if not roomy:
            axis.set_ticks(np.array([0, *edges, len(channels)]) - 0.5, minor=True)
            axis.set_tick_params(which="minor", length=8)
        for edge in edges:
            rule(edge - 0.5, color=SOFT, linewidth=0.5)
    if roomy:
        mark_zone(axes, channels, zone)


def mark_zone(axes: Axes, channels: Sequence[str], zone: Collection[str]) -> None:
    """Colour the names on the y axis that are in the clinician's onset zone."""
    for text, name in zip(axes.get_yticklabels(), channels, strict=True):
        if name in zone:
            text.set(color=GREEN, fontweight="bold")


def add_legend(
    figure: Figure, given: Axes | None, handles: Sequence[Artist], labels: Sequence[str]
) -> None:
    """Put it at the right of our own figure, or else beside axes that a caller has given."""
    if given is None:
        figure.legend(handles, labels, loc="outside right upper", frameon=False)
    else:
        given.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def seconds_label(stream: str) -> str:
    if stream == EPOCHS:
        return "Seconds, with the epochs laid end to end"
    return "Seconds from the start of the recording"


def time_axis(axes: Axes, trends: Trends, span: Span) -> None:
    """Give seconds, as the flags of a command take them, and beneath them the clock if known."""
    axes.set(xlim=span, xlabel=seconds_label(trends.stream))
    if not (clock := trends.clock_at(sum(span) / 2)):
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
        return
    least = (span[1] - span[0]) / max(points_of(axes)[0] / 55, 2)
    step = next((s for s in _STEPS if s >= least), _DAY * math.ceil(least / _DAY))
    origin = clock.origin if step >= 60 else 0.0
    ticks = np.arange(math.ceil((span[0] + origin) / step) * step, span[1] + origin + 1e-6, step)
    texts = [
        f"{tick - origin:.0f}\n"
        + clock.text(tick - origin, "%Y-%m-%d" if origin and not tick % _DAY else "%H:%M:%S")
        for tick in ticks
    ]
    axes.set_xticks(ticks - origin, texts, fontsize=8)
    day = clock.text(span[0], "%Y-%m-%d")
    axes.set(xlim=span, xlabel=f"Seconds, and clock time ({clock.zone}) from {day}")
