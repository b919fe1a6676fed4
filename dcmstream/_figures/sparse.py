"""The figure of a sparse network that was fitted to a table."""

import numpy as np
from matplotlib.figure import Figure

from dcmstream._core.arrays import Floats
from dcmstream._figures import Place, panels
from dcmstream._methods.sparse.table import SparseFit


def draw_fit(found: SparseFit, matrices: dict[str, Floats], ax: Place = None) -> Figure:
    """Draw titled `matrices` on one scale, each link's probability, and any BOLD responses."""
    n = len(found.names)
    response = found.response()
    hidden = np.eye(n, dtype=bool)  # a region's own decay would swamp the colours
    limit = max(abs(matrix[~hidden]).max() for matrix in matrices.values()) or 1.0
    maps = [(*item, "RdBu_r", -limit, limit, "per second") for item in matrices.items()]
    maps.append(("Probability of each link", found.probability, "Purples", 0.0, 1.0, ""))
    side = max(4.2, 0.19 * n)
    count = len(maps) + (response is not None)
    figure, row = panels(ax, (1.15 * side * count, side), (1, count))
    labels = [name.replace("$", r"\$") for name in found.names]
    for axes, (title, matrix, colours, low, high, unit) in zip(row, maps, strict=False):
        image = axes.imshow(np.where(hidden, np.nan, matrix), colours, vmin=low, vmax=high)
        axes.set(title=title, xlabel="From", ylabel="To", facecolor="0.8")
        axes.set_xticks(range(n), labels, rotation=90 * (max(map(len, labels)) > 2))
        axes.set_yticks(range(n), labels)
        axes.figure.colorbar(image, ax=axes, label=unit, shrink=0.8)
    if response is not None:
        row[-1].plot(response[0], response[1].T, linewidth=1)
        row[-1].set(title="Hemodynamic response of each region", xlabel="Seconds", xlim=(0, 24))
    return figure
