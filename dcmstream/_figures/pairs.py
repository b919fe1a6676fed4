"""The figure of why a pair got its verdict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._core.arrays import Floats
from dcmstream._core.spectra import Spectra
from dcmstream._figures import BLUE, INK, ORANGE, Place, literal, panels
from dcmstream._figures.labels import seconds_label
from dcmstream._methods.pairs.message import PairEvidence

_CELLS = (np.s_[0, :3], np.s_[1, :3], np.s_[:2, 3], (2, 0), (2, 1), (2, 2), (2, 3))


class Samples(NamedTuple):
    times: Floats
    traces: Floats  # (2, n_times)
    spectra: Spectra
    stream: str


def _draw_evidence(axes: Axes, hypotheses: list[str], evidence: PairEvidence, note: str) -> None:
    if not evidence.probability:
        axes.text(0.5, 0.5, f"No result: {evidence.status}", ha="center")
        axes.set_axis_off()
        return
    bars = axes.barh(range(4), evidence.probability, color=BLUE, tick_label=hypotheses)
    axes.bar_label(bars, fmt=" %.3f")
    axes.set(xlim=(0, 1.35), xticks=[0, 0.5, 1], xlabel="Probability", ylim=(3.5, -0.5))
    title = f"Misfit {evidence.misfit:.2f} (about 1 is good)"
    axes.set_title(title + "\nA poor fit: do not rely on it" * evidence.poor + note, fontsize=10)


def _draw_spectra(
    row: Sequence[Axes], names: list[str], spectra: Spectra, hypotheses: list[str], best: int | None
) -> None:
    curves = [(spectra.measured, "measured", INK, "-", 0.9)]
    if spectra.fitted is not None and best is not None:
        curves.insert(0, (spectra.fitted[best], f"fitted: {hypotheses[best]}", ORANGE, "-", 2.2))
        curves += [(spectra.fitted[0], "fitted: no link", BLUE, "--", 1.2)] * (best > 0)
    band = spectra.freqs[np.isfinite(curves[0][0][2])]
    free = "" if np.isfinite(curves[0][0][0]).any() else "\n(left free, not fitted)"
    titles = [*(f"Power of {name}{free}" for name in names), "Coherence", "Phase (degrees)"]
    for k, (axes, title) in enumerate(zip(row, titles, strict=True)):
        for rows, label, colour, dashes, width in curves[: 2 if k == 3 else 3]:
            wraps = (k == 3) & (abs(np.diff(rows[k], prepend=np.nan)) > 180)
            values = np.where(wraps, np.nan, rows[k])
            shown = None if k else label
            axes.plot(spectra.freqs, values, dashes, color=colour, linewidth=width, label=shown)
        axes.set(xlabel="Hz", xlim=band[[0, -1]] if len(band) else None)
        axes.set_yscale("log" if k < 2 else "linear")
        axes.set_title(title, fontsize=10)


def pair_figure(
    pair: tuple[str, str], evidence: PairEvidence, samples: Samples | None, ax: Place = None
) -> Figure:
    """Without `samples`, there is only the panel of evidence."""
    a, b = names = [literal(name, 16) for name in pair]
    hypotheses = ["no link", f"{a} → {b}", f"{b} → {a}", "both ways"]
    if samples is None:
        figure, axes = panels(ax, (5, 3))
        _draw_evidence(axes[0], hypotheses, evidence, "\nThese results hold no samples to show")
    else:
        figure, axes = panels(ax, (11, 5.5), (3, 4), _CELLS, height_ratios=[1, 1, 2])
        for each, name, trace, colour in zip(
            axes, names, samples.traces, (BLUE, ORANGE), strict=False
        ):
            each.plot(samples.times, trace, color=colour, linewidth=0.9)
            each.set(ylabel=name, xlim=samples.times[[0, -1]])
        axes[1].set_xlabel(seconds_label(samples.stream))
        _draw_evidence(axes[2], hypotheses, evidence, "")
        best = int(np.argmax(evidence.probability)) if evidence.probability else None
        _draw_spectra(axes[3:], names, samples.spectra, hypotheses, best)
        if ax is None:
            figure.legend(loc="outside lower center", ncols=3, frameon=False)
        else:
            axes[3].legend(fontsize=7, frameon=False)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure
