"""Figures of one patient: the seizures side by side, and the days between them."""

import itertools
from collections.abc import Iterator, Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from dcmstream._core.arrays import Floats
from dcmstream._core.electrodes import arrange
from dcmstream._figures import COLOURS, GREY, INK, PAGE, RAMP, SMALLEST, SOFT, new_figure
from dcmstream._figures.anatomy import chart_rows, draw_chart, draw_key
from dcmstream._figures.labels import labels_of, mark_zone, time_axis
from dcmstream._figures.timelines import ONSET
from dcmstream._results.contacts import by_seizure, known_mean
from dcmstream._review.findings import listed
from dcmstream._review.patient import NamedEpisode, Patient
from dcmstream._review.record import charts_of

MOST_ROWS = 40
_MOST_COLUMNS = 20
_MOST_MAPS = 4
_MOST_SPIKING = 24
_LATE = 10.0  # s after the first channel, at which the colours end
_ROW = 0.115  # inches
_DELAYS = mpl.colormaps["YlOrRd_r"].with_extremes(bad=GREY, under="white")
_UNEXAMINED = "#ffd666"


def _name_rows(axes: Axes, patient: Patient, channels: Sequence[str]) -> None:
    labels = labels_of(patient.contacts.channels)
    axes.set_yticks(range(len(channels)), [labels[name] for name in channels], fontsize=SMALLEST)
    mark_zone(axes, channels, patient.zone)


def _names(seizures: Sequence[NamedEpisode]) -> list[str]:
    return [each.name + "*" * (each.episode.onset_seen is False) for each in seizures]


def _on_electrodes(patient: Patient, chosen: Sequence[int]) -> list[str]:
    channels = patient.contacts.channels
    return [channels[k] for k in arrange(channels).order if k in chosen]


def side_by_side(patient: Patient) -> Iterator[Figure]:
    """Rows are the channels that came nearest the top in any seizure."""
    every = by_seizure(
        [s.episode for s in patient.seizures], "onset_score", patient.contacts.channels
    )
    best = np.argsort(-np.fmax.reduce(every), kind="stable")[:MOST_ROWS]
    channels = _on_electrodes(patient, best.tolist())
    for first in range(0, len(patient.seizures), _MOST_COLUMNS):
        seizures = patient.seizures[first : first + _MOST_COLUMNS]
        episodes = [each.episode for each in seizures]
        scores = by_seizure(episodes, "onset_score", channels)
        began = np.fmin.reduce(by_seizure(episodes, "recruited", patient.contacts.channels), axis=1)
        delays = by_seizure(episodes, "recruited", channels) - began[:, None]
        delays[np.isnan(delays) & np.isfinite(scores)] = -1
        figure = new_figure(PAGE, _ROW * len(channels) + 1.2)
        left, right = figure.subplots(1, 2)
        top = max(float(np.nanmax(every)), 1.0)
        images = {
            "Onset score" if patient.onset_seen else "Involvement (the onset score)": left.imshow(
                scores.T, cmap=RAMP, vmin=0, vmax=top, aspect="auto", interpolation="nearest"
            ),
            "Seconds after the first to join": right.imshow(
                delays.T, cmap=_DELAYS, vmin=0, vmax=_LATE, aspect="auto", interpolation="nearest"
            ),
        }
        for axes, (title, image) in zip((left, right), images.items(), strict=True):
            figure.colorbar(image, aspect=40, extend="max" if axes is right else "neither")
            axes.set_title(title)
            axes.set_xticks(
                range(len(seizures)), _names(seizures), rotation=90 * (len(seizures) > 7)
            )
            axes.set_xlabel("Seizure")
            axes.vlines(np.arange(1, len(seizures)) - 0.5, -0.5, len(channels) - 0.5, SOFT, lw=0.3)
            _name_rows(axes, patient, channels)
        yield figure


def similarity_figure(patient: Patient) -> Figure:
    order = list(itertools.chain(*patient.groups))
    names = _names([patient.ranked[k] for k in order])
    matrix = patient.similarity[np.ix_(order, order)]
    side = float(np.clip(0.13 * len(order) + 0.9, 2.4, PAGE - 1))
    figure = new_figure(PAGE, side)
    axes = figure.add_subplot()
    image = axes.imshow(matrix, cmap=RAMP, vmin=0, vmax=1, interpolation="nearest")
    figure.colorbar(image, label="Correlation of scores", cax=axes.inset_axes((1.04, 0, 0.04, 1)))
    every = -(-len(names) // 45)
    axes.set_xticks(range(0, len(names), every), names[::every], fontsize=SMALLEST, rotation=90)
    axes.set_yticks(range(0, len(names), every), names[::every], fontsize=SMALLEST)
    for edge in np.cumsum([len(group) for group in patient.groups])[:-1] - 0.5:
        axes.axhline(edge, color=ONSET, linewidth=1)
        axes.axvline(edge, color=ONSET, linewidth=1)
    for (row, column), value in np.ndenumerate(matrix if len(order) < 7 else []):
        colour = "white" if value > 0.6 else INK
        axes.text(column, row, f"{value:z.2f}", ha="center", va="center", size=SMALLEST, c=colour)
    return figure


def group_maps(patient: Patient) -> tuple[list[Figure], str]:
    """Return each group's mean onset score on the anatomy, and a caption for that anatomy."""
    channels = patient.contacts.channels
    chart = charts_of(patient.ranked[0].run.status, channels)[0]
    groups = patient.groups[:_MOST_MAPS]
    figures, cells = chart_rows(chart, len(groups))
    for axes, group in zip(cells, groups, strict=True):
        seizures = [patient.ranked[k] for k in group]
        scores = known_mean(by_seizure([s.episode for s in seizures], "onset_score", channels))
        top = max(float(np.nanmax(scores)), 1.0)
        known = {
            name: v for name, v in zip(channels, scores.tolist(), strict=True) if np.isfinite(v)
        }
        draw_chart(axes, chart, dict.fromkeys(channels) | known, top, zone=patient.zone)
        draw_key(axes, top, "Onset score" if patient.onset_seen else "Involvement")
        axes.set_title(f"Seizure{'s' * (len(group) > 1)} {listed(_names(seizures), 4)}", fontsize=9)
    return figures, chart.caption


def _stepped(t_start: Floats, t_end: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return edges and values for `pcolormesh`, with NaN between rows."""
    edges = np.maximum.accumulate(np.column_stack([t_start, t_end]).ravel())
    return edges, np.insert(values, np.arange(1, len(values)), np.nan, axis=0)


def _label_runs(axes: Axes, patient: Patient, starts: Floats) -> None:
    if len(patient.runs) == 1:
        trends = patient.runs[0].trends
        return time_axis(axes, trends, (trends.t_start, trends.t_end))
    texts = []
    labelled = -np.inf
    for k, (run, start) in enumerate(zip(patient.runs, starts, strict=False), 1):
        clock = run.trends.clock_at(run.trends.t_start)
        when = clock.text(run.trends.t_start, "\n%m-%d\n%H:%M") if clock else ""
        has_room = bool(start - labelled > (starts[-1] - starts[0]) / 16)
        labelled = start if has_room else labelled
        texts.append(f"{k}{when}" * has_room)
    axes.set_xticks(starts[:-1], texts, fontsize=SMALLEST)
    axes.set(xlim=(starts[0], starts[-1]), xlabel="The start of each run; they are laid end to end")


def days_figure(patient: Patient) -> Figure:
    """Seizures and time that was not examined, above spike rate and band power."""
    rates = patient.contacts.values["spike_rate"]
    busiest = [k for k in np.argsort(-rates, kind="stable") if np.isfinite(rates[k])]
    channels = _on_electrodes(patient, busiest[:_MOST_SPIKING])
    heights = [0.3, *[max(_ROW * len(channels), 0.6), 1.0] * bool(channels)]
    figure = new_figure(PAGE, sum(heights) + 0.9)
    cells = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    starts = patient.runs[0].trends.t_start + np.cumsum([0, *(r.duration for r in patient.runs)])
    top = max(np.fmax.reduce(run.interictal.rate, axis=None, initial=1.0) for run in patient.runs)
    for run, start in zip(patient.runs, starts, strict=False):
        shift = start - run.trends.t_start
        lapses = [(first + shift, last - first) for first, last, _ in run.examined.lapses()]
        cells[0].broken_barh(lapses, (0, 1), color=_UNEXAMINED, linewidth=0.3)
        for seizures, colour, high in ((patient.left_out, SOFT, 0.4), (patient.seizures, ONSET, 1)):
            times = [each.episode.t_onset + shift for each in seizures if each.run is run]
            cells[0].vlines(times, 0, high, colour, linewidth=1.2)
        for axes in cells:
            axes.axvline(start, color=INK, linewidth=0.6)
        trends = run.interictal
        if not (channels and trends.channels):
            continue
        known = dict(zip(trends.channels, trends.rate.T, strict=True))
        rate = np.array([known.get(name, np.nan * trends.t_start) for name in channels]).T
        ends = trends.t_end if run.share == 1 else np.append(trends.t_start[1:], trends.t_end[-1])
        edges, rate = _stepped(trends.t_start + shift, ends + shift, rate)
        rows = np.arange(len(channels) + 1) - 0.5
        mesh = cells[1].pcolormesh(
            edges, rows, rate.T, cmap=RAMP, norm=PowerNorm(0.5, 0, top), rasterized=True
        )
        middles = (edges[::2] + edges[1::2]) / 2
        for (band, power), colour in zip(trends.power.items(), (INK, *COLOURS), strict=False):
            level = 10 * np.log10(np.where(power > 0, power, np.nan))
            change = known_mean((level - known_mean(level)).T)
            cells[2].plot(middles, change, ".-", c=colour, lw=0.7, ms=1.5, label=band)
    cells[0].set(ylim=(0, 1), yticks=[0.5], yticklabels=["Seizures"])
    if channels:
        cells[1].set(ylim=(len(channels) - 0.5, -0.5), facecolor=GREY)
        _name_rows(cells[1], patient, channels)
        figure.colorbar(mesh, label="Spikes a minute", cax=cells[1].inset_axes((1.01, 0, 0.015, 1)))
        handles, bands = cells[2].get_legend_handles_labels()
        lines = dict(zip(bands, handles, strict=True))
        cells[2].legend(
            lines.values(),
            lines,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
            fontsize=SMALLEST,
            handlelength=1,
        )
        cells[2].set_ylabel("Power (dB)")
    _label_runs(cells[-1], patient, starts)
    return figure
