"""Traces in lanes, negative up, and one channel's spectrogram."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dcmstream._figures import INK, SMALLEST
from dcmstream._figures.labels import Span, labels_of, mark_zone, points_of, time_axis
from dcmstream._figures.timelines import ONSET, mark_events
from dcmstream._results.trends import Trends
from dcmstream._review.page import Flag, Page, Spectrogram

_REACH, _BAD_REACH = 3, 0.5  # lanes from its own, beyond which a trace, or a bad one, is cut off
_FLAGGED = "#ffe49a"
_LIMIT = 30  # dB at either end of a spectrogram's colours
_TICKS = (4, 13, 30, 60, 100)


def _scale_bar(axes: Axes, n: int, lane: float, spacing: float, unit: str) -> None:
    lanes = next((k for k in (1, 2) if k * lane >= 12), 5)
    place = axes.get_yaxis_transform()
    axes.plot([1.008, 1.008], [n, n - lanes], transform=place, color=INK, clip_on=False)
    text = f"{lanes * spacing:g} {unit}, negative up"
    axes.text(1.016, n, text, transform=place, rotation=90, va="bottom", fontsize=7.5)


def draw_traces(
    axes: Axes,
    page: Page,
    channels: Sequence[str],
    trends: Trends,
    *,
    spacing: float | None = None,
    flags: Sequence[Flag] = (),
    onsets: Mapping[str, Span] | None = None,
    joined: Iterable[tuple[str, float]] = (),
    zone: Collection[str] = (),
) -> None:
    """`spacing` is from one trace to the next, in the page's unit."""
    rows = [page.channels.index(name) for name in channels]
    times = page.times
    n = len(channels)
    spacing = spacing or page.spacing(channels, flags)
    span = (times[0], times[-1])
    lanes = {name: k for k, name in enumerate(channels)}
    heights = (page.data[rows] / spacing).clip(-_REACH, _REACH)
    for flag in flags:
        if marked := [lanes[name] for name in flag.channels if name in lanes]:
            axes.barh(marked, flag.t_end - flag.t_start, 1, flag.t_start, color=_FLAGGED, zorder=0)
            during = slice(*np.searchsorted(times, [flag.t_start, flag.t_end]))
            reach = _BAD_REACH if flag.lasting else _REACH
            heights[marked, during] = heights[marked, during].clip(-reach, reach)
    heights += np.arange(n)[:, None]
    lines = [np.column_stack([times, height]) for height in heights]
    axes.add_collection(
        LineCollection(lines, colors=[INK, "#1c4f82"], linewidths=0.45, rasterized=True)
    )
    if span[1] - span[0] <= 60:
        seconds = range(math.ceil(span[0]), math.floor(span[1]) + 1)
        axes.vlines(seconds, -1, n, color="0.85", linewidth=0.5, zorder=0)
    lane = points_of(axes)[1] / (n + 1)
    marks = np.array([(time, lanes[name]) for name, time in joined if name in lanes]).reshape(-1, 2)
    axes.plot(*marks.T, ls="", marker=5, color=ONSET, markersize=float(np.clip(0.6 * lane, 4, 7)))
    labels = labels_of(page.channels)
    axes.set_yticks(
        range(n), [labels[name] for name in channels], fontsize=np.clip(lane, SMALLEST, 8)
    )
    axes.tick_params(axis="y", length=0)
    mark_zone(axes, channels, zone)
    _scale_bar(axes, n, lane, spacing, page.unit)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    axes.text(
        0.003, 0.003, page.caption, transform=axes.transAxes, va="bottom", fontsize=7, bbox=backing
    )
    mark_events(axes, trends, span, named=True, onsets=onsets)
    time_axis(axes, trends, span)
    axes.set_ylim(n + SMALLEST / lane, -1)  # with room for the caption
    axes.spines[["top", "right", "left"]].set_visible(False)


def draw_spectrogram(
    axes: Axes, power: Spectrogram, label: str, trends: Trends, span: Span
) -> None:
    """The axis goes as the square root of frequency, so that both theta and gamma have room."""
    mesh = axes.pcolormesh(
        power.times, power.freqs, power.decibels, cmap="RdBu_r", vmin=-_LIMIT, vmax=_LIMIT
    )
    mesh.set_rasterized(True)
    axes.set_yscale("function", functions=(lambda freq: np.sqrt(abs(freq)), np.square))
    axes.set(facecolor="0.85", ylabel="Hz")
    axes.set_yticks(_TICKS, list(map(str, _TICKS)), fontsize=8)
    axes.set_ylim(1.5, power.freqs[-1])
    axes.minorticks_off()
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.006, 0, 0.01, 1)), ticks=[-20, 0, 20])
    bar.ax.tick_params(labelsize=7, length=1, pad=1)
    against = "the time before the onset" if power.relative else "its median"
    axes.set_title(f"Power of {label} in dB, against {against}", fontsize=10, loc="left")
    time_axis(axes, trends, span)
