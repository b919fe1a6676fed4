"""Figures of a fit and of bounds. They use no pyplot, so they need no display."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from dcmstream._core.messages.erp import ErpResult
from dcmstream._methods.erp.planning import Bounds
from dcmstream._models.evoked_priors import CONNECTIONS

_LITERAL: Any = {"text.parse_math": False}  # a channel may have a dollar sign in its name
_MAX_ROWS = 40


def _colour(k: int) -> Any:
    return mpl.colormaps["tab20"]((2 * k + k // 10) % 20)


def _draw_waves(figure: Any, result: ErpResult) -> None:
    columns = min(len(result.channels), 3)
    rows = math.ceil(len(result.channels) / columns)
    times = 1000 * np.array(result.times)
    for i, (channel, share) in enumerate(zip(result.channels, result.explained, strict=True)):
        axes = figure.add_subplot(rows, columns, i + 1)
        for c, (condition, n) in enumerate(zip(result.conditions, result.n_trials, strict=True)):
            axes.plot(times, result.measured[c][i], ".", color=_colour(c), markersize=4)
            label = f"{condition} (n = {n})" if i == 0 else None
            axes.plot(times, result.fitted[c][i], color=_colour(c), label=label)
        axes.set(title=f"{channel}: {share:.0%} explained", xlabel="Time after the marker (ms)")
        axes.set_ylabel("" if i % columns else "Measured (dots) and fitted")
    figure.legend(loc="outside upper center", ncols=min(len(result.conditions), 6), frameon=False)


def draw_fit(result: ErpResult) -> Figure:
    shown = [p for p in result.parameters if p.kind in (*CONNECTIONS, "input", "delay", "gain")]
    shown = shown[:_MAX_ROWS]
    heights = [3.2 * math.ceil(len(result.channels) / 3), max(2.5, 1 + 0.2 * len(shown))]
    with mpl.rc_context(_LITERAL):
        figure = Figure(figsize=(11, sum(heights)), layout="constrained")
        grid = figure.add_gridspec(2, height_ratios=heights)
        top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        _draw_waves(top, result)
        left, right = bottom.subplots(1, 2, width_ratios=[2, 1])
        for row, p in enumerate(shown):
            left.plot(np.log2([p.low / p.prior, p.high / p.prior]), [row, row], color="0.4")
            left.plot(np.log2(p.value / p.prior), row, "o", color="0.1", markersize=4)
        left.axvline(0, color="0.8", zorder=0)
        left.set_yticks(range(len(shown)), [p.name for p in shown])
        left.set(title=f"Parameters of {result.best}, with 90% intervals")
        left.set_xlabel("Doublings of the prior median")
        energies = {n.name: n.free_energy for n in result.networks if n.free_energy is not None}
        lowest = min(energies.values())
        bars = right.barh(list(energies), [f - lowest for f in energies.values()], color="0.6")
        right.bar_label(
            bars, [f" p = {n.probability:.2f}" for n in result.networks if n.name in energies]
        )
        right.set(title="Networks", xlabel="Free energy above the worst (nats)")
        right.set_xlim(0, 1.4 * max(max(energies.values()) - lowest, 1))
        left.invert_yaxis()
        right.invert_yaxis()
    return figure


def draw_bounds(bounds: Bounds) -> Figure:
    """Draw the bounds over SNR at the first rate, and over rate at the first SNR."""
    panels = [
        (bounds.snr_db, bounds.normalised[:, 0], "SNR (dB)", f"At {bounds.rate[0]:g} Hz"),
        (bounds.rate, bounds.normalised[0], "Sampling rate (Hz)", f"At {bounds.snr_db[0]:g} dB"),
    ]
    panels = [panel for panel in panels if len(panel[0]) > 1] or panels[:1]
    with mpl.rc_context(_LITERAL):
        height = max(4.5, 0.25 * len(bounds.parameters))
        figure = Figure(figsize=(3 + 4.5 * len(panels), height), layout="constrained")
        for k, (x, table, label, title) in enumerate(panels):
            axes, order = figure.add_subplot(1, len(panels), k + 1), np.argsort(x)
            for p, name in enumerate(bounds.parameters):
                note = "" if np.isfinite(table[:, p]).any() else " (not identifiable)"
                line = np.array(x)[order], table[order, p], "osd^v"[p % 5] + "-"
                axes.plot(*line, color=_colour(p), label=None if k else name + note)
            axes.axhline(1, color="0.5", linestyle=":")
            axes.set(yscale="log", xlabel=label, title=title, ylabel="Least SD over the true value")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
            axes.grid(alpha=0.2, which="both")
        figure.legend(loc="outside right upper", frameon=False)
    return figure
