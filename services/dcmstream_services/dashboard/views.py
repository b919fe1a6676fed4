"""The answers of the JSON API. NaN is sent as null."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from dcmstream._plots.electrodes import arrange
from dcmstream._plots.network import MOST_ARROWS, Fitted, network_of
from dcmstream._plots.pair import pair_ends, pair_evidence, pair_spectra
from dcmstream._plots.trends import are_free, are_rare, interval, thin_holes, thin_markers
from dcmstream._results.arrays import filled_array
from dcmstream._results.erp_message import ADEQUATE, ErpResult
from dcmstream._results.messages import WindowResult
from dcmstream._results.signals import unpack_signal
from dcmstream._results.sparse_message import SparseResult
from dcmstream_services.dashboard.board import Board

View = dict[str, Any]

_MOST_NOTES = 500  # markers or holes in one answer


class MissingError(LookupError):
    """What was asked for does not exist, or is no longer held."""


def _listed(value: Any) -> Any:
    return value.tolist()


def as_json(view: Any) -> bytes:
    return msgspec.json.encode(view, enc_hook=_listed)


def _result(board: Board, time: float | None) -> Fitted:
    if (result := board.result(time)) is None:
        raise MissingError("No result is held for that time.")
    return result


def _heading(board: Board, result: Fitted, channels: Sequence[int] = ()) -> View:
    return {
        "type": result.type,
        "t_start": result.t_start,
        "t_end": result.t_end,
        "clock": board.clock_at(result.t_start),
        "channels": [result.channels[k] for k in channels],
    }


def network(board: Board, time: float | None = None) -> View:
    result = _result(board, time)
    graph = network_of(result).by_electrode()
    view = _heading(board, result) | {
        "channels": graph.channels,
        "electrodes": arrange(graph.channels).electrodes,
        "status": graph.status,
        "drive": graph.drive,
        "probability": graph.support.round(3),
        "arrows": graph.arrows(),
        "most_arrows": MOST_ARROWS,
        "dashed": graph.dashed(),
        "poor": np.argwhere(graph.poor.T),
    }
    if isinstance(result, WindowResult):
        view["failed"] = result.pairs.status.count("failed")
    return view | (
        {"evoked": result, "adequate": min(result.explained) >= ADEQUATE}
        if isinstance(result, ErpResult)
        else {}
    )


def trend(board: Board, start: float, stop: float, most: int = 600) -> View:
    with board.lock:
        trends = board.trends
        names = list(trends.drive.columns)
        order, electrodes = arrange(names)
        channels = [names[k] for k in order]
        rows = trends.drive.between(start, stop, channels, most)
        markers = [m for m in trends.markers if start <= m.time + m.duration and m.time <= stop]
        holes = [hole for hole in trends.holes if start < hole.t_end and hole.t_start < stop]
    markers = thin_markers(markers, _MOST_NOTES)
    return {
        "channels": channels,
        "electrodes": electrodes,
        "clock": board.clock_at((start + stop) / 2),
        "t_start": rows.t_start,
        "t_end": rows.t_end,
        "n_windows": rows.n_windows.astype(int),
        "drive": rows.values.astype(float).round(4),
        "markers": [
            {"time": marker.time, "duration": marker.duration, "label": marker.label, "rare": rare}
            for marker, rare in zip(markers, are_rare(markers), strict=True)
        ],
        "holes": [hole._asdict() for hole in thin_holes(holes, _MOST_NOTES)],
    }


def parameters(board: Board, channel: str, start: float, stop: float, most: int = 200) -> View:
    if (trajectory := board.trajectory(channel, start, stop, most)) is None:
        raise MissingError(f"There are no synaptic parameters of {channel!r}.")
    return {"channel": channel, **trajectory._asdict()}


def _populations(result: WindowResult, ends: tuple[int, int]) -> View:
    fits = result.populations
    value, log_sd = (
        filled_array([rows[k] for k in ends], len(fits.parameters))
        for rows in (fits.value, fits.log_sd)
    )
    low, high = interval(value, log_sd)
    estimates = {"value": value, "low": low, "high": high, "fixed": ~are_free(log_sd)}
    return {"parameters": fits.parameters, **estimates}


def pair(board: Board, a: str, b: str, time: float | None = None) -> View:
    result = _result(board, time)
    first, second = ends = pair_ends(result.channels, a, b)
    view = _heading(board, result, ends)
    if signal := board.signal(result):
        view |= {"sfreq": signal.sfreq, "traces": unpack_signal(signal)[list(ends)]}
    if isinstance(result, WindowResult):
        view |= pair_evidence(result, first, second)._asdict()
        if result.populations.parameters:
            view["populations"] = _populations(result, ends)
    elif isinstance(result, SparseResult):
        for name in ("probability", "log_bayes_factor", "connectivity", "strength"):
            matrix = getattr(result, name)
            view[name] = [matrix[second][first], matrix[first][second]]
        view |= {"converged": result.converged, "poor": not result.converged}
    return view


def spectra(board: Board, a: str, b: str, time: float | None = None) -> View:
    result = _result(board, time)
    if (signal := board.signal(result)) is None:
        raise MissingError("The samples of that window were not kept.")
    ends = pair_ends(result.channels, a, b)
    return _heading(board, result, ends) | pair_spectra(board.config(), signal, *ends)._asdict()
