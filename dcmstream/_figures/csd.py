"""The figure of a fit to cross-spectra."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._figures import COLOURS, GREY, Place, literal, panels
from dcmstream._methods.csd.message import CsdResult

_FAINTEST = 0.03  # coherence, under which a predicted phase is not drawn


def _draw_networks(axes: Axes, result: CsdResult) -> None:
    fitted = [n for n in result.networks if n.free_energy is not None]
    energies = np.array([n.free_energy for n in fitted])
    axes.barh(range(len(fitted)), energies - energies.min(), color=GREY)
    for row, n in enumerate(fitted):
        chances = f"p = {n.probability:.2f}, bagged {n.bagged_probability:.2f}"
        label = f"{literal(n.name)}: prior cost {n.prior_cost:g}, {chances}"
        label += "" if n.converged else ", not converged"
        axes.annotate(label, (0.01, row), xycoords=("axes fraction", "data"), va="center")
    axes.set(xlabel="Free energy above the worst network's (nats)", yticks=[])
    axes.set(xlim=(0, 1.1 * max(np.ptp(energies), 1)), ylim=(len(fitted) - 0.4, -0.6))


def _draw_condition(grid: list[list[Axes]], result: CsdResult, c: int) -> None:
    freqs = result.frequencies
    colour = COLOURS[c % len(COLOURS)]
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "markersize": 4, "color": colour}
    for i, row in enumerate(grid):
        row[i].loglog(freqs, result.measured[c][i], **dots)
        row[i].loglog(freqs, result.fitted[c][i], color=colour, label=literal(result.conditions[c]))
    for k, (a, b) in enumerate(itertools.combinations(range(len(grid)), 2)):
        measured = np.array(result.measured_coherency[c][k]) @ [1, 1j]
        fitted = np.array(result.fitted_coherency[c][k]) @ [1, 1j]
        grid[a][b].plot(freqs, abs(measured) ** 2, **dots)
        grid[a][b].plot(freqs, abs(fitted) ** 2, color=colour)
        phase = np.where(abs(fitted) ** 2 > _FAINTEST, np.angle(fitted, deg=True), np.nan)
        phase[1:][abs(np.diff(phase)) > 180] = np.nan
        grid[b][a].plot(freqs, np.angle(measured, deg=True), **dots)
        grid[b][a].plot(freqs, phase, color=colour)


def draw_fit(result: CsdResult, ax: Place = None) -> Figure:
    n = len(result.channels)
    rivals = len(result.networks) > 1
    heights = n * [max(8 / (n + 1), 1.7)] + rivals * [0.6 + 0.25 * len(result.networks)]
    cells = [*np.ndindex(n, n), *rivals * [np.s_[n, :]]]
    size = max(2.3 * n, 3.2 * min(n + 1, 4)), sum(heights) + 0.5
    figure, axes = panels(ax, size, (len(heights), n), cells, height_ratios=heights)
    grid = [axes[i * n : (i + 1) * n] for i in range(n)]
    for c in range(len(result.conditions)):
        _draw_condition(grid, result, c)
    names = [literal(name, 14) for name in result.channels]
    for i, j in np.ndindex(n, n):
        cell = grid[i][j]
        if i == j:
            flag = ", misfit" * (result.channels[i] in result._misfits())
            cell.set_title(f"Power of {names[i]}: R² {result.explained[i]:.2f}{flag}", size=10)
            cell.xaxis.set_major_formatter("{x:g}")
            cell.xaxis.set_minor_formatter("")
        elif i < j:
            cell.set_title(f"Coherence of {names[i]}, {names[j]}", size=10)
            cell.set_ylim(0, 1)
        else:
            cell.set_title(f"Lag of {names[i]} behind {names[j]} (°)", size=10)
            cell.set(ylim=(-190, 190), yticks=[-180, 0, 180])
        cell.set_xlabel("Frequency (Hz)" if i == n - 1 else "")
    grid[0][0].set_ylabel("Observed (dots), fitted")
    if len(result.conditions) > 1:
        grid[0][0].legend(frameon=False, fontsize=9)
    if rivals:
        _draw_networks(axes[-1], result)
    return figure
