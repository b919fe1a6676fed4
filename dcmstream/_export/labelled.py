"""Results as pandas tables and xarray datasets."""

import importlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import OK
from dcmstream._core.matrices import stack
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.populations import Populations, are_misfit, are_prior
from dcmstream._core.names import require_channel
from dcmstream._core.network import Network
from dcmstream._export.pairs import COLUMNS, pair_rows

if TYPE_CHECKING:
    from dcmstream._io.objects import Trials

_MISFITS = ("misfit", "synapses_misfit")  # of `populations`, and of `synapses`
_WORDS = ("a", "b", "status", "verdict", "likelihood", "zero_lag")  # the pairs' columns of text


def require(name: str, extra: str = "frames") -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"This needs {name}. Install it, or 'dcmstream[{extra}]'.") from error


def _some(results: Sequence[Fitted]) -> Sequence[Fitted]:
    if not results:
        raise InputError("These results hold no fitted window. Check the span and `types`.")
    return results


def networks(results: Sequence[Fitted]) -> list[Network]:
    return [result.network() for result in _some(results)]


def _in_epochs(t_start: Any, trials: "Trials | None") -> dict[str, list[Any]]:
    if trials is None:
        return {}
    columns = map(list, zip(*map(trials.locate, t_start), strict=True))
    return dict(zip(("epoch", "condition", "epoch_time"), columns, strict=False))


def _links(graphs: list[Network]) -> tuple[Any, dict[str, Any]]:
    """Return the stacked networks, and each variable (n_windows, target, source) of a link."""
    arrays = stack(graphs)
    index = {name: k for k, name in enumerate(arrays.channels)}
    arrow, poor = np.zeros((2, *arrays.probability.shape), bool)
    for t, graph in enumerate(graphs):
        cells = np.ix_(*2 * [[index[name] for name in graph.channels]])
        arrow[t][cells] = graph.strong
        poor[t][cells] = graph.poor
    return arrays, {
        "probability": arrays.probability,
        "arrow": arrow,
        "poor": poor,
        "coupling": arrays.coupling,
        "coupling_sd": arrays.coupling_sd,
    }


def _picked(picks: Any, channels: list[str]) -> list[int]:
    given = np.atleast_1d(picks.tolist() if hasattr(picks, "tolist") else picks)
    if given.dtype.kind == "U":
        return [channels.index(require_channel(str(name), channels)) for name in given]
    try:
        return list(np.arange(len(channels))[picks if isinstance(picks, slice) else given])
    except IndexError as error:
        raise InputError(
            f"picks must be names, or numbers from 0 to {len(channels) - 1}; got {picks!r:.80}."
        ) from error


def variable(results: Sequence[Fitted], name: str, picks: Any) -> Any:
    arrays, links = _links(networks(results))
    variables = links | {"drive": arrays.drive, "drive_reversed": arrays.drive_reversed}
    if not isinstance(name, str):
        raise InputError(f"name must be a variable, got {name!r:.40}. Give channels as picks=.")
    if name not in variables:
        raise InputError(f"There is no variable {name!r}. {suggest(name, variables)}")
    kept = _picked(slice(None) if picks is None else picks, arrays.channels)
    values = variables[name][..., kept]
    return values[:, kept] if name in links else values


def dataset(results: Sequence[Fitted], trials: "Trials | None") -> Any:
    xarray = require("xarray")
    (arrays, links) = _links(networks(results))
    over_time = {"t_start": arrays.t_start, "t_end": arrays.t_end}
    over_time |= _in_epochs(arrays.t_start, trials)
    return xarray.Dataset(
        {name: (("time", "target", "source"), values) for name, values in links.items()}
        | {"drive": (("time", "source"), arrays.drive)}
        | {"drive_reversed": (("time", "source"), arrays.drive_reversed)},
        {
            "time": ("time", (arrays.t_start + arrays.t_end) / 2, {"units": "s"}),
            "target": arrays.channels,
            "source": arrays.channels,
            **{name: ("time", values) for name, values in over_time.items()},
        },
        {"engine": results[0].engine},
    )


def _of_pairs(pandas: Any, results: Sequence[Fitted]) -> Any:
    rows = [row for result in results for row in pair_rows(result, result.channels)]
    if not rows:
        raise InputError(f"The engine {results[0].engine!r} tests no pairs. Use rows='links'.")
    kinds = {name: float for name in COLUMNS if name not in _WORDS} | {"converged": "boolean"}
    return pandas.DataFrame(rows, columns=COLUMNS).astype(kinds)


def _of_links(pandas: Any, results: Sequence[Fitted]) -> Any:
    arrays, links = _links(networks(results))
    names = np.array(arrays.channels, object)
    t, source, target = np.nonzero(
        np.broadcast_to(~np.eye(len(names), dtype=bool), links["poor"].shape)
    )
    return pandas.DataFrame(
        {"t_start": arrays.t_start[t], "t_end": arrays.t_end[t]}
        | {"source": names[source], "target": names[target]}
        | {name: values[t, target, source] for name, values in links.items()}
    )


def _estimates(fits: Populations, flag: str) -> Iterator[dict[str, Any]]:
    """Yield each channel's columns. `flag` names the one that tells of a misfit."""
    for values, spreads, prior, misfit in zip(
        fits.value, fits.log_sd, are_prior(fits), are_misfit(fits).tolist(), strict=True
    ):
        row = dict[str, Any]()
        if values and spreads:
            for suffix, each in (("", values), ("_log_sd", spreads), ("_prior", prior)):
                row |= zip([name + suffix for name in fits.parameters], each, strict=True)
            row[flag] = misfit
        yield row


def _of_channels(pandas: Any, results: Sequence[Fitted]) -> Any:
    rows = []
    for result, graph in zip(results, networks(results), strict=True):
        tables = map(_estimates, result._populations(), _MISFITS)
        for name, status, drive, control, *estimates in zip(
            graph.channels, graph.status, graph.drive, graph.reversed_drive(), *tables, strict=True
        ):
            row = {"t_start": graph.t_start, "t_end": graph.t_end, "channel": name}
            row |= {"status": status, "drive": drive, "drive_reversed": control}
            for columns in estimates:
                row |= columns
            if status == OK and any(map(row.get, _MISFITS)):
                row["status"] = "misfit"
            rows.append(row)
    return pandas.DataFrame(rows)


def data_frame(results: Sequence[Fitted], rows: str, trials: "Trials | None") -> Any:
    makers = {"pairs": _of_pairs, "links": _of_links, "channels": _of_channels}
    if rows not in makers:
        raise InputError(f"rows cannot be {rows!r}. {suggest(str(rows), makers)}")
    frame = makers[rows](require("pandas"), _some(results))
    starts, which = np.unique(frame["t_start"], return_inverse=True)
    for place, (name, values) in enumerate(_in_epochs(starts, trials).items()):
        frame.insert(place, name, np.array(values)[which])
    return frame
