"""Figures of simulations, fits and comparisons. None needs a display."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._figures import Place, literal, panels
from dcmstream._methods.fmri.results import Fit, FmriComparison, Simulation


def draw_simulation(result: Simulation, ax: Place = None) -> Figure:
    figure, column = panels(ax, (9, 7), (3, 1))
    contents = (
        (result.inputs, "Input", "input"),
        (result.neural, "Neural activity", "region"),
        (result.bold, "BOLD (%)", "region"),
    )
    for axes, (values, label, kind) in zip(column, contents, strict=True):
        for k, trace in enumerate(values.T, 1):
            axes.plot(result.times, trace, label=f"{kind} {k}")
        axes.set_ylabel(label)
        axes.tick_params(labelbottom=axes is column[-1])
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    column[-1].set_xlabel("Time (s)")
    return figure


def draw_fit(result: Fit, ax: Place = None) -> Figure:
    shape = len(result.regions), 2
    figure, axes = panels(ax, (12, _height(result)), shape, _cells(result, 0), width_ratios=[3, 1])
    _fit(axes, result)
    return figure


def draw_comparison(result: FmriComparison, ax: Place = None) -> Figure:
    name, best = next(iter(result.fits.items()))
    n = len(best.regions)
    top = 0.4 + 0.3 * len(result.fits)
    figure, (axes, *others) = panels(
        ax,
        (12, 0.8 + top + _height(best)),
        (1 + n, 2),
        [(0, 0), *_cells(best, 1)],
        width_ratios=[3, 1],
        height_ratios=[top, *n * [_height(best) / n - 0.6]],
    )
    evidence = np.array([fit.log_evidence for fit in result.fits.values()])
    names = [literal(key) for key in result.fits]
    bars = axes.barh(range(len(names)), evidence - evidence.min(), tick_label=names)
    axes.bar_label(bars, [f"p = {p:.3f}" for p in result.probability.values()], padding=4)
    axes.margins(x=0.15)
    axes.invert_yaxis()
    axes.set_xlabel("Log evidence above the worst network (nats)")
    _fit(others, best)
    others[-1].set_title(literal(name) + ("" if result.winner else "\n(not a clear winner)"))
    return figure


def _height(result: Fit) -> float:
    return 1.0 + max(1.7 * len(result.regions), 0.25 * len(result.parameters))


def _cells(result: Fit, first: int) -> list[Any]:
    return [*((first + i, 0) for i in range(len(result.regions))), np.s_[first:, 1]]


def _fit(given: Sequence[Axes], result: Fit) -> None:
    *column, side = given
    for i, (axes, region) in enumerate(zip(column, result.regions, strict=True)):
        axes.plot(result.times, result.observed[:, i], color="0.65", lw=0.8, label="observed")
        axes.plot(result.times, result.predicted[:, i], label="model")
        axes.set_title(f"{literal(region)}: {result.explained[i]:.0%} explained", loc="left")
        axes.set_ylabel("BOLD (%)")
    column[0].legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False)
    column[-1].set_xlabel("Time (s)")
    means, sds = np.array([(p.mean, p.sd) for p in result.parameters.values()]).T
    side.errorbar(means, range(len(means)), xerr=1.96 * sds, fmt="o")
    side.set_yticks(range(len(means)), [literal(name, 60) for name in result.parameters])
    side.axvline(0.0, color="0.5", lw=0.8)
    side.invert_yaxis()
    side.set_xlabel("Estimate, 95% interval")
