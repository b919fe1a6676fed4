"""What every result of `connectivity` can do: give its arrays, convert them and plot them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from dcmstream._connectivity.frequencies import Frequencies
from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.checks import index_of
from dcmstream._core.errors import InputError
from dcmstream._core.names import pair_ends
from dcmstream._export.labelled import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dcmstream._figures import Place

_DIMENSIONS = ("condition", "time", "frequency", "target", "source")
_UNITS = dict.fromkeys(("influence", "lower", "upper", "difference"), "nats")
_UNITS |= {"delay": "s", "time": "s", "frequency": "Hz"}


class LinkTable:
    """Variables over conditions, times, frequencies, targets and sources.

    Attributes
    ----------
    ch_names, conditions : list of str
    times : numpy.ndarray
        The middle of each span, in seconds.
    freqs : numpy.ndarray
        Each frequency, or the middle of each band, in Hz.
    """

    _size: ClassVar[str] = "influence"  # the variable that is converted and plotted by default
    _marks: ClassVar[str]  # what `_marked` says of a link, with {} for the plural

    def __init__(
        self,
        variables: dict[str, NDArray[Any]],
        ch_names: list[str],
        conditions: list[str],
        times: Floats,
        frequencies: Frequencies,
    ) -> None:
        self._variables = variables  # each has all the dimensions, or all but frequency
        self._frequencies = frequencies
        self.ch_names = ch_names
        self.conditions = conditions
        self.times = times
        self.freqs = frequencies.grid.mean(axis=1)

    def __repr__(self) -> str:
        grid = self._frequencies.grid
        parts = [f"{len(self.ch_names)} channels", f"{grid.min():g} to {grid.max():g} Hz"]
        parts += [f"{len(self.times)} times"] * (len(self.times) > 1)
        parts += [f"{len(self.conditions)} conditions"] * (len(self.conditions) > 1)
        n_links = int(self._marked().any(axis=(0, 1)).sum())
        links = f"{n_links} {self._marks.format('s' * (n_links != 1))}"
        return f"<{type(self).__name__} | {', '.join(parts)}; {links}>"

    def _marked(self) -> Bools:
        """Return the links that deserve an arrow: (n_conditions, n_times, n, n)."""
        raise NotImplementedError

    def _variable(self, name: str | None) -> NDArray[Any]:
        index_of(name or self._size, [*self._variables], "variable")
        return self._variables[name or self._size]

    def _condition(self, condition: str | None) -> int:
        if condition is None and len(self.conditions) > 1:
            raise InputError(
                f"There are several conditions. Choose condition= from {self.conditions}."
            )
        return 0 if condition is None else index_of(condition, self.conditions, "condition")

    def get_data(self, name: str | None = None) -> NDArray[Any]:
        """Return a copy of one variable, with the dimensions that it has in `to_xarray`."""
        values = self._variable(name)
        return values.squeeze(tuple(k for k in (0, 1) if values.shape[k] == 1)).copy()

    def to_xarray(self) -> Any:
        """Return all the variables as an `xarray.Dataset`.

        Its dimensions are `frequency`, `target` and `source`, after `condition` and `time` where
        there are several. Bands have their names in the coordinate `band`.
        """
        axes = (self.conditions, self.times, self.freqs, self.ch_names, self.ch_names)
        coordinates: dict[str, Any] = dict(zip(_DIMENSIONS, axes, strict=True))
        if self._frequencies.bands:
            coordinates["band"] = ("frequency", self._frequencies.bands)
        variables = {
            name: (_DIMENSIONS[: values.ndim - 2] + _DIMENSIONS[-2:], values.copy())
            for name, values in self._variables.items()
        }
        dataset = require("xarray").Dataset(variables, coordinates)
        for name in _UNITS.keys() & dataset.variables.keys():
            dataset[name].attrs["units"] = _UNITS[name]
        dataset = dataset.squeeze([name for name in _DIMENSIONS[:2] if dataset.sizes[name] == 1])
        return dataset.set_xindex("band") if self._frequencies.bands else dataset

    def to_data_frame(self) -> Any:
        """Return a `pandas.DataFrame` with a row for each link, frequency, time and condition."""
        dataset = self.to_xarray()
        order = [name for name in (*_DIMENSIONS[:2], "source", "target") if name in dataset.dims]
        frame = dataset.to_dataframe([*order, "frequency"]).reset_index()
        return frame[frame["source"] != frame["target"]].reset_index(drop=True)

    def to_connectivity(self, name: str | None = None, *, condition: str | None = None) -> Any:
        """Return one variable in mne-connectivity's container, which is indexed [from, to].

        That is a `SpectralConnectivity`, or with several times a `SpectroTemporalConnectivity`.
        """
        containers = require("mne_connectivity", "connectivity")
        values = self._variable(name)[self._condition(condition)]
        shape = (len(self.times), len(self.freqs), *values.shape[-2:])
        values = np.broadcast_to(values if values.ndim == 4 else values[:, None], shape)
        data = values.T.reshape(-1, len(self.freqs), len(self.times)).astype(float)
        given = {"freqs": self.freqs.tolist(), "names": self.ch_names, "method": "dcmstream"}
        if len(self.times) > 1:
            times = self.times.tolist()
            return containers.SpectroTemporalConnectivity(
                data, times=times, n_nodes=shape[-1], **given
            )
        return containers.SpectralConnectivity(data[..., 0], n_nodes=shape[-1], **given)

    def plot(
        self,
        kind: Literal["circle", "matrix", "spectra", "time-frequency"] = "circle",
        *,
        links: Sequence[tuple[str, str]] | None = None,
        ax: "Place" = None,
    ) -> "Figure":
        """Draw the links.

        Parameters
        ----------
        kind
            A `"circle"` or `"matrix"` has the mean over frequencies and times, for each condition.
            `"spectra"` has a panel for each link, with its interval and its reverse.
            `"time-frequency"` has a map for each link and condition, with a triangle at each time
            at which the link has an arrow.
        links
            For the last two, the names of each link's source and target. By default, the six
            largest that have an arrow.
        ax
            One matplotlib axes, which is divided among the panels, or one for each.
        """
        from dcmstream._figures import connectivity as figures

        draw = [*figures.KINDS.values()][index_of(kind, [*figures.KINDS], "kind")]
        if links is not None and kind in ("circle", "matrix"):
            raise InputError(f"A {kind} shows all links. Leave out links=, or plot 'spectra'.")
        if links is not None and np.shape(links)[1:] != (2,):
            raise InputError(f"links must be a list such as [('A1', 'B2')], got {links!r:.60}.")
        if kind == "time-frequency" and len(self.times) == 1:
            raise InputError("There is only one time. Give window= to dcmstream.connectivity.")
        bounds = [self._variables[name] for name in ("lower", "upper") if name in self._variables]
        shown = figures.Shown(
            channels=self.ch_names,
            conditions=self.conditions,
            times=self.times,
            freqs=self.freqs,
            bands=self._frequencies.bands,
            label=f"{self._size.capitalize()} (nats)",
            values=self._variable(None),
            bounds=bounds,
            significant=self._variables.get("significant"),
            marked=self._marked(),
            marks=self._marks,
            links=[pair_ends(self.ch_names, *link) for link in links or ()],
        )
        return draw(shown, ax)
