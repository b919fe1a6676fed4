"""Figures over time: every channel's drive, and some channels' synaptic parameters."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from dcmstream._core.arrays import Floats
from dcmstream._core.electrodes import arrange
from dcmstream._core.messages.episode import Episode
from dcmstream._core.network import least_drive
from dcmstream._figures import (
    COLOURS,
    GREY,
    INK,
    ORANGE,
    PAGE,
    RAMP,
    SOFT,
    Place,
    literal,
    panels,
)
from dcmstream._figures.labels import (
    Span,
    add_legend,
    labels_of,
    name_channels,
    points_of,
    time_axis,
)
from dcmstream._results.tracks import Tracks
from dcmstream._results.trends import Trends, are_rare, thin_holes, thin_markers

ONSET = "#c2185b"

_COLUMNS = 1200  # of the image of drive
_POINTS = 400  # of a trajectory
_MOST_MARKED = 200
_LONG = 600.0  # s; over more than this, a marker's line would hide what it marks


def onsets_of(episodes: Iterable[Episode]) -> dict[str, Span]:
    return {
        f"episode {episode.episode}": episode.span for episode in episodes if not episode.rejected
    }


def mark_events(
    axes: Axes, trends: Trends, span: Span, *, named: bool, onsets: Mapping[str, Span] | None = None
) -> None:
    """Labels take the first of three lines that has room: episodes first, then rare markers."""
    markers = [marker for marker in trends.markers if span[0] <= marker.time <= span[1]]
    markers = thin_markers(markers, _MOST_MARKED)
    place = axes.get_xaxis_transform()
    by_rarity = sorted(zip(markers, are_rare(markers), strict=True), key=lambda m: not m[1])
    notes = [(m.time, literal(m.label, 28), ORANGE if named else SOFT) for m, _ in by_rarity]
    for label, (start, stop) in reversed([*(onsets or {}).items()]):
        notes[:0] = [(start, label, ONSET)] * bool(span[0] <= start <= span[1])
        if (width := min(stop, span[1]) - max(start, span[0])) > 0:
            bar = [max(start, span[0]), max(start, span[0]) + width]
            above = place + ScaledTranslation(0, 1 / 72, axes.figure.dpi_scale_trans)
            (line,) = axes.plot(bar, [1, 1], transform=above, scaley=False, clip_on=False)
            line.set(color=ONSET, linewidth=2, solid_capstyle="butt")
    lines: list[list[Span]] = [[], [], []]
    foot = 0.97 if span[1] - span[0] > _LONG else 0.0
    letter = 5 / points_of(axes)[0]
    for time, text, colour in notes:
        axes.axvline(
            time, foot, color=colour, linewidth=1.2 if colour == ONSET else 0.4 + named / 2
        )
        share = (time - span[0]) / (span[1] - span[0])
        end = share + letter * (len(text) + 2)
        free = [all(end <= left or right <= share for left, right in line) for line in lines]
        if named and any(free):
            lines[row := free.index(True)].append((share, end))
            axes.annotate(
                f"▾{text}",
                (time, 1),
                (-2, 4 + 9 * row),
                xycoords=place,
                textcoords="offset points",
                fontsize=7.5,
                color=ONSET if colour == ONSET else INK,
            )
    holes = [hole for hole in trends.holes if span[0] <= hole.t_end and hole.t_start <= span[1]]
    bars = [(hole.t_start, hole.t_end - hole.t_start) for hole in thin_holes(holes, _POINTS)]
    axes.broken_barh(
        bars, (0, 1), transform=place, facecolor="white", edgecolor=SOFT, hatch="///", linewidth=0
    )
    axes.broken_barh(bars, (0, 0.015), transform=place, color=INK, linewidth=1)  # however narrow


def share_time(cells: list[Axes], trends: Trends, span: Span) -> None:
    for axes in cells[:-1]:
        if not axes.get_shared_x_axes().joined(axes, cells[-1]):
            axes.sharex(cells[-1])
        axes.tick_params(labelbottom=False)
    time_axis(cells[-1], trends, span)


def _draw_epochs(axes: Axes, epochs: Mapping[str, Span], span: Span) -> None:
    for row, (start, stop) in enumerate(epochs.values()):
        axes.barh(row, stop - start, 0.6, start, color=SOFT)
    axes.set_yticks(range(len(epochs)), [literal(name, 24) for name in epochs], fontsize=8)
    axes.set(xlim=span, ylim=(len(epochs) - 0.5, -0.5))
    axes.spines[["top", "right", "left"]].set_visible(False)


def drive_figure(
    trends: Trends,
    span: Span,
    epochs: Mapping[str, Span],
    episodes: Iterable[Episode] = (),
    zone: Collection[str] = (),
    *,
    part: slice = slice(None),
    ax: Place = None,
) -> Figure:
    """`part` chooses among the channels, and leaves the colours as they are for all."""
    names = list(trends.drive.columns)
    channels = [names[k] for k in arrange(names).order]
    rows = trends.drive.between(*span, channels, _COLUMNS)
    image = np.full((len(channels), _COLUMNS), np.nan)
    edges = (np.array([rows.t_start, rows.t_end]).T - span[0]) * _COLUMNS / (span[1] - span[0])
    for (first, last), values in zip(edges, rows.values, strict=True):
        image[:, max(math.floor(first), 0) : math.ceil(last)] = values[:, None]
    top = np.fmax.reduce(image.ravel(), initial=least_drive(len(channels)))
    image = image[part]
    channels = channels[part]
    n = len(channels)  # up to 128, the figure grows so that every row has its name
    heights = [max(float(np.clip(0.2 * n, 1.2, 5.5)), 0.1 * min(n, 128)), 0.18 * len(epochs)]
    down = 1 + bool(epochs)
    figure, cells = panels(ax, (PAGE, sum(heights) + 1.2), (down, 1), height_ratios=heights[:down])
    drawn = cells[0].imshow(
        image,
        cmap=RAMP,
        vmin=0,
        vmax=top,
        extent=(*span, len(channels) - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    key = cells[0].inset_axes((1.01, max(1 - 3 / heights[0], 0), 0.012, min(3 / heights[0], 1)))
    figure.colorbar(drawn, label="Drive", cax=key)
    room = 72 * heights[0] if ax is None else points_of(cells[0])[1]
    name_channels(cells[0], "y", channels, room, zone)
    mark_events(cells[0], trends, span, named=True, onsets=onsets_of(episodes))
    if epochs:
        _draw_epochs(cells[1], epochs, span)
    share_time(cells, trends, span)
    return figure


def _broken(trends: Trends, t_start: Floats, t_end: Floats, *columns: Floats) -> list[Floats]:
    """Return times and values, with NaN put in wherever results are missing."""
    middles = (t_start + t_end) / 2
    breaks = np.unique(np.searchsorted(middles, [hole.t_start for hole in trends.holes]))
    return [np.insert(values, breaks, np.nan) for values in (middles, *columns)]


def parameters_figure(
    trends: Trends, tracks: Tracks, channels: Sequence[str], span: Span, *, ax: Place = None
) -> Figure:
    found = {name: track for name in channels if (track := tracks.of(name, *span, _POINTS))}
    tracked = any(track.surprise is not None for track in found.values())
    titles = [name.replace("_", " ") for name in tracks.shown] + ["surprise"] * tracked
    figure, cells = panels(ax, (PAGE, len(titles) + 0.9), (len(titles), 1))
    handles = []
    for track, colour in zip(found.values(), itertools.cycle(COLOURS)):
        style: dict[str, Any] = {"color": colour, "marker": ".", "markersize": 3, "linewidth": 1.2}
        for k, axes in zip(map(track.parameters.index, track.shown), cells, strict=False):
            columns = (column[:, k] for column in (track.value, track.low, track.high))
            times, value, low, high, sound = _broken(
                trends, track.t_start, track.t_end, *columns, (~track.doubtful[:, k]).astype(float)
            )
            if track.doubtful[:, k].any():
                axes.fill_between(times, low, high, color=GREY, alpha=0.15, linewidth=0)
                axes.plot(times, value, **style)[0].set(color=GREY, zorder=1)
            axes.fill_between(times, low, high, sound == 1, color=colour, alpha=0.15, linewidth=0)
            (line,) = axes.plot(times, np.where(sound == 1, value, np.nan), **style)
        handles.append(line)
        if track.surprise is not None:
            cells[-1].plot(*_broken(trends, track.t_start, track.t_end, track.surprise), **style)
    for axes, title in zip(cells, titles, strict=True):
        axes.set_ylabel(title.replace(" ", "\n", 1), color=INK, fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        mark_events(axes, trends, span, named=axes is cells[0])
    share_time(cells, trends, span)
    figure.align_ylabels(cells)
    labels = list(labels_of(list(found)).values())
    if any(track.doubtful.any() for track in found.values()):
        handles = [*handles, Line2D([], [], color=GREY)]
        labels = [*labels, "prior or misfit"]
    add_legend(figure, cells[0] if ax is not None else None, handles, labels)
    return figure
