"""Paths through the synaptic gains, on the Wendling mass's map of regimes."""

import itertools
from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dcmstream._core.arrays import Bools, Floats
from dcmstream._figures import COLOURS, GREY, INK, Place, literal, panels
from dcmstream._figures.labels import add_legend
from dcmstream._methods.physiology import space
from dcmstream._results.tracks import Trajectory

_FILLS = ("#ffffff", "#fbe3c9", "#d8e9f6", "#ecdcee")  # of each regime
_PLANES = ((1, 2, 0), (1, 0, 2))  # the gains along x and y, and the one that is held
_TICKS = ((2.5, 3, 4, 5, 6, 8, 10), (1, 3, 10, 30, 100), (1, 3, 10, 30, 100))
_NAMES = [name.replace("_", " ") for name in space.GAINS]


def can_draw(track: Trajectory) -> bool:
    return tuple(track.parameters[:3]) == space.GAINS and bool(np.isfinite(track.value).any())


def _draw_map(axes: Axes, plane: tuple[int, int, int], typical: Floats) -> None:
    x, y, held = plane
    gains = space.TYPICAL * np.exp(space.LOG_SD * space.REACH * np.array([[-1], [1]]))
    edges = [np.geomspace(gains[0, k], gains[1, k], n + 1) for k, n in enumerate(space.SHAPE)]
    layer = np.searchsorted(edges[held][1:-1], typical[held])
    regimes = space.stored()["regime"].reshape(space.SHAPE).transpose(held, y, x)[layer]
    axes.pcolormesh(edges[x], edges[y], regimes, cmap=ListedColormap(_FILLS), vmin=-0.5, vmax=3.5)
    axes.set(xscale="log", yscale="log", xlabel=f"{_NAMES[x]} (mV)", ylabel=f"{_NAMES[y]} (mV)")
    axes.set_title(f"Regimes where\n{_NAMES[held]} is {typical[held]:.2g} mV", fontsize=10)
    for axis, k in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.set_ticks(_TICKS[k], [f"{tick:g}" for tick in _TICKS[k]])
    axes.minorticks_off()


def _draw_path(axes: Axes, points: Floats, doubtful: Bools, colour: str) -> None:
    known = points[np.isfinite(points).all(axis=1)]
    axes.plot(*points.T, color=colour, linewidth=1.1)
    axes.scatter(
        points[:, 0], points[:, 1], s=14, c=np.where(doubtful, GREY, colour).tolist(), zorder=3
    )
    for end, marker in ((0, "o"), (-1, "s")):
        axes.plot(*known[end], marker=marker, markersize=9, color=colour, fillstyle="none")


def path_figure(tracks: Mapping[str, Trajectory], *, ax: Place = None) -> Figure:
    """The map has three dimensions, so each panel cuts it at the paths' median of the third."""
    typical = np.nanmedian(np.vstack([track.value[:, :3] for track in tracks.values()]), axis=0)
    figure, cells = panels(ax, (11, 4.6), (1, 2))
    colours = dict(zip(tracks, itertools.cycle(COLOURS)))
    for axes, plane in zip(cells, _PLANES, strict=True):
        _draw_map(axes, plane, typical)
        for name, track in tracks.items():
            shown = list(plane[:2])
            doubtful = np.asarray(track.doubtful[:, shown].any(axis=1))
            _draw_path(axes, track.value[:, shown], doubtful, colours[name])
    keys: list[Artist] = [Line2D([], [], color=c, label=literal(n)) for n, c in colours.items()]
    for label, marker in (("start", "o"), ("end", "s")):
        keys.append(Line2D([], [], ls="", marker=marker, color=INK, fillstyle="none", label=label))
    keys.append(
        Line2D([], [], ls="", marker=".", markersize=8, color=GREY, label="prior or misfit")
    )
    for name, fill in zip(space.REGIMES, _FILLS, strict=True):
        keys.append(Patch(facecolor=fill, edgecolor=GREY, label=name))
    labels = [str(key.get_label()) for key in keys]
    add_legend(figure, cells[-1] if ax is not None else None, keys, labels)
    return figure
