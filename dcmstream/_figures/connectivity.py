"""Figures of links by frequency, condition and time."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from dcmstream._anatomy.layout import ring
from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.network import MOST_ARROWS
from dcmstream._figures import COLOURS, ORANGE, SOFT, Place, literal, panels
from dcmstream._figures.labels import labels_of, name_channels, points_of
from dcmstream._figures.networks import draw_arrow, name_ring

_MOST_LINKS = 6
_COLUMNS = 3


class Shown(NamedTuple):
    channels: list[str]
    conditions: list[str]
    times: Floats
    freqs: Floats
    bands: list[str] | None
    label: str
    values: Floats  # (n_conditions, n_times, n_freqs, n, n)
    bounds: list[Floats]  # lower and upper, if there are any
    significant: Bools | None  # only for a difference
    marked: Bools  # (n_conditions, n_times, n, n)
    marks: str  # what a marked link is, with {} for the plural
    links: list[tuple[int, int]]  # source and target, if some were asked for

    def means(self) -> Floats:
        return np.asarray(np.nan_to_num(self.values).mean(axis=(1, 2)))

    def chosen(self) -> list[tuple[int, int]]:
        """If no link has an arrow, the largest are shown."""
        sizes = abs(np.nan_to_num(self.values)).mean(axis=(0, 1, 2))
        marked = self.marked.any(axis=(0, 1))
        target, source = np.nonzero(marked if marked.any() else ~np.eye(len(sizes), dtype=bool))
        order = np.argsort(-sizes[target, source])[:_MOST_LINKS]
        return self.links or [(int(source[k]), int(target[k])) for k in order]

    def colours(self, values: Floats) -> ScalarMappable:
        top = max(abs(np.nan_to_num(values)).max(), 1e-6)
        if self.significant is None:
            return ScalarMappable(Normalize(0, top), "Blues")
        return ScalarMappable(Normalize(-top, top), "RdBu_r")

    def title(self, row: int, text: str) -> str:
        named = len(self.conditions) > 1 or self.significant is not None
        return f"{literal(self.conditions[row])}: " * named + text

    def heading(self, row: int) -> str:
        n_links = self.marked[row].any(axis=0).sum()
        return self.title(row, f"{n_links} {self.marks.format('s' * int(n_links != 1))}")

    def name(self, source: int, target: int) -> str:
        labels = [*labels_of(self.channels).values()]
        return f"{labels[source]} → {labels[target]}"


def _grid(ax: Place, count: int, size: tuple[float, float], most: int) -> tuple[Figure, list[Axes]]:
    shape = (math.ceil(count / most), min(count, most))
    whole = (size[0] * shape[1] + 0.8, size[1] * shape[0])
    return panels(ax, whole, shape, list(np.ndindex(shape))[:count])


def _colour_bar(axes: Axes, colours: ScalarMappable, label: str) -> None:
    axes.figure.colorbar(colours, cax=axes.inset_axes((1.04, 0.1, 0.04, 0.8)), label=label)


def circle(shown: Shown, ax: Place) -> Figure:
    figure, cells = _grid(ax, len(shown.conditions), (4.6, 4.6), _COLUMNS)
    points = ring(shown.channels).points[0]
    means = shown.means()
    marked = np.asarray(shown.marked.any(axis=1))
    top = abs(means[marked]).max(initial=1e-6)
    for row, axes in enumerate(cells):
        links = np.argwhere(marked[row])[np.argsort(abs(means[row][marked[row]]))]
        for target, source in links[-MOST_ARROWS:]:
            value = means[row, target, source]
            colour = ORANGE if value > 0 else COLOURS[0]
            width = 0.5 + 3 * abs(value) / top
            draw_arrow(axes, points[source], points[target], 0.05, color=colour, linewidth=width)
        axes.scatter(points[:, 0], points[:, 1], s=min(400 / len(points), 40), color=SOFT, zorder=3)
        name_ring(axes, shown.channels, [*links[::-1].ravel(), *range(len(points))])
        key = f"Widest: {top:.2g} nats" + ". Orange: more, blue: less" * (
            shown.significant is not None
        )
        axes.set_title(shown.heading(row) + f"\n{key}" * bool(marked.any()), fontsize=10)
    return figure


def matrix(shown: Shown, ax: Place) -> Figure:
    figure, cells = _grid(ax, len(shown.conditions), (4.8, 4.6), _COLUMNS)
    means = shown.means()
    colours = shown.colours(means)
    for row, axes in enumerate(cells):
        axes.imshow(
            means[row], colours.cmap, Normalize(*colours.get_clim()), interpolation="nearest"
        )
        side = 0.8 * min(points_of(axes))
        dots = np.argwhere(shown.marked[row].any(axis=0).T).T
        area = min(0.55 * side / len(shown.channels), 6) ** 2
        axes.scatter(dots[0], dots[1], s=area, color=ORANGE, edgecolors="white", linewidths=0.3)
        axes.axline((0, 0), slope=1, color="0.8", linewidth=0.6)
        name_channels(axes, "xy", shown.channels, side)
        axes.set(xlabel="from", ylabel="to")
        axes.set_title(f"{shown.heading(row)} (dots)", fontsize=10)
    _colour_bar(cells[-1], colours, shown.label)
    return figure


def _frequency_axis(axis: Any, shown: Shown) -> Floats:
    """Return where each frequency lies. Bands are set out evenly."""
    if shown.bands is None:
        axis.set_label_text("Frequency (Hz)")
        return shown.freqs
    axis.set_ticks(range(len(shown.bands)), [literal(name) for name in shown.bands])
    return np.arange(len(shown.bands), dtype=float)


def spectra(shown: Shown, ax: Place) -> Figure:
    links = shown.chosen()
    figure, cells = _grid(ax, len(links), (3.6, 2.8), _COLUMNS)
    values, *bounds = (each.mean(axis=1) for each in (shown.values, *shown.bounds))
    for axes, (source, target) in zip(cells, links, strict=True):
        freqs = _frequency_axis(axes.xaxis, shown)
        for row, condition in enumerate(shown.conditions):
            style: dict[str, Any] = {
                "color": (*COLOURS, *(f"C{k}" for k in range(4, 10)))[row % 10]
            }
            line = values[row, :, target, source]
            label = literal(condition) if len(shown.conditions) > 1 else "link"
            axes.plot(freqs, line, "o-" if shown.bands else "-", label=label, **style)
            reverse = values[row, :, source, target]
            axes.plot(freqs, reverse, ":", **style)
            if bounds and len(shown.times) == 1:
                low, high = (each[row, :, target, source] for each in bounds)
                interval = axes.vlines if shown.bands else axes.fill_between
                interval(freqs, low, high, alpha=0.25, linewidth=5 * bool(shown.bands), **style)
            if shown.significant is not None:
                found = shown.significant[row, :, :, target, source].any(axis=0)
                axes.plot(
                    freqs[found], line[found], "o", color=ORANGE, markersize=4, label="significant"
                )
        axes.axhline(0, color=SOFT, linewidth=0.5)
        axes.set_ylabel(shown.label)
        name = shown.name(source, target)
        axes.set_title(name if len(shown.conditions) > 1 else shown.title(0, name), fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    cells[0].plot([], ":", color=SOFT, label="reverse")
    cells[0].legend(frameon=False, fontsize=8)
    return figure


def time_frequency(shown: Shown, ax: Place) -> Figure:
    maps = [(row, *link) for link in shown.chosen() for row in range(len(shown.conditions))]
    columns = len(shown.conditions) if len(shown.conditions) > 1 else _COLUMNS
    figure, cells = _grid(ax, len(maps), (3.8, 2.5), columns)
    values = np.array([shown.values[row, :, :, target, source].T for row, source, target in maps])
    colours = shown.colours(values)
    for axes, image, (row, source, target) in zip(cells, values, maps, strict=True):
        freqs = _frequency_axis(axes.yaxis, shown)
        axes.pcolormesh(
            shown.times, freqs, image, cmap=colours.cmap, norm=Normalize(*colours.get_clim())
        )
        times = shown.times[shown.marked[row, :, target, source]]
        axes.plot(
            times,
            0 * times + 0.97,
            "v",
            color=ORANGE,
            markersize=4,
            transform=axes.get_xaxis_transform(),
        )
        axes.set_xlabel("Time (s)")
        axes.set_title(shown.title(row, shown.name(source, target)), fontsize=10)
    _colour_bar(cells[min(len(cells), columns) - 1], colours, shown.label)
    return figure


KINDS = {"circle": circle, "matrix": matrix, "spectra": spectra, "time-frequency": time_frequency}
