"""Figures of a fit and of bounds. They use no pyplot, so they need no display."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._figures import Place, panels, scalp
from dcmstream._methods.erp.message import ErpParameter, ErpResult
from dcmstream._methods.erp.planning import Bounds
from dcmstream._methods.erp.priors import CONNECTIONS

_LITERAL: Any = {"text.parse_math": False}  # a channel may have a dollar sign in its name
_MAX_ROWS = 40


def _colour(k: int) -> Any:
    return mpl.colormaps["tab20"]((2 * k + k // 10) % 20)


def _draw_waves(cells: Sequence[Axes], result: ErpResult) -> None:
    times = 1000 * np.array(result.times)
    columns = min(len(result.channels), 3)
    for i, (axes, share) in enumerate(zip(cells, result.explained, strict=True)):
        for c, (condition, n) in enumerate(zip(result.conditions, result.n_trials, strict=True)):
            axes.plot(times, result.measured[c][i], ".", color=_colour(c), markersize=4)
            axes.plot(times, result.fitted[c][i], color=_colour(c), label=f"{condition} (n = {n})")
        axes.set_title(f"{result.channels[i]}: {share:.0%} explained")
        axes.set_xlabel("Time after the marker (ms)")
        axes.set_ylabel("" if i % columns else "Measured (dots) and fitted")
    cells[0].legend(frameon=False, fontsize=9)


def _draw_parameters(axes: Axes, shown: Sequence[ErpParameter], network: str) -> None:
    for row, p in enumerate(shown):
        axes.plot(np.log2([p.low / p.prior, p.high / p.prior]), [row, row], color="0.4")
        axes.plot(np.log2(p.value / p.prior), row, "o", color="0.1", markersize=4)
        axes.annotate(p.name, (0.01, row), xycoords=("axes fraction", "data"), va="center", size=9)
    low, high = axes.get_xlim()
    axes.axvline(0, color="0.8", zorder=0)
    axes.set(yticks=[], xlim=(low - 0.6 * (high - low), high), ylim=(len(shown), -1))
    axes.set_title(f"Parameters of {network}, with 90% intervals")
    axes.set_xlabel("Doublings of the prior median")


def _draw_networks(axes: Axes, result: ErpResult) -> None:
    fitted = [n for n in result.networks if n.free_energy is not None]
    scores = np.array([n._score(result.dispersion) for n in fitted])
    axes.barh(range(len(fitted)), scores - scores.min(), color="0.8")
    for row, n in enumerate(fitted):
        cost = f", prior cost {n.prior_cost:g}" if n.prior_cost else ""
        label = f"{n.name}: p = {n.probability:.2f}{cost}"
        axes.annotate(label, (0.02, row), xycoords=("axes fraction", "data"), va="center")
    axes.set(title="Networks", xlabel="Score above the worst (nats)", yticks=[])
    axes.set(xlim=(0, 1.1 * max(np.ptp(scores), 1)), ylim=(len(fitted) - 0.4, -0.6))


def draw_fit(result: ErpResult, ax: Place = None) -> Figure:
    """Draw the waves, any scalp maps and sources, the parameters, and the networks' scores."""
    shown = [p for p in result.parameters if p.kind in (*CONNECTIONS, "input", "delay", "gain")]
    shown = sorted(shown, key=lambda p: p.kind == "delay")[:_MAX_ROWS]
    if result.sources:
        heights, cells, width = scalp.layout(result)
    else:
        n = len(result.channels)
        width = 6
        heights = math.ceil(n / 3) * [3.2]
        each = width // min(n, 3)
        cells = [np.s_[i // 3, i % 3 * each : (i % 3 + 1) * each] for i in range(n)]
    heights.append(max(2.5, 1 + 0.18 * len(shown)))
    cells += [np.s_[-1, : 2 * width // 3], np.s_[-1, 2 * width // 3 :]]
    with mpl.rc_context(_LITERAL):
        size = (12, sum(heights) + 2 * bool(result.sources))
        shape = (len(heights), width)
        figure, (*top, left, right) = panels(ax, size, shape, cells, height_ratios=heights)
        if result.sources:
            scalp.draw_scalp(top, result, [_colour(c) for c in range(len(result.conditions))])
        else:
            _draw_waves(top, result)
        _draw_parameters(left, shown, result.best)
        _draw_networks(right, result)
    return figure


def draw_bounds(bounds: Bounds, ax: Place = None) -> Figure:
    """Draw the bounds over SNR at the first rate, and over rate at the first SNR."""
    views = [
        (bounds.snr_db, bounds.normalised[:, 0], "SNR (dB)", f"At {bounds.rate[0]:g} Hz"),
        (bounds.rate, bounds.normalised[0], "Sampling rate (Hz)", f"At {bounds.snr_db[0]:g} dB"),
    ]
    views = [view for view in views if len(view[0]) > 1] or views[:1]
    with mpl.rc_context(_LITERAL):
        height = max(4.5, 0.25 * len(bounds.parameters))
        figure, cells = panels(ax, (3 + 4.5 * len(views), height), (1, len(views)))
        for axes, (x, table, label, title) in zip(cells, views, strict=True):
            order = np.argsort(x)
            for p, name in enumerate(bounds.parameters):
                note = "" if np.isfinite(table[:, p]).any() else " (not identifiable)"
                line = np.array(x)[order], table[order, p], "osd^v"[p % 5] + "-"
                axes.plot(*line, color=_colour(p), label=name + note)
            axes.axhline(1, color="0.5", linestyle=":")
            axes.set(yscale="log", xlabel=label, title=title, ylabel="Least SD over the true value")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
            axes.grid(alpha=0.2, which="both")
        if ax is None:
            figure.legend(handles=axes.lines[:-1], loc="outside right upper", frameon=False)
        else:
            axes.legend(fontsize=8)
    return figure
