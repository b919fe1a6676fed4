"""The dashboard's and the report's plots, as matplotlib figures.

`results` is one result, several (as from `dcmstream.analyse`), or a run from `dcmstream.open_run`.
`start` and `stop` are seconds from the start of the recording.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message, Signal
from dcmstream._core.messages.codec import FITTED
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._core.messages.window import WindowResult, pair_evidence
from dcmstream._core.names import pair_ends, require_channel
from dcmstream._core.network import Network
from dcmstream._core.times import after
from dcmstream._figures import networks, new_figure, pairs, regimes, timelines
from dcmstream._io.store.reader import Run
from dcmstream._stages.evidence import Accumulator, network_over
from dcmstream._stages.tracks import Tracks
from dcmstream._stages.trends import Trends
from dcmstream._stream.refit import pair_spectra

__all__ = ["drive", "matrix", "network", "pair", "parameters", "path", "ranking"]

_Results = Message | Iterable[Message] | Run
_TYPES = (*FITTED, "dropped", "gap", "marker")
_STEPS = 200  # of a path
_EMPTY = "There is no such result from {:g} to {:g} s. Check the engine, `start` and `stop`."


def _messages(results: _Results, start: float, stop: float) -> Iterator[Message]:
    if isinstance(results, Run):
        return results.messages(_TYPES, start, stop)
    return iter([results] if isinstance(results, Message) else results)


def _network(results: _Results, start: float, stop: float) -> Network:
    accumulator, single = Accumulator(start, stop), None
    for message in _messages(results, start, stop):
        if not isinstance(message, Fitted):
            continue
        if not (message._cumulative or message is results):
            accumulator.add(message.network())
        elif not (after(start, message.t_start) or after(message.t_end, stop)):
            single = message  # an evoked fit holds all the trials before it
    if single:
        return single.network()
    if (total := accumulator.result()) is None:
        raise InputError(_EMPTY.format(start, stop))
    return network_over(total)


def _figure(draw: Callable[[Axes, Network], None], graph: Network) -> Figure:
    figure = new_figure(5.5, 5)
    draw(figure.add_subplot(), graph)
    return figure


def network(results: _Results, *, start: float = -math.inf, stop: float = math.inf) -> Figure:
    """Draw the direct links with a probability above 0.95: of one result, or those that stand."""
    return _figure(networks.draw_graph, _network(results, start, stop))


def matrix(results: _Results, *, start: float = -math.inf, stop: float = math.inf) -> Figure:
    """Show each link's probability, or of several results the share in which it is above 0.95.

    Row i and column j is to i from j.
    """
    return _figure(networks.draw_matrix, _network(results, start, stop))


def ranking(results: _Results, *, start: float = -math.inf, stop: float = math.inf) -> Figure:
    """Show the channels with the most drive."""
    graph = _network(results, start, stop)
    if np.isnan(graph.drive).all():
        raise InputError("No channel has a drive in these results. Check the engine and the span.")
    return _figure(networks.draw_ranking, graph)


def _trends(
    results: _Results, start: float, stop: float, tracks: Tracks | None = None
) -> tuple[Trends, tuple[float, float]]:
    trends = Trends()
    for message in _messages(results, start, stop):
        trends.add(message)
        if tracks:
            tracks.add(message)
    span = max(start, trends.t_start), min(stop, trends.t_end)
    if not len(trends.drive) or span[0] >= span[1]:
        raise InputError(_EMPTY.format(start, stop))
    return trends, span


def drive(
    results: _Results,
    *,
    start: float = -math.inf,
    stop: float = math.inf,
    epochs: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """Show every channel's drive over time, with markers, gaps and any named `epochs`."""
    return timelines.drive_figure(*_trends(results, start, stop), epochs or {})


def parameters(
    results: _Results,
    channels: str | Sequence[str],
    *,
    start: float = -math.inf,
    stop: float = math.inf,
) -> Figure:
    """Show synaptic parameters over time with 90% intervals, and surprise if they were tracked."""
    trends, span = _trends(results, start, stop, tracks := Tracks())
    if not tracks.parameters:
        raise InputError("These results hold no synaptic parameters. Use the engine 'ldcm'.")
    wanted = [channels] if isinstance(channels, str) else channels
    names = [require_channel(name, list(trends.drive.columns)) for name in wanted]
    return timelines.parameters_figure(trends, tracks, names, span)


def path(
    results: _Results | Mapping[str, _Results],
    channel: str,
    *,
    start: float = -math.inf,
    stop: float = math.inf,
    epochs: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """Draw a channel's path through the gains, on the Wendling mass's map of regimes.

    To overlay seizures, give a dict of named results, or the named `epochs` of one run.
    """
    found = {}
    for name, each in (results if isinstance(results, Mapping) else {"": results}).items():
        spans, source = epochs or {"": (start, stop)}, each
        if not isinstance(each, Run):
            source = list(_messages(each, start, stop))
        for label, (first, last) in spans.items():
            tracks = Tracks()
            trends, span = _trends(source, max(first, start), min(last, stop), tracks)
            track = tracks.of(require_channel(channel, list(trends.drive.columns)), *span, _STEPS)
            if track is None or not regimes.can_draw(track):
                raise InputError(
                    f"These results hold no path of {channel!r} through the three gains. Use the "
                    "engine 'ldcm' and the model 'wendling', and name no tracking.parameters."
                )
            found[f"{name} {label}".strip() or channel] = track
    if not found:
        raise InputError("There are no results to draw. Give at least one.")
    return regimes.path_figure(found)


def pair(run: Run, a: str, b: str, time: float) -> Figure:
    """Show why two channels got their verdict at a time: traces, evidence and fitted spectra."""
    result, signal = run.at("window", time), run.at("signal", time)
    if not (isinstance(result, WindowResult) and isinstance(signal, Signal)):
        raise InputError(
            f"The run holds no window with its samples at {time:g} s. Choose another time."
        )
    ends = pair_ends(result.channels, a, b)
    traces = unpack_signal(signal)[list(ends)]
    times = signal.t_start + np.arange(traces.shape[1]) / signal.sfreq
    evidence, spectra = pair_evidence(result, *ends), pair_spectra(run.config, signal, *ends)
    return pairs.pair_figure((a, b), times, traces, evidence, spectra)
