"""The figure of why a pair got its verdict."""

import numpy as np
from matplotlib.figure import Figure

from dcmstream._core.arrays import Floats
from dcmstream._core.messages.window import PairEvidence
from dcmstream._core.spectra import Spectra
from dcmstream._figures import BLUE, INK, ORANGE, literal, new_figure


def pair_figure(
    names: tuple[str, str], times: Floats, traces: Floats, evidence: PairEvidence, spectra: Spectra
) -> Figure:
    a, b = (literal(name, 16) for name in names)
    figure = new_figure(11, 5.5)
    panels = figure.subplot_mosaic("aaah;bbbh;0123", height_ratios=[1, 1, 2])
    for key, name, trace, colour in zip("ab", (a, b), traces, (BLUE, ORANGE), strict=True):
        panels[key].plot(times, trace, color=colour, linewidth=0.9)
        panels[key].set(ylabel=name, xlim=times[[0, -1]])
    panels["b"].set_xlabel("Seconds from the start of the recording")
    hypotheses, best = ["no link", f"{a} → {b}", f"{b} → {a}", "both ways"], None
    if evidence.probability:
        best = int(np.argmax(evidence.probability))
        bars = panels["h"].barh(range(4), evidence.probability, color=BLUE, tick_label=hypotheses)
        panels["h"].bar_label(bars, fmt=" %.3f")
        panels["h"].set(xlim=(0, 1.35), xticks=[0, 0.5, 1], xlabel="Probability", ylim=(3.5, -0.5))
        title = f"Misfit {evidence.misfit:.2f} (about 1 is good)"
        title += "\nA poor fit: do not rely on it" * evidence.poor
        panels["h"].set_title(title, fontsize=10)
    else:
        panels["h"].text(0.5, 0.5, f"No result: {evidence.status}", ha="center")
        panels["h"].set_axis_off()
    curves = [(spectra.measured, "measured", INK, "-", 0.9)]
    if spectra.fitted is not None and best is not None:
        curves.insert(0, (spectra.fitted[best], f"fitted: {hypotheses[best]}", ORANGE, "-", 2.2))
        curves += [(spectra.fitted[0], "fitted: no link", BLUE, "--", 1.2)] * (best > 0)
    band = spectra.freqs[np.isfinite(curves[0][0][0])]
    for row, title in enumerate((f"Power of {a}", f"Power of {b}", "Coherence", "Phase (degrees)")):
        axes = panels[str(row)]
        for rows, label, colour, dashes, width in curves[: 2 if row == 3 else 3]:
            wraps = (row == 3) & (abs(np.diff(rows[row], prepend=np.nan)) > 180)
            values, shown = np.where(wraps, np.nan, rows[row]), None if row else label
            axes.plot(spectra.freqs, values, dashes, color=colour, linewidth=width, label=shown)
        axes.set(xlabel="Hz", xlim=band[[0, -1]] if len(band) else None)
        axes.set_yscale("log" if row < 2 else "linear")
        axes.set_title(title, fontsize=10)
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
