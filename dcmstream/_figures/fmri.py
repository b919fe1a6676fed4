"""Figures of simulations, fits and comparisons. None needs a display."""

import numpy as np
from matplotlib.figure import Figure, SubFigure

from dcmstream._methods.fmri.results import Fit, FmriComparison, Simulation


def draw_simulation(result: Simulation) -> Figure:
    figure = Figure(figsize=(9, 7), layout="constrained")
    panels = (
        (result.inputs, "Input", "input"),
        (result.neural, "Neural activity", "region"),
        (result.bold, "BOLD (%)", "region"),
    )
    for axes, (values, label, kind) in zip(figure.subplots(3, sharex=True), panels, strict=True):
        for k, trace in enumerate(values.T, 1):
            axes.plot(result.times, trace, label=f"{kind} {k}")
        axes.set_ylabel(label)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.set_xlabel("Time (s)")
    return figure


def draw_fit(result: Fit) -> Figure:
    figure = Figure(figsize=(12, _height(result)), layout="constrained")
    _fit(figure, result)
    return figure


def draw_comparison(result: FmriComparison) -> Figure:
    name, best = next(iter(result.fits.items()))
    heights = [1.0 + 0.3 * len(result.fits), _height(best)]
    figure = Figure(figsize=(12, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=heights)
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    axes = top.subplots()
    evidence = np.array([fit.log_evidence for fit in result.fits.values()])
    bars = axes.barh([_plain(key) for key in result.fits], evidence - evidence.min())
    axes.bar_label(bars, [f"p = {p:.3f}" for p in result.probability.values()], padding=4)
    axes.margins(x=0.1)
    axes.invert_yaxis()
    axes.set_xlabel("Log evidence above the worst network (nats)")
    bottom.suptitle(_plain(name) + ("" if result.winner else " (not a clear winner)"))
    _fit(bottom, best)
    return figure


def _plain(name: str) -> str:
    return name.replace("$", r"\$")


def _height(result: Fit) -> float:
    return 1.0 + max(1.7 * len(result.regions), 0.25 * len(result.parameters))


def _fit(figure: Figure | SubFigure, result: Fit) -> None:
    grid = figure.add_gridspec(len(result.regions), 2, width_ratios=[3, 1])
    for i, region in enumerate(result.regions):
        axes = figure.add_subplot(grid[i, 0])
        axes.plot(result.times, result.observed[:, i], color="0.65", lw=0.8, label="observed")
        axes.plot(result.times, result.predicted[:, i], label="model")
        axes.set_title(f"{_plain(region)}: {result.explained[i]:.0%} explained", loc="left")
        axes.set_ylabel("BOLD (%)")
        if i == 0:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False)
    axes.set_xlabel("Time (s)")
    axes = figure.add_subplot(grid[:, 1])
    means, sds = np.array([(p.mean, p.sd) for p in result.parameters.values()]).T
    axes.errorbar(means, [_plain(name) for name in result.parameters], xerr=1.96 * sds, fmt="o")
    axes.axvline(0.0, color="0.5", lw=0.8)
    axes.invert_yaxis()
    axes.set_xlabel("Estimate, 95% interval")
