"""What the matplotlib figures share. They use no pyplot, so they need no display."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec, GridSpecBase

from dcmstream._core.errors import InputError
from dcmstream._core.text import printable

COLOURS = BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#c45500", "#00805e", "#a8508a"
INK, SOFT = "#17212b", "#566370"
GREY = "#b5b5b5"  # what the data did not decide
RAMP = mpl.colormaps["Blues"].with_extremes(bad=GREY)

DASHES = (0, (4, 4))  # long enough to show on a thin, short line
PAGE = 7.1  # inches between the margins of a printed page
SMALLEST = 7.0  # points, of any text

_LONGEST = 40  # characters of a label

Place = Axes | Iterable[Axes] | None  # what a caller may give as `ax`


class _NotebookFigure(Figure):
    """A notebook can show a plain `Figure` only after pyplot has drawn one."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def _root(axes: Axes) -> Figure:
    figure: Any = axes.figure.figure  # the axes may be in a subfigure
    assert isinstance(figure, Figure)
    return figure


def _grid_within(axes: Axes, shape: tuple[int, int], ratios: dict[str, Any]) -> GridSpecBase:
    if (place := axes.get_subplotspec()) is not None:
        return place.subgridspec(*shape, **ratios)
    left, bottom, right, top = axes.get_position().extents
    return GridSpec(*shape, left=left, bottom=bottom, right=right, top=top, **ratios)


def panels(
    ax: Place,
    size: tuple[float, float],
    shape: tuple[int, int] = (1, 1),
    cells: Sequence[Any] | None = None,
    **ratios: Any,
) -> tuple[Figure, list[Axes]]:
    """Return a figure, and axes for the `cells` (by default all) of a grid of that `shape`.

    With no `ax` the figure is new. One axes is divided among the cells, and becomes the first.
    Several must be one for each cell.
    """
    cells = list(np.ndindex(shape)) if cells is None else cells
    if ax is None:
        figure = new_figure(*size)
        grid: GridSpecBase = figure.add_gridspec(*shape, **ratios)
        return figure, [figure.add_subplot(grid[cell]) for cell in cells]
    given = list(np.ravel(np.array(list(ax) if isinstance(ax, Iterable) else ax, object)))
    if len(given) not in (1, len(cells)) or not all(isinstance(each, Axes) for each in given):
        wanted = "one matplotlib Axes" + f", or a list of {len(cells)}" * (len(cells) > 1)
        arrived = f"{len(given)} items" if isinstance(ax, Iterable) else type(ax).__name__
        raise InputError(f"ax must be {wanted} for this figure, got {arrived}.")
    if len(given) < len(cells):
        first = given[0]
        grid = _grid_within(given[0], shape, ratios)
        first.set_subplotspec(grid[cells[0]])
        given += [first.figure.add_subplot(grid[cell]) for cell in cells[1:]]
    return _root(given[0]), given


def literal(text: str, longest: int = _LONGEST) -> str:
    """Shorten a name from a recording, and keep matplotlib from reading it as a formula."""
    shown = printable(text)
    return (shown if len(shown) <= longest else f"{shown[: longest - 4]}…{shown[-3:]}").replace(
        "$", r"\$"
    )
