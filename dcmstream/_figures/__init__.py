"""What the matplotlib figures share. They use no pyplot, so they need no display."""

import itertools
from collections.abc import Sequence

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._core.electrodes import arrange
from dcmstream._core.text import printable

COLOURS = BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#c45500", "#00805e", "#a8508a"
INK, SOFT = "#17212b", "#566370"
GREY = "#b5b5b5"  # what the data did not decide
RAMP = mpl.colormaps["Blues"].with_extremes(bad=GREY)
LEAST_DRIVE = 0.02  # the top of every scale of drive is at least this, so noise stays small

_LONGEST = 40  # characters of a label


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def literal(text: str, longest: int = _LONGEST) -> str:
    """Shorten a name from a recording, and keep matplotlib from reading it as a formula."""
    shown = printable(text)
    return (shown if len(shown) <= longest else f"{shown[: longest - 4]}…{shown[-3:]}").replace(
        "$", r"\$"
    )


def name_channels(axes: Axes, sides: str, channels: Sequence[str], most: int) -> None:
    """Name about `most` channels on the "x" or "y" axis or both, and rule off the electrodes."""
    sizes = [size for _, size in arrange(channels).electrodes]
    edges, apart = [0, *itertools.accumulate(sizes)], -(-len(channels) // most)
    named: list[int] = []
    for first, last in itertools.pairwise(edges):
        if not named or first - named[-1] >= apart:
            named += range(first, max(last - apart, first) + 1, apart)
    labels = [literal(channels[k], 12) for k in named]
    for side in sides:
        axis, rule = (axes.xaxis, axes.axvline) if side == "x" else (axes.yaxis, axes.axhline)
        axis.set_ticks(named, labels, fontsize=8, rotation=90 * (side == "x"))
        for edge in edges[1:-1]:
            rule(edge - 0.5, color=SOFT, linewidth=0.5)
