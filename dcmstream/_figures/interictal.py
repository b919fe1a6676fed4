"""The figure of spike rate and band power over a run, and of which channels lead."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from dcmstream._core.arrays import Floats
from dcmstream._core.electrodes import arrange
from dcmstream._core.messages.episode import Episode
from dcmstream._figures import BLUE, COLOURS, GREY, INK, PAGE, RAMP, Place, panels
from dcmstream._figures.labels import name_channels, points_of
from dcmstream._figures.timelines import mark_events, onsets_of, share_time
from dcmstream._results.interictal import InterictalTrends
from dcmstream._results.trends import Trends


def _draw_power(axes: Axes, edges: Floats, power: dict[str, Floats]) -> None:
    for (band, values), colour in zip(power.items(), (INK, *COLOURS), strict=True):
        known = (values > 0).any(axis=1)
        if known.any():
            change = np.full(len(values), np.nan)
            change[known] = 10 * np.log10([np.median(row[row > 0]) for row in values[known]])
            change -= np.median(change[known])
            axes.stairs(change, edges, baseline=None, color=colour, label=band)
    axes.set_ylabel("Median channel's\npower (dB)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8).set(
        in_layout=False
    )


def interictal_figure(
    spikes: InterictalTrends, trends: Trends, episodes: Iterable[Episode], ax: Place = None
) -> Figure:
    order = arrange(spikes.channels).order
    n_channels = len(order)
    edges = np.append(spikes.t_start, spikes.t_end[-1])
    span = edges[0], edges[-1]
    height = max(float(np.clip(0.2 * n_channels, 1.2, 5.5)), 0.1 * min(n_channels, 128))
    figure, (rates, counts, power) = panels(
        ax,
        (PAGE, height + 3),
        (2, 2),
        [(0, 0), (0, 1), (1, 0)],
        height_ratios=[height, 1.3],
        width_ratios=[5, 1],
    )
    rate = spikes.rate[:, order].T
    scale = PowerNorm(0.5, 0, np.nanmax(rate, initial=1.0))
    rows = np.arange(n_channels + 1) - 0.5
    drawn = rates.pcolormesh(edges, rows, rate, cmap=RAMP, norm=scale, rasterized=True)
    figure.colorbar(drawn, ax=rates, location="top", aspect=40, label="Spikes a minute")
    room = 72 * height if ax is None else points_of(rates)[1]
    name_channels(rates, "y", [spikes.channels[k] for k in order], room)
    mark_events(rates, trends, span, named=False, onsets=onsets_of(episodes))
    led = spikes.led.sum(axis=0)[order]
    counts.barh(range(n_channels), led, color=BLUE, label="led")
    followed = spikes.followed.sum(axis=0)[order]
    counts.barh(range(n_channels), followed, left=led, color=GREY, label="followed")
    counts.set(yticks=[], xlim=(0, None), xlabel="Travelling spikes")
    counts.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=8)
    for axes in (rates, counts):
        axes.set_ylim(rows[-1], rows[0])
    _draw_power(power, edges, spikes.power)
    share_time([rates, power], trends, span)
    return figure
