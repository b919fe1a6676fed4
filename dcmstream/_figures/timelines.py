"""Figures over time: every channel's drive, and some channels' synaptic parameters."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dcmstream._core.arrays import Floats
from dcmstream._core.electrodes import arrange
from dcmstream._figures import (
    COLOURS,
    GREY,
    INK,
    LEAST_DRIVE,
    ORANGE,
    RAMP,
    SOFT,
    literal,
    name_channels,
    new_figure,
)
from dcmstream._stages.tracks import Tracks
from dcmstream._stages.trends import Trends, are_rare, thin_holes, thin_markers

Span = tuple[float, float]

_COLUMNS = 1200  # of the image of drive
_POINTS = 400  # of a trajectory
_MOST_MARKED = 200
_LONG = 600.0  # s; over more than this, a marker's line would hide what it marks
_DAY = 86400
_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


def _time_axis(axes: Axes, trends: Trends, span: Span) -> None:
    axes.set(xlim=span, xlabel="Seconds from the start of the recording")
    if clock := trends.clock_at(sum(span) / 2):
        least = (span[1] - span[0]) / 8
        step = next((s for s in _STEPS if s >= least), _DAY * math.ceil(least / _DAY))
        first = math.ceil((span[0] + clock.origin) / step) * step
        ticks = np.arange(first, span[1] + clock.origin, step)
        forms = ["%H:%M:%S" if tick % _DAY else "%Y-%m-%d" for tick in ticks]
        axes.set_xticks(ticks - clock.origin, list(map(clock.text, ticks - clock.origin, forms)))
        axes.set_xlabel(f"Clock time ({clock.zone}), from {clock.text(span[0], '%Y-%m-%d')}")


def _mark(axes: Axes, trends: Trends, span: Span, *, named: bool) -> None:
    """Labels take the first of three lines that has room, and rare ones choose first."""
    markers = [marker for marker in trends.markers if span[0] <= marker.time <= span[1]]
    markers, place = thin_markers(markers, _MOST_MARKED), axes.get_xaxis_transform()
    lines: list[list[Span]] = [[], [], []]
    foot = 0.97 if span[1] - span[0] > _LONG else 0.0
    for marker, _ in sorted(zip(markers, are_rare(markers), strict=True), key=lambda m: not m[1]):
        axes.axvline(marker.time, foot, color=ORANGE if named else SOFT, linewidth=0.4 + named / 2)
        share, text = (marker.time - span[0]) / (span[1] - span[0]), literal(marker.label, 28)
        end = share + 0.009 * (len(text) + 2)
        free = [all(end <= left or right <= share for left, right in line) for line in lines]
        if named and any(free):
            lines[row := free.index(True)].append((share, end))
            axes.annotate(
                f"▾{text}",
                (marker.time, 1),
                (-2, 2 + 9 * row),
                xycoords=place,
                textcoords="offset points",
                fontsize=7.5,
            )
    holes = [hole for hole in trends.holes if span[0] <= hole.t_end and hole.t_start <= span[1]]
    bars = [(hole.t_start, hole.t_end - hole.t_start) for hole in thin_holes(holes, _POINTS)]
    axes.broken_barh(
        bars, (0, 1), transform=place, facecolor="white", edgecolor=SOFT, hatch="///", linewidth=0
    )
    axes.broken_barh(bars, (0, 0.015), transform=place, color=INK, linewidth=1)  # however narrow


def _draw_epochs(axes: Axes, epochs: Mapping[str, Span], span: Span) -> None:
    for row, (start, stop) in enumerate(epochs.values()):
        axes.barh(row, stop - start, 0.6, start, color=SOFT)
    axes.set_yticks(range(len(epochs)), [literal(name, 12) for name in epochs], fontsize=8)
    axes.set(xlim=span, ylim=(len(epochs) - 0.5, -0.5))
    axes.spines[["top", "right", "left"]].set_visible(False)


def drive_figure(trends: Trends, span: Span, epochs: Mapping[str, Span]) -> Figure:
    names = list(trends.drive.columns)
    channels = [names[k] for k in arrange(names).order]
    rows = trends.drive.between(*span, channels, _COLUMNS)
    image = np.full((len(channels), _COLUMNS), np.nan)
    edges = (np.array([rows.t_start, rows.t_end]).T - span[0]) * _COLUMNS / (span[1] - span[0])
    for (first, last), values in zip(edges, rows.values, strict=True):
        image[:, max(math.floor(first), 0) : math.ceil(last)] = values[:, None]
    heights = [float(np.clip(0.2 * len(channels), 1.2, 5.5)), 0.18 * len(epochs)]
    figure = new_figure(10, sum(heights) + 1.1)
    panels = figure.subplots(
        1 + bool(epochs), sharex=True, squeeze=False, height_ratios=heights[: 1 + bool(epochs)]
    )[:, 0]
    drawn = panels[0].imshow(
        image,
        cmap=RAMP,
        vmin=0,
        vmax=np.fmax.reduce(image.ravel(), initial=LEAST_DRIVE),
        extent=(*span, len(channels) - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    figure.colorbar(drawn, label="Drive", pad=0.01, aspect=8 * heights[0])
    name_channels(panels[0], "y", channels, 44)
    _mark(panels[0], trends, span, named=True)
    if epochs:
        _draw_epochs(panels[1], epochs, span)
    _time_axis(panels[-1], trends, span)
    return figure


def _broken(trends: Trends, t_start: Floats, t_end: Floats, *columns: Floats) -> list[Floats]:
    """Return times and values, with NaN put in wherever results are missing."""
    middles = (t_start + t_end) / 2
    breaks = np.unique(np.searchsorted(middles, [hole.t_start for hole in trends.holes]))
    return [np.insert(values, breaks, np.nan) for values in (middles, *columns)]


def parameters_figure(
    trends: Trends, tracks: Tracks, channels: Sequence[str], span: Span
) -> Figure:
    found = {name: track for name in channels if (track := tracks.of(name, *span, _POINTS))}
    tracked = any(track.surprise is not None for track in found.values())
    titles = [name.replace("_", " ") for name in tracks.parameters] + ["surprise"] * tracked
    figure = new_figure(10, 1.15 * len(titles) + 0.8)
    panels = figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0]
    handles = []
    for track, colour in zip(found.values(), itertools.cycle(COLOURS)):
        style = {"color": colour, "marker": ".", "markersize": 3, "linewidth": 1.2}
        for k, axes in enumerate(panels[: len(track.parameters)]):
            columns = (column[:, k] for column in (track.value, track.low, track.high))
            times, value, low, high, sound = _broken(
                trends, track.t_start, track.t_end, *columns, (~track.doubtful[:, k]).astype(float)
            )
            if track.doubtful[:, k].any():
                axes.fill_between(times, low, high, color=GREY, alpha=0.15, linewidth=0)
                axes.plot(times, value, **style | {"color": GREY, "zorder": 1})
            axes.fill_between(times, low, high, sound == 1, color=colour, alpha=0.15, linewidth=0)
            (line,) = axes.plot(times, np.where(sound == 1, value, np.nan), **style)
        handles.append(line)
        if track.surprise is not None:
            panels[-1].plot(*_broken(trends, track.t_start, track.t_end, track.surprise), **style)
    for axes, title in zip(panels, titles, strict=True):
        axes.set_ylabel(title.replace(" ", "\n", 1), color=INK, fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        _mark(axes, trends, span, named=axes is panels[0])
    _time_axis(panels[-1], trends, span)
    figure.align_ylabels()
    labels = list(map(literal, found))
    if any(track.doubtful.any() for track in found.values()):
        handles, labels = [*handles, Line2D([], [], color=GREY)], [*labels, "prior or misfit"]
    figure.legend(handles, labels, loc="outside right upper", frameon=False)
    return figure
