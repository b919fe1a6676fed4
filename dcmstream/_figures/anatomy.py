"""Values and arrows on a chart of the channels: a head, electrodes or a brain."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from dcmstream._anatomy.layout import Chart
from dcmstream._core.arrays import Complexes
from dcmstream._figures import (
    DASHES,
    GREEN,
    INK,
    ORANGE,
    PAGE,
    RAMP,
    SMALLEST,
    SOFT,
    literal,
    new_figure,
)
from dcmstream._figures.labels import labels_of, points_of

Link = tuple[str, str]

_ROOM = 45  # points of a brain's chart, across, for each name
_SIDES = np.exp(1j * np.pi / 4 * np.array([0, 4, 2, 6, 1, 3, 5, 7]))
_HALO = [withStroke(linewidth=2, foreground="white")]
_KEY = 22  # points beneath a chart, for its scale of colours
_PITCH = 11.5  # points from contact to contact, at which their numbers fit
_MOST_GROWTH = 1.4  # of a dot, so that its tag fits
_FILLED = 0.75  # of its cell, that a chart takes up


def _bend(start: complex, end: complex, dots: Complexes, radius: float) -> complex:
    """Return a curve's control point: the nearest that clears the other dots, or crosses fewest.

    It lies to the right, so that the two arrows of a mutual pair part.
    """
    length = abs(end - start)
    middle = (start + end) / 2
    right = -1j * (end - start) / length if length else 1.0
    if length < 4 * radius:
        return middle + right * radius * (4 if length < 2.2 * radius else 3)
    bends = middle + right * (0.04 * length + radius * np.array([0.6, 1.5, 3, 4.5]))
    t = np.arange(1, 16)[:, None, None] / 16
    curves = (1 - t) ** 2 * start + 2 * t * (1 - t) * bends[:, None] + t**2 * end
    others = dots[(dots != start) & (dots != end)]
    return complex(bends[(abs(curves - others) < 1.1 * radius).any(axis=0).sum(axis=1).argmin()])


def _arrow(
    axes: Axes, dots: Complexes, ends: list[int], radius: float, dashed: bool, width: float
) -> None:
    start, end = dots[ends]
    if not np.isfinite(end - start):
        return
    bend = _bend(start, end, dots, radius)
    start, end = (point + radius * np.sign(bend - point) for point in (start, end))
    corners = [(point.real, point.imag) for point in (start, bend, end)]
    arrow = FancyArrowPatch(
        path=Path(corners, [Path.MOVETO, Path.CURVE3, Path.CURVE3]),
        arrowstyle="-|>",
        mutation_scale=4 + 4 * width,
        linewidth=0.8 if dashed else width,
        linestyle=DASHES if dashed else "-",
        color=SOFT if dashed else ORANGE,
        zorder=4,
    )
    axes.add_patch(arrow)


def _name(axes: Axes, chart: Chart, order: Sequence[int], scale: float) -> None:
    """Each name takes the nearest free place, with a line to it unless it is just under its dot.

    In a crowd only the leading channels are named, each in the view where it stands clearest.
    """
    every = chart.points @ [1, 1j]
    labels = list(labels_of(chart.channels).values())
    at = every[chart.clearest(), np.arange(len(labels))]
    few = chart.kind in ("head", "ring")
    size = float(np.clip(1.2 * chart.radius * scale, SMALLEST, 9))
    taken = [(point, 0.9 * chart.radius * (1 + 1j)) for point in every[np.isfinite(every)]]
    taken += [(complex(x, y), complex(2.2 * len(text), 4) / scale) for x, y, text, _ in chart.notes]
    options = [(-1j, 1.5)] * few + [
        (side, gap) for gap in (5, 12, 22, 34)[: 2 if few else 4] for side in _SIDES
    ]
    most = 80 if few else round(scale * (chart.box[2] - chart.box[0]) / _ROOM)
    for k in [k for k in order if np.isfinite(at[k])][:most]:
        half = complex(0.32 * len(labels[k]), 0.5) * size / scale
        for side, gap in options:
            end = at[k] + side * (chart.radius + gap / scale)
            middle = end + complex(half.real * round(side.real), half.imag * round(side.imag))
            apart = middle - np.array(taken)[:, 0]
            reach = half + np.array(taken)[:, 1]
            if ((abs(apart.real) >= reach.real) | (abs(apart.imag) >= reach.imag)).all():
                taken.append((middle, half))
                text = axes.text(middle.real, middle.imag, labels[k], ha="center", va="center")
                text.set(fontsize=size, zorder=5, path_effects=_HALO * (not few), in_layout=False)
                line = np.array([at[k] + side * chart.radius, end])
                axes.plot(line.real, line.imag, color=INK, linewidth=0.5 * (gap > 2), zorder=5)
                break


def _background(axes: Axes, chart: Chart, scale: float) -> None:
    for outline in chart.outlines:
        axes.plot(*outline.T, color=SOFT, linewidth=0.7, zorder=1)
    sizes = {"electrode": min(0.5 * scale, 10), "contact": min(0.45 * scale, 8), "side": SMALLEST}
    every = math.ceil(0.9 * _PITCH / scale)  # of the contacts' numbers, where all would not fit
    for x, y, text, style in chart.notes:
        if style != "contact" or int(text) % every == 0:
            note = axes.text(x, y, literal(text), va="center", ha="center")
            note.set(fontsize=max(sizes[style], SMALLEST), color=SOFT, in_layout=False)
            if style == "electrode":
                note.set(ha="right", color=INK, fontweight="bold")


def _with_legible_tags(chart: Chart, scale: float) -> Chart:
    """Grow the dots to hold their tags. If they would then meet, names go beside them instead."""
    needed = (0.32 * SMALLEST * max(map(len, chart.tags), default=0) + 0.7) / scale
    if needed > _MOST_GROWTH * chart.radius:
        return chart._replace(tags=())
    return chart._replace(radius=max(chart.radius, needed)) if chart.tags else chart


def chart_rows(chart: Chart, n: int, least: float = 0.0) -> tuple[list[Figure], list[Axes]]:
    """Return figures as wide as a page, with `n` cells that leave a chart room to be read.

    They are at `least` so many inches high.
    """
    left, bottom, right, top = chart.box
    if chart.kind == "electrodes":
        width = _PITCH * (right - left) / _FILLED / 72
        height = (_PITCH * (top - bottom) + _KEY) / _FILLED / 72
    else:
        width = height = 2.3 if chart.tags else 3.3
    across = int(np.clip(PAGE // width, 1, min(n or 1, 3)))
    height = float(np.clip(max(height, least), {1: 4.4, 2: 3.1}.get(across, 2.5), 7.5))
    figures = [new_figure(PAGE, height) for _ in range(0, n, across)]
    return figures, [figures[k // across].add_subplot(1, across, 1 + k % across) for k in range(n)]


def draw_chart(
    axes: Axes,
    chart: Chart,
    values: Mapping[str, float | None],
    top: float,
    arrows: Sequence[Link] = (),
    dashed: Iterable[Link] = (),
    zone: Collection[str] = (),
) -> None:
    """Colour each channel by its value, from 0 to `top`. Those in `zone` get a green rim."""
    if chart.kind == "ring":
        chart = chart._replace(box=(-1.5, -1.3, 1.5, 1.3))
    (left, bottom, right, high) = chart.box
    (width, height) = points_of(axes)
    scale = min(
        width / (right - left), (0.9 * height - _KEY / 2) / (high - bottom)
    )  # points to a unit
    chart = _with_legible_tags(chart, scale)
    shares = np.array([values.get(name) for name in chart.channels], float) / top
    order = np.argsort(-np.nan_to_num(shares, nan=-np.inf), kind="stable")
    index = {name: k for k, name in enumerate(chart.channels)}
    inside = np.array([name in zone for name in chart.channels])
    _background(axes, chart, scale)
    for view in chart.points:
        drawn = order[np.isfinite(view[order, 0])][::-1]
        across = np.full(len(drawn), 2 * chart.radius)
        dots = EllipseCollection(
            across,
            across,
            0 * across,
            units="xy",
            offsets=view[drawn],
            offset_transform=axes.transData,
            facecolors=RAMP(shares[drawn].clip(0, 1)),
            edgecolors=np.where(inside[drawn], GREEN, SOFT).tolist(),
            linewidths=np.where(inside[drawn], np.clip(chart.radius * scale / 3.5, 0.8, 2), 0.4),
            zorder=2,
        )
        axes.add_collection(dots)
        stroke = 0.7 if len(arrows) > 30 or chart.radius * scale < 4 else 1.3
        for links, doubtful in ((dashed, True), (arrows, False)):
            for link in links:
                ends = [index[name] for name in link]
                _arrow(axes, view @ [1, 1j], ends, chart.radius, doubtful, stroke)
        if chart.tags:
            for (x, y), tag, share in zip(view, chart.tags, shares, strict=True):
                fitting = np.clip(
                    chart.radius * scale * min(1.1, 2.9 / (len(tag) or 1)), SMALLEST, 10
                )
                text = axes.text(
                    x, y, literal(tag), fontsize=fitting, ha="center", va="center_baseline"
                )
                text.set(color="white" if share > 0.55 else INK, zorder=3, in_layout=False)
    if not chart.tags:
        linked = [index[name] for link in arrows for name in link]
        _name(axes, chart, list(dict.fromkeys([*linked, *order.tolist()])), scale)
    axes.set(xlim=(left, right), ylim=(bottom, high), aspect="equal")
    axes.set_axis_off()


def draw_key(axes: Axes, top: float, label: str) -> None:
    """Put the scale of a chart's colours beneath it."""
    (bottom, high) = axes.get_ylim()
    share = min(_KEY / points_of(axes)[1], 0.3)
    axes.set_ylim(bottom - (high - bottom) * share / (1 - share), high)
    place = axes.inset_axes((0.45, 0.6 * share, 0.4, 0.2 * share), in_layout=False)
    colours = ScalarMappable(Normalize(0, top), RAMP)
    bar = axes.figure.colorbar(colours, cax=place, orientation="horizontal", ticks=[0, top])
    bar.ax.set_xticklabels(["0", f"{top:.2g}"], fontsize=7)
    bar.ax.tick_params(length=1, pad=1)
    bar.ax.set_ylabel(label, rotation=0, ha="right", va="center", fontsize=7)
