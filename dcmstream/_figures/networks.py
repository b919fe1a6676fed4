"""Figures of one network: as a graph, as a matrix, and as a ranking of its drivers."""

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from dcmstream._anatomy.layout import ring
from dcmstream._core.arrays import Floats
from dcmstream._core.events import OK
from dcmstream._core.network import MOST_ARROWS, STRONG, Network, SpanNetwork, least_drive
from dcmstream._figures import BLUE, DASHES, GREY, INK, ORANGE, RAMP, SMALLEST, SOFT
from dcmstream._figures.labels import labels_of, mark_zone, name_channels, points_of

_MOST_RANKED = 12


def _kind(network: Network) -> str:
    standing = isinstance(network, SpanNetwork) and network.n_windows > 1
    return "standing link" if standing else "link"


def graph_title(network: Network) -> str:
    n_arrows = len(network.arrows())
    links = f"{n_arrows or 'No'} {_kind(network)}{'s' * (n_arrows > 1)}"
    alone = isinstance(network, SpanNetwork) and network.n_windows == 1
    single = "\nin one window, which cannot show persistence" * alone
    cut = f"\nThe best {MOST_ARROWS} are drawn" if n_arrows > MOST_ARROWS else ""
    poor = "\nDashed: poor fit" if any(network.poor[j, i] for i, j in network.dashed()) else ""
    assumed = "\nDashed: assumed by every network" if network.assumed.any() else ""
    return f"{links} with p > {STRONG}{single}{cut}{poor}{assumed}"


def draw_arrow(axes: Axes, start: Floats, end: Floats, gap: float, **style: Any) -> None:
    """Join two points of the ring, and stop `gap` short."""
    bend = 0.3 * (start + end) + 0.08 * (end - start)[::-1] * [1, -1]
    short = end + (bend - end) / np.linalg.norm(bend - end) * gap
    path = Path([start, bend, short], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
    axes.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=11, **style))


def name_ring(axes: Axes, channels: list[str], order: list[int]) -> None:
    """Name as many channels as have room, in an order of preference."""
    n = len(channels)
    labels = labels_of(channels)
    points = ring(channels).points[0]
    size = float(np.clip(480 / n, SMALLEST, 9))
    reach = 1.13 if n < 40 else 1.07
    named: list[int] = []
    room = size / (0.36 * min(points_of(axes)))
    for k in order:
        if (np.linalg.norm(points[named] - points[k], axis=1) > room).all():
            named.append(k)
    for k in sorted(named):
        x, y = points[k]
        axes.text(
            reach * x,
            reach * y,
            labels[channels[k]],
            fontsize=size,
            rotation=0 if n <= 16 else np.degrees(np.arctan2(y, x)) + 180 * (x < 0),
            rotation_mode="anchor",
            ha="right" if x < 0 else "left",
            va="center",
        )
    names = 0.65 * size * max(map(len, labels.values())) / (0.42 * min(points_of(axes)))
    limit = max(reach / (1 - min(names, 0.55)), 1.3)  # so that no name reaches the title
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    axes.set_axis_off()


def draw_graph(axes: Axes, network: Network, top: float = 0.0) -> None:
    """A dot has its full size at a drive of `top`, or of the largest there is."""
    n = len(network.channels)
    points = ring(network.channels).points[0]
    drive = np.nan_to_num(network.drive)
    top = max(top, drive.max(), least_drive(n))
    widths = np.clip(500 / n, 5, 18) * (0.35 + 0.65 * np.sqrt(drive / top))
    arrows = network.arrows()
    doubtful = network.doubtful | network.assumed
    for source, target in [*network.dashed(), *arrows[:MOST_ARROWS]]:
        poor = doubtful[target, source]
        draw_arrow(
            axes,
            points[source],
            points[target],
            widths[target] / 160,
            linewidth=1.3 if len(arrows) < 40 else 0.6,
            linestyle=DASHES if poor else "-",
            color=SOFT if poor else ORANGE,
        )
    ok = np.array(network.status) == OK
    axes.scatter(
        points[ok, 0], points[ok, 1], s=widths[ok] ** 2, color=BLUE, linewidths=0, zorder=3
    )
    axes.scatter(points[~ok, 0], points[~ok, 1], s=20, color=SOFT, marker="x")
    name_ring(
        axes, network.channels, [*itertools.chain(*arrows), *np.argsort(-drive, kind="stable")]
    )
    axes.set_title(graph_title(network), fontsize=10)


def draw_matrix(axes: Axes, network: Network) -> None:
    network = network.by_electrode()
    support = np.where(np.eye(len(network.channels), dtype=bool), 0.0, network.probability)
    image = axes.imshow(support, cmap=RAMP, vmin=0, vmax=1, interpolation="nearest")
    strong = np.where(network.strong, 1.0, np.nan)
    axes.imshow(strong, cmap=ListedColormap([ORANGE]), interpolation="nearest")
    side = 0.8 * min(points_of(axes))
    if side / len(network.channels) < SMALLEST:  # a cell alone would be overlooked
        axes.plot(*np.nonzero(network.strong.T), "o", color=ORANGE, fillstyle="none", markersize=8)
    cells = np.argwhere(network.poor.T)[:, None]
    slashes = cells + np.array([[-0.5, 0.5], [0.5, -0.5]])
    colours = ["white" if p > 0.5 else SOFT for p in network.probability.T[network.poor.T]]
    axes.add_collection(LineCollection(list(slashes), colors=colours, linewidths=0.8))
    poor = "; slash: poor fit" * bool(len(cells))
    title = f"Probability of a {_kind(network)}\n(orange: above {STRONG}{poor})"
    axes.axline((0, 0), slope=1, color="0.8", linewidth=0.6)
    name_channels(axes, "xy", network.channels, side)
    axes.set(xlabel="from", ylabel="to")
    axes.set_title(title, fontsize=10)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1))).ax.tick_params(labelsize=8)


def draw_ranking(
    axes: Axes,
    network: Network,
    baseline: Network | None = None,
    top: float = 0.0,
    zone: Collection[str] = (),
) -> None:
    """With a `baseline`, the channels are ranked by their rise from it, which a tick marks."""
    if baseline and np.array_equal(baseline.drive, network.drive, equal_nan=True):
        baseline = None  # this is the baseline itself
    known = dict(zip(baseline.channels, baseline.drive, strict=True)) if baseline else {}
    before = np.array([known.get(name, np.nan if baseline else 0.0) for name in network.channels])
    order = np.argsort(before - network.drive, kind="stable")
    order = order[np.isfinite(network.drive[order])][:_MOST_RANKED]
    rows = np.arange(len(order))
    drive = network.drive[order]
    control = network.reversed_drive()[order]
    axes.barh(rows, drive, color=BLUE)
    if np.isfinite(control).any():
        axes.barh(rows, control, 0.3, color=GREY)
        axes.set_xlabel("Drive (grey: in reversed time)")
    else:
        axes.set_xlabel("Drive")
    if baseline:
        axes.plot(before[order], rows, "|", color=INK, markersize=11, markeredgewidth=2)
    ends = np.fmax.reduce([drive, control, before[order]])
    for row, value, back, end in zip(rows, drive, control, ends, strict=True):
        text = f"{value:.5f}" + (f" ({back:.5f})" if np.isfinite(back) else "")
        if baseline:
            rise = value - before[order[row]]
            text = f"{rise:+z.5f}" if np.isfinite(rise) else "no baseline"
        axes.annotate(text, (end, row), (4, -3), textcoords="offset points", fontsize=SMALLEST)
    names = [network.channels[k] for k in order]
    labels = labels_of(network.channels)
    axes.set_yticks(rows, [labels[name] for name in names], fontsize=9)
    mark_zone(axes, names, zone)
    axes.set_xlim(0, (1.35 if baseline else 1.7) * max(top, least_drive(len(labels)), *ends))
    axes.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    axes.locator_params("x", nbins=4)
    title = "Largest rise in drive from the baseline (tick)" if baseline else "Strongest drivers"
    axes.set_title(title, fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
