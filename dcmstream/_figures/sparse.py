"""The figure of a sparse network that was fitted to a table."""

import numpy as np
from matplotlib.figure import Figure

from dcmstream._core.arrays import Floats
from dcmstream._figures import new_figure
from dcmstream._methods.sparse.table import SparseFit


def draw_fit(found: SparseFit, matrices: dict[str, Floats]) -> Figure:
    """Draw titled `matrices` on one scale, each link's probability, and any BOLD responses."""
    n, response = len(found.names), found.response()
    hidden = np.eye(n, dtype=bool)  # a region's own decay would swamp the colours
    limit = max(abs(matrix[~hidden]).max() for matrix in matrices.values()) or 1.0
    panels = [(*item, "RdBu_r", -limit, limit, "per second") for item in matrices.items()]
    panels.append(("Probability of each link", found.probability, "Purples", 0.0, 1.0, ""))
    side, count = max(4.2, 0.19 * n), len(panels) + (response is not None)
    figure = new_figure(1.15 * side * count, side)
    axes = figure.subplots(1, count, squeeze=False)[0]
    labels = [name.replace("$", r"\$") for name in found.names]
    for ax, (title, matrix, colours, low, high, unit) in zip(axes, panels, strict=False):
        image = ax.imshow(np.where(hidden, np.nan, matrix), colours, vmin=low, vmax=high)
        ax.set(title=title, xlabel="From", ylabel="To", facecolor="0.8")
        ax.set_xticks(range(n), labels, rotation=90 * (max(map(len, labels)) > 2))
        ax.set_yticks(range(n), labels)
        figure.colorbar(image, label=unit, shrink=0.8)
    if response is not None:
        axes[-1].plot(response[0], response[1].T, linewidth=1)
        axes[-1].set(title="Hemodynamic response of each region", xlabel="Seconds", xlim=(0, 24))
    return figure
