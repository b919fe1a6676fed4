"""Figures of evoked sources: the electrodes' waves and maps, the sources' activity, and a group."""

import math
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._core.arrays import Floats
from dcmstream._figures import BLUE, GREY, INK, Place, literal, panels
from dcmstream._inference.effects import Effect
from dcmstream._methods.erp.message import ErpResult
from dcmstream._models import head

_MOST_CONDITIONS = 6
_MOST_PARAMETERS = 14
_TIME = "Time after the marker (ms)"


def _flat(positions: Floats) -> Floats:
    """Project electrodes as a cap is drawn: the vertex in the middle, and the lowest at 1."""
    x, y, z = (positions / 1000 - head.CENTRE).T
    down = np.arctan2(np.hypot(x, y), z)
    around = np.arctan2(y, x)
    return np.column_stack([down * np.cos(around), down * np.sin(around)] / down.max())


def _map(axes: Axes, values: Floats, places: Floats, limit: float) -> Any:
    style = {"sphere": 0.1, "cmap": "RdBu_r", "contours": 0, "show": False}
    return mne.viz.plot_topomap(values, 0.1 * places, axes=axes, vlim=(-limit, limit), **style)[0]


def layout(result: ErpResult) -> tuple[list[float], list[Any], int]:
    """Return the heights of the rows, the cells of `draw_scalp`, and the width of their grid."""
    n = min(len(result.conditions), _MOST_CONDITIONS)
    each = math.ceil(3 / n)  # columns for a map, so that there are six or more in all
    half = n * each
    cells: list[Any] = [np.s_[0, 2 * c * each : 2 * (c + 1) * each] for c in range(n)]
    cells += [np.s_[1, k * each : (k + 1) * each] for k in range(2 * n)]
    for k in range(len(result.sources)):
        row = 2 + k // 2
        right = half * (1 + k % 2)
        cells += [np.s_[row, right - half : right - 1], np.s_[row, right - 1]]
    return [2.4, 1.5, *math.ceil(len(result.sources) / 2) * [1.5]], cells, 2 * half


def draw_scalp(cells: Sequence[Axes], result: ErpResult, colours: Sequence[Any]) -> None:
    """Waves and maps are against the electrodes' average, and in µV if the data are in volts."""
    times = 1000 * np.array(result.times)
    places = _flat(np.array(result.positions))
    measured, fitted = (
        1e6 * (waves - waves.mean(axis=1, keepdims=True))
        for waves in map(np.array, (result.measured, result.fitted))
    )
    n = min(len(result.conditions), _MOST_CONDITIONS)
    top = 1.05 * abs(measured).max()
    for c, name in enumerate(result.conditions[:n]):
        axes = cells[c]
        peak = int(measured[c].std(axis=0).argmax())
        axes.plot(times, measured[c].T, color=GREY, linewidth=0.8)
        axes.plot(times, fitted[c].T, color=colours[c], linewidth=0.8)
        axes.axvline(times[peak], color=INK, linewidth=0.6, linestyle=":")
        axes.set(
            title=f"{literal(name)} (n = {result.n_trials[c]})", ylim=(-top, top), xlabel=_TIME
        )
        axes.set_ylabel("" if c else "µV (grey: measured)")
        limit = abs(measured[c, :, peak]).max()
        for k, (label, waves) in enumerate({"Measured": measured, "Fitted": fitted}.items()):
            _map(axes := cells[n + 2 * c + k], waves[c, :, peak], places, limit)
            axes.set_title(label, fontsize=9)
            axes.set_xlabel(f"{times[peak]:.0f} ms, ±{limit:.2g} µV", fontsize=8)
    top = 1.05e9 * max(np.abs(source.activity).max() for source in result.sources) or 1.0
    for k, source in enumerate(result.sources):
        axes, beside = cells[3 * n + 2 * k :][:2]
        for waves, colour in zip(source.activity, colours, strict=True):
            axes.plot(times, 1e9 * np.array(waves), color=colour)
        axes.set(title=literal(source.name), ylim=(-top, top), ylabel="" if k % 2 else "nA m")
        axes.set_xlabel(_TIME if k >= len(result.sources) - 2 else "")
        _map(beside, np.array(source.field), places, np.abs(source.field).max() or 1.0)
        beside.set_xlabel(f"clarity {source.clarity:.2f}", fontsize=8)


def draw_group(effects: Sequence[Effect], ax: Place = None) -> Figure:
    """For each effect, draw the families that it acts on and its clearest parameters."""
    shape = max(len(effects), 1), 2
    figure, cells = panels(ax, (11, 3.8 * shape[0]), shape, width_ratios=[1, 2])
    for effect, left, right in zip(effects, cells[::2], cells[1::2], strict=False):
        left.barh(list(map(literal, effect.families)), list(effect.families.values()), color=BLUE)
        left.set(title=f"{literal(effect.name)}: families", xlim=(0, 1), xlabel="Probability")
        shown = sorted(effect.parameters, key=lambda p: -abs(p.mean) / (p.sd or 1.0))
        for row, p in enumerate(shown := shown[:_MOST_PARAMETERS]):
            colour = BLUE if p.probability > 0.95 else GREY
            right.errorbar(p.mean, row, xerr=1.645 * p.sd, fmt="o", color=colour, markersize=4)
        right.axvline(0, color=GREY, linewidth=0.8, zorder=0)
        right.set_yticks(range(len(shown)), [literal(p.name) for p in shown], fontsize=9)
        right.set_title("The clearest parameters (blue: p > 0.95)")
        right.set_xlabel("Change in the logarithm, with 90% interval")
        left.invert_yaxis()
        right.invert_yaxis()
    return figure
