"""The answers of the JSON API. NaN is sent as null."""

import bisect
import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import asdict

from dcmstream._core.electrodes import arrange, short_names
from dcmstream._core.messages.episode import distinct_seizures
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.lists import filled_array
from dcmstream._core.messages.populations import Populations, are_misfit, are_prior
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._core.names import pair_ends
from dcmstream._core.network import MOST_ARROWS, Network
from dcmstream._core.times import after
from dcmstream._inference.accumulation import standing_network
from dcmstream._results.tracks import are_free, interval
from dcmstream._results.trends import are_rare, thin_holes, thin_markers
from dcmstream._review.page import in_volts
from dcmstream._stream.refit import pair_spectra
from dcmstream._views.board import Board

View = dict[str, Any]

_MOST_NOTES = 500  # markers or holes in one answer
_TRAILING = 10.0  # s of the standing network, unless the run has an `evidence.span`
_MOST_TRAILING = 30  # windows; a longer span is summed up by an even sample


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


def _bands(graph: Network, windows: Sequence[Network]) -> View:
    """Return each arrow's influence in each band, as a mean over the windows that give one."""
    links = [(graph.channels[a], graph.channels[b]) for a, b in graph.arrows()[:MOST_ARROWS]]
    means: View = {}
    for band in windows[-1].by_band:
        tables = [window.by_band.get(band, {}) for window in windows]
        known = ([table[link] for table in tables if link in table] for link in links)
        means[band] = [round(sum(each) / len(each), 3) if each else None for each in known]
    return means


def _graph(graph: Network, windows: Sequence[Network]) -> View:
    return {
        "bands": _bands(graph, windows),
        "drive": graph.drive,
        "drive_reversed": graph.reversed_drive(),
        "probability": graph.probability.round(3),
        "arrows": graph.arrows(),
        "dashed": graph.dashed(),
        "poor": np.argwhere(graph.poor.T),
    }


def _before(board: Board, time: float) -> View | None:
    """Return the links that stood in the baseline of the episode at a time, by name."""
    with board.lock:
        known = [each for each in board.episodes.values() if each.t_onset < time]
    for episode in distinct_seizures(known):
        going = episode.t_end is None or not after(time, episode.t_end)
        if going and episode.stages and (stage := episode.stages[0]).name == "baseline":
            links = [[episode.channels[k] for k in ends] for ends in stage.standing()]
            return {"episode": episode.episode, "links": links}
    return None


def _standing(board: Board, last: Network) -> View | None:
    """Return what stands through the span that ends with a window, if that holds any other."""
    span = board.status and board.status.config.get("evidence", {}).get("span")
    first = last.t_end - (span or _TRAILING)
    starts = [last.t_start]
    for t_start, t_end in reversed(board.windows(first, last.t_start)):
        if not (after(first, t_start) or after(t_end, starts[-1])):
            starts.append(t_start)
    stride = math.ceil(len(starts) / _MOST_TRAILING)
    held = (board.network(board.run, t_start) for t_start in reversed(starts[stride::stride]))
    windows = [*(each for each in held if each and each.channels == last.channels), last]
    graph = standing_network(windows)
    if graph is None or graph.n_windows == 1:
        return None
    return _graph(graph.by_electrode(), windows) | {
        "span": (graph.t_start, graph.t_end),
        "n_windows": graph.n_windows,
        "sampled": stride > 1,
        "before": _before(board, last.t_end),
    }


def _nearest(board: Board, time: float) -> float:
    """Move a time that lies between two windows, as with a long hop, into the nearer."""
    reach = board.status.hop / 2 if board.status else 0.0
    spans = board.windows(time - reach, time + reach)
    if not spans or any(start <= time < stop for start, stop in spans):
        return time
    return min(spans, key=lambda span: abs(sum(span) / 2 - time))[0]


def step(board: Board, time: float, direction: int) -> View:
    """Return the start of the first result after a time, or of the last before it."""
    starts = board.starts()
    k = bisect.bisect_right(starts, time) if direction > 0 else bisect.bisect_left(starts, time) - 1
    if not 0 <= k < len(starts):
        raise MissingError("No result is held beyond that time.")
    return {"t_start": starts[k]}


def network(board: Board, time: float | None = None, nearest: bool = False) -> View:
    result = _result(board, _nearest(board, time) if nearest and time is not None else time)
    window = result.network()
    graph = window.by_electrode()
    view = _heading(board, result) | {
        "channels": graph.channels,
        "labels": short_names(graph.channels),
        "electrodes": arrange(graph.channels).electrodes,
        "status": graph.status,
        **_graph(graph, [window]),
        "standing": None if result._cumulative else _standing(board, window),
        "most_arrows": MOST_ARROWS,
        "artefacts": [{"text": a.describe(), **asdict(a)} for a in result._artefacts()],
    }
    return view | result._overview()


def notes(board: Board, start: float, stop: float) -> View:
    """Return the markers and holes within a span."""
    with board.lock:
        trends = board.trends
        markers = [m for m in trends.markers if start <= m.time + m.duration and m.time <= stop]
        holes = [hole for hole in trends.holes if start < hole.t_end and hole.t_start < stop]
    markers = thin_markers(markers, _MOST_NOTES)
    return {
        "clock": board.clock_at((start + stop) / 2),
        "markers": [
            {"time": marker.time, "duration": marker.duration, "label": marker.label, "rare": rare}
            for marker, rare in zip(markers, are_rare(markers), strict=True)
        ],
        "holes": [hole._asdict() for hole in thin_holes(holes, _MOST_NOTES)],
    }


def trend(board: Board, start: float, stop: float, most: int = 600) -> View:
    trends, sampled = board.drive(start, stop)
    with board.lock:
        names = list(trends.drive.columns)
        order, electrodes = arrange(names)
        channels = [names[k] for k in order]
        rows = trends.drive.between(start, stop, channels, most)
    return notes(board, start, stop) | {
        "channels": channels,
        "labels": short_names(channels),
        "electrodes": electrodes,
        "t_start": rows.t_start,
        "t_end": rows.t_end,
        "n_windows": rows.n_windows.astype(int),
        "sampled": sampled,
        "drive": rows.values.astype(float).round(6),
    }


def parameters(board: Board, channel: str, start: float, stop: float, most: int = 200) -> View:
    if (trajectory := board.trajectory(channel, start, stop, most)) is None:
        raise MissingError(f"There are no synaptic parameters of {channel!r}.")
    return {"channel": channel, **trajectory._asdict()}


_DERIVED = ("regime", "regime_probability", "balance", "balance_sd", "unstable", "resemblance")


def _populations(fits: Populations, ends: tuple[int, int]) -> View:
    value, log_sd = (
        filled_array([rows[k] for k in ends], len(fits.parameters))
        for rows in (fits.value, fits.log_sd)
    )
    low, high = interval(value, log_sd)
    estimates = {"value": value, "low": low, "high": high, "fixed": ~are_free(log_sd)}
    doubts = {"prior": are_prior(fits)[list(ends)], "misfit": are_misfit(fits)[list(ends)]}
    derived = {
        name: [column[k] for k in ends] for name in _DERIVED if (column := getattr(fits, name))
    }
    return {"parameters": fits.parameters, **estimates, **doubts, **derived}


def pair(board: Board, a: str, b: str, time: float | None = None) -> View:
    result = _result(board, time)
    ends = pair_ends(result.channels, a, b)
    view = _heading(board, result, ends)
    if signal := board.signal(result):
        data = unpack_signal(signal)
        labels = short_names(result.channels)
        view |= {"sfreq": signal.sfreq, "traces": data[list(ends)]}
        view |= {"labels": [labels[k] for k in ends], "unit": "V" if in_volts(data) else None}
    for key, fits in zip(("populations", "synapses"), result._populations(), strict=False):
        if fits.parameters:
            view[key] = _populations(fits, ends)
    return view | result._about(*ends)


def spectra(board: Board, a: str, b: str, time: float | None = None) -> View:
    result = _result(board, time)
    if (signal := board.signal(result)) is None:
        raise MissingError("The samples of that window were not kept.")
    ends = pair_ends(result.channels, a, b)
    return _heading(board, result, ends) | pair_spectra(board.config(), signal, *ends)._asdict()
