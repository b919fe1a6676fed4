"""Figures for a reader of EEG: a page of traces, an episode, and a network on its anatomy."""

import math
import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._anatomy.layout import Chart
from dcmstream._core.errors import InputError
from dcmstream._core.messages.episode import Episode, distinct_seizures
from dcmstream._core.network import MOST_ARROWS, Network, least_drive
from dcmstream._figures import BLUE, PAGE, SOFT, Place, panels
from dcmstream._figures.anatomy import chart_rows, draw_chart, draw_key
from dcmstream._figures.labels import Span, labels_of, mark_zone
from dcmstream._figures.networks import draw_graph, graph_title
from dcmstream._figures.timelines import mark_events, onsets_of
from dcmstream._figures.traces import draw_spectrogram, draw_traces
from dcmstream._review.findings import SHOWN, first_to_join, spans_of
from dcmstream._review.page import spectrogram
from dcmstream._review.record import Record

_LONGEST = 600.0  # s of a page
_MOST_TRACES = 32
_MOST_RANKED = 10


def _joined(episodes: Iterable[Episode]) -> list[tuple[str, float]]:
    times = (pair for e in episodes for pair in zip(e.channels, e.recruited, strict=True))
    return [(name, time) for name, time in times if time is not None]


def draw_anatomy(
    axes: Axes,
    network: Network,
    chart: Chart,
    top: float = 0.0,
    zone: Collection[str] = (),
) -> None:
    """The colours end at a drive of `top`, or at the largest there is."""
    if chart.kind == "ring":
        return draw_graph(axes, network, top)
    names = network.channels
    top = float(np.fmax.reduce(network.drive, initial=max(top, least_drive(len(names)))))
    arrows, dashed = (
        [(names[a], names[b]) for a, b in links[:MOST_ARROWS]]
        for links in (network.arrows(), network.dashed())
    )
    draw_chart(axes, chart, dict(zip(names, network.drive, strict=True)), top, arrows, dashed, zone)
    draw_key(axes, top, "Drive")
    axes.set_title(graph_title(network), fontsize=10)


def anatomy_figure(
    record: Record, network: Network, kind: str | None = None, *, ax: Place = None
) -> Figure:
    chart = record.chart(network.channels, kind)
    figure, (axes,) = panels(ax, (7, 6))
    draw_anatomy(axes, network, chart, zone=record.zone)
    caption = textwrap.fill(chart.caption, 90)
    axes.text(0.5, 0, caption, transform=axes.transAxes, ha="center", va="top", size=7)
    return figure


def eeg_figure(
    record: Record,
    span: Span,
    episodes: Sequence[Episode] = (),
    *,
    spacing: float | None = None,
    ax: Place = None,
    **filters: Any,
) -> Figure:
    if not (span[0] < span[1] <= span[0] + _LONGEST and (spacing is None or spacing > 0)):
        raise InputError(
            f"A page must last more than 0 and at most {_LONGEST:g} s, with a spacing above 0; "
            f"got {span[0]:g} to {span[1]:g} s and {spacing}."
        )
    if (page := record.page(span, **filters)) is None:
        raise InputError(
            f"These results hold no signals from {span[0]:g} to {span[1]:g} s. Choose another time."
        )
    n = len(page.channels)
    figure, (axes,) = panels(ax, (10, 1.2 + n * float(np.clip(8 / n, 0.11, 0.45))))
    marks: dict[str, Any] = {"flags": record.flags(span), "onsets": onsets_of(episodes)}
    marks |= {"joined": _joined(distinct_seizures(episodes)), "zone": record.zone}
    draw_traces(axes, page, page.channels, record.trends, spacing=spacing, **marks)
    return figure


def draw_scores(axes: Axes, episode: Episode, chart: Chart, zone: Collection[str] = ()) -> None:
    scores = dict(zip(episode.channels, episode.onset_score, strict=True))
    top = max([1.0, *filter(None, episode.onset_score)])
    draw_chart(axes, chart, scores, top, zone=zone)
    draw_key(axes, top, "Onset score")


def _draw_ranking(axes: Axes, episode: Episode, zone: Collection[str]) -> None:
    names = episode.ranking()[:_MOST_RANKED]
    labels = labels_of(episode.channels)
    for row, k in enumerate(map(episode.channels.index, names)):
        score = episode.onset_score[k] or 0.0
        joined = episode.recruited[k]
        axes.barh(row, max(score, 0), 0.7, color=BLUE, alpha=0.35)
        ranks = episode.rank_interval[k] if episode.rank_interval else None
        facts = [f"{score:z.2f}"]
        facts += [f"rank {'–'.join(map(str, dict.fromkeys(ranks)))}"] if ranks else []
        facts += ["no rise" if joined is None else f"{round(joined, 2):.10g} s"]
        facts += filter(None, episode.band[k : k + 1])
        text = axes.annotate(", ".join(facts), (0, row), (3, 0), textcoords="offset points")
        text.set(fontsize=7.5, va="center", in_layout=False)
    axes.set_yticks(range(len(names)), [labels[name] for name in names], fontsize=8)
    mark_zone(axes, names, zone)
    axes.set_ylim(max(len(names), 4) - 0.5, -0.5)
    axes.tick_params(labelsize=7)
    axes.set_title("Onset score, rank (90%),\nwhen it joined, and in what band", fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_stages(cells: list[Axes], episode: Episode, chart: Chart, zone: Collection[str]) -> None:
    names = episode.channels
    drives = (drive or 0 for stage in episode.stages for drive in stage.drive)
    top = max([least_drive(len(names)), *drives])
    for axes, stage in zip(cells, episode.stages, strict=True):
        links = [(names[a], names[b]) for a, b in stage.standing()]
        draw_chart(axes, chart, dict(zip(names, stage.drive, strict=True)), top, links, zone=zone)
        draw_key(axes, top, "Drive")
        span = f"{stage.t_start:.10g} to {stage.t_end:.10g} s"
        axes.set_title(f"{stage.name.capitalize()}, {span}\n{stage.describe()}", fontsize=9)


def _draw_signals(cells: list[Axes], record: Record, episode: Episode) -> None:
    trends = record.trends
    onsets = onsets_of([episode])
    run = (trends.t_start, trends.t_end) if math.isfinite(trends.t_start) else episode.span
    near, whole = spans_of(episode, run)
    pages = record.page(near), record.page(whole)
    if pages[0] and (shown := first_to_join(episode, pages[0].channels, _MOST_TRACES)):
        n = len(episode.channels)
        marks: dict[str, Any] = {"flags": record.flags(near), "joined": _joined([episode])}
        draw_traces(cells[0], pages[0], shown, trends, onsets=onsets, zone=record.zone, **marks)
        some = "All" if len(shown) == n else f"{len(shown)} of {n}"
        title = f"{some} channels in order of recruitment (▸). Yellow: artefact, not fitted"
        cells[0].set_title(title, fontsize=9, loc="left", pad=33)
        tail = min(episode.t_latest, near[0] + SHOWN) > near[1] + 0.1
        cells[0].set_xlabel(f"Samples after {near[1]:g} s fill no window, and were not kept" * tail)
    if pages[1]:
        name = next(n for n in (*episode.ranking(), *pages[1].channels) if n in pages[1].channels)
        power = spectrogram(pages[1], name, episode.t_onset)
        draw_spectrogram(cells[1], power, labels_of(pages[1].channels)[name], trends, whole)
        mark_events(cells[1], trends, whole, named=False, onsets=onsets)
    for axes in cells:
        if not axes.has_data():
            axes.text(0.5, 0.5, "The run holds no signals here.", ha="center", color=SOFT)
            axes.set_axis_off()


def _draw_onset(cells: list[Axes], episode: Episode, chart: Chart, zone: Collection[str]) -> None:
    _draw_ranking(cells[0], episode, zone)
    draw_scores(cells[1], episode, chart, zone)
    unseen = episode.onset_seen is False
    cells[1].set_title("Most involved" if unseen else "Likeliest onset zone", fontsize=9)


def _signal_heights(episode: Episode) -> list[float]:
    return [float(np.interp(len(episode.channels), [4, 8, _MOST_TRACES], [2.0, 3.2, 4.2])), 0.9]


def episode_sheets(record: Record, episode: Episode) -> dict[str, list[Figure]]:
    """Return the panels of `episode_figure` by subject, in rows that print at their own size."""
    heights = _signal_heights(episode)
    signals, cells = panels(None, (PAGE, sum(heights) + 1.5), (2, 1), height_ratios=heights)
    _draw_signals(cells, record, episode)
    chart = record.chart(episode.channels)
    onset, cells = chart_rows(chart, 2)
    _draw_onset(cells, episode, chart, record.zone)
    stages, cells = chart_rows(chart, len(episode.stages))
    _draw_stages(cells, episode, chart, record.zone)
    return {"The traces": [signals], "The likeliest onset zone": onset, "The stages": stages}


def episode_figure(record: Record, episode: Episode, *, ax: Place = None) -> Figure:
    """The panels are traces, spectrogram, ranking, onset scores, and one for each stage."""
    n_charts = 2 + len(episode.stages)
    across = n_charts if n_charts < 4 else 3 if n_charts in (5, 6) else 4
    down = math.ceil(n_charts / across)
    heights = [*_signal_heights(episode), *down * [2.6]]
    cells = [np.s_[0, :], np.s_[1, :], *((2 + k // across, k % across) for k in range(n_charts))]
    size = 10, sum(heights) + 1.7 + 0.5 * down
    figure, axes = panels(ax, size, (2 + down, across), cells, height_ratios=heights)
    chart = record.chart(episode.channels)
    _draw_signals(axes[:2], record, episode)
    _draw_onset(axes[2:4], episode, chart, record.zone)
    _draw_stages(axes[4:], episode, chart, record.zone)
    return figure
