"""The dashboard's and the report's plots, as matplotlib figures.

Every function takes its results in any form: what `analyse` returned, one result, a run from
`open_run`, or the path of a run or of JSON lines. Times are seconds from the start of the
recording.

Every function returns a `matplotlib.figure.Figure`. A notebook shows it, and `savefig` saves it.
To draw in a figure of your own, or in a pyplot window, give `ax`. If a plot has several panels,
one axes is divided among them; or give a list with one for each.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcmstream._core.errors import InputError
from dcmstream._core.messages.episode import latest_episodes
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._core.names import pair_ends, require_channel
from dcmstream._core.network import Network
from dcmstream._core.times import after
from dcmstream._figures import Place, episodes, networks, pairs, panels, regimes, timelines
from dcmstream._figures.interictal import interictal_figure
from dcmstream._inference.accumulation import Persistence
from dcmstream._io.store.reader import Run
from dcmstream._methods.pairs.message import pair_evidence
from dcmstream._registry.codec import FITTED
from dcmstream._registry.loading import load_config
from dcmstream._results.loading import Source, config_of, messages_of, opened
from dcmstream._results.queries import read_interictal
from dcmstream._results.tracks import Tracks
from dcmstream._results.trends import Trends, is_live
from dcmstream._review.record import record_of
from dcmstream._stream.refit import pair_spectra

__all__ = [
    "anatomy",
    "drive",
    "eeg",
    "episode",
    "interictal",
    "matrix",
    "network",
    "pair",
    "parameters",
    "path",
    "ranking",
]

_TYPES = (*FITTED, "dropped", "gap", "marker")
_STEPS = 200  # of a path
_EMPTY = "There is no such result from {:g} to {:g} s. Check the engine, `start` and `stop`."


def _network(results: Source, start: float, stop: float) -> Network:
    span = Persistence(start, stop)
    single = None
    for message in messages_of(results, _TYPES, start, stop):
        if not isinstance(message, Fitted):
            continue
        if not (message._cumulative or message is results):
            span.add(message.network(), message.run)
        elif not (after(start, message.t_start) or after(message.t_end, stop)):
            single = message  # an evoked fit holds all the trials before it
    if single:
        return single.network()
    if (total := span.network()) is None:
        raise InputError(_EMPTY.format(start, stop))
    return total


def _figure(draw: Callable[[Axes, Network], None], graph: Network, ax: Place) -> Figure:
    figure, (axes,) = panels(ax, (5.5, 5))
    draw(axes, graph)
    return figure


def network(
    results: Source, *, start: float = -math.inf, stop: float = math.inf, ax: Place = None
) -> Figure:
    """Draw the network as a graph, with an arrow for each direct link.

    For one window, an arrow is a link with a probability above 0.95. For many, it is a link that
    stands through the span with such a probability.

    Parameters
    ----------
    results
        One result, or those of a recording.
    start, stop
        The span to show. Only the windows that lie wholly within it count.
    ax
        The axes to draw in. By default the figure is new.
    """
    return _figure(networks.draw_graph, _network(results, start, stop), ax)


def matrix(
    results: Source, *, start: float = -math.inf, stop: float = math.inf, ax: Place = None
) -> Figure:
    """Show every link as a matrix, in which row i and column j is to i from j.

    For one window, the colour is the link's probability. For many, it is the probability that the
    link stands through the span.

    Parameters
    ----------
    results
        One result, or those of a recording.
    start, stop
        The span to show. Only the windows that lie wholly within it count.
    ax
        The axes to draw in. By default the figure is new.
    """
    return _figure(networks.draw_matrix, _network(results, start, stop), ax)


def ranking(
    results: Source, *, start: float = -math.inf, stop: float = math.inf, ax: Place = None
) -> Figure:
    """Show the channels with the most drive as bars, each beside its drive in reversed time.

    Parameters
    ----------
    results
        One result, or those of a recording.
    start, stop
        The span to show. Only the windows that lie wholly within it count.
    ax
        The axes to draw in. By default the figure is new.
    """
    graph = _network(results, start, stop)
    if np.isnan(graph.drive).all():
        raise InputError("No channel has a drive in these results. Check the engine and the span.")
    return _figure(networks.draw_ranking, graph, ax)


def _trends(
    results: Source, start: float, stop: float, tracks: Tracks | None = None
) -> tuple[Trends, tuple[float, float]]:
    trends = Trends()
    for message in messages_of(results, _TYPES, start, stop):
        trends.add(message)
        if tracks:
            tracks.add(message)
    span = max(start, trends.t_start), min(stop, trends.t_end)
    if not (len(trends.drive) or (tracks and tracks.parameters)) or span[0] >= span[1]:
        raise InputError(_EMPTY.format(start, stop))
    return trends, span


def drive(
    results: Source,
    *,
    start: float = -math.inf,
    stop: float = math.inf,
    epochs: Mapping[str, tuple[float, float]] | None = None,
    ax: Place = None,
) -> Figure:
    """Show every channel's drive over time, with the markers, gaps and episodes.

    Parameters
    ----------
    results
        The results of a recording.
    start, stop
        The span to show.
    epochs
        Named spans to mark under the plot, as in `{"seizure": (10, 40)}`.
    ax
        Where to draw. There is a second panel if there are `epochs`.
    """
    with opened(results) as source:
        trends, span = _trends(source, start, stop)
        found = latest_episodes(messages_of(source, ["episode"], start, stop))
    return timelines.drive_figure(trends, span, epochs or {}, found, ax=ax)


def parameters(
    results: Source,
    channels: str | Sequence[str],
    *,
    start: float = -math.inf,
    stop: float = math.inf,
    ax: Place = None,
) -> Figure:
    """Show the synaptic parameters of some channels over time, with 90% intervals.

    Parameters
    ----------
    results
        The results of the engine `ldcm`, `dcm` or `ddcm`.
    channels
        The name of a channel, or several.
    start, stop
        The span to show.
    ax
        Where to draw. There is a panel for each parameter, and if they were tracked, one more for
        how much each window surprised the model.
    """
    trends, span = _trends(results, start, stop, tracks := Tracks())
    if not tracks.parameters:
        raise InputError("These results hold no synaptic parameters. Use the engine 'ldcm'.")
    wanted = [channels] if isinstance(channels, str) else channels
    names = [require_channel(name, tracks.channels()) for name in wanted]
    return timelines.parameters_figure(trends, tracks, names, span, ax=ax)


def path(
    results: Source | Mapping[str, Source],
    channel: str,
    *,
    start: float = -math.inf,
    stop: float = math.inf,
    epochs: Mapping[str, tuple[float, float]] | None = None,
    ax: Place = None,
) -> Figure:
    """Draw the path of a channel's synaptic gains, on a map of the activity that they produce.

    Parameters
    ----------
    results
        Results of the model `wendling`. To overlay several seizures, give a dict of named results.
    channel
        The channel's name.
    start, stop
        The span to show.
    epochs
        Named spans, each of which gets a path of its own, as in `{"first": (10, 40)}`.
    ax
        Where to draw the two panels.
    """
    found = {}
    for name, each in (results if isinstance(results, Mapping) else {"": results}).items():
        spans = epochs or {"": (start, stop)}
        source = list(each) if isinstance(each, Iterator) else each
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
    return regimes.path_figure(found, ax=ax)


def _at(results: Source, kind: str, time: float) -> Any:
    """Return the latest message of a type whose span covers a time."""
    if isinstance(results, Run):
        return results.at(kind, time)
    covering = (m for m in messages_of(results, [kind]) if m.t_start <= time <= m.t_end)
    return max(covering, key=lambda message: message.t_start, default=None)


def pair(run: Source, a: str, b: str, time: float, *, ax: Place = None) -> Figure:
    """Show why two channels got their verdict: the traces, the evidence and the fitted spectra.

    Parameters
    ----------
    run
        The results of an engine that fits pairs. If they hold no samples, as JSON lines and plain
        lists of windows do not, only the evidence is shown.
    a, b
        The channels' names.
    time
        Any time within the window.
    ax
        Where to draw the seven panels: two traces, the evidence, and four spectra.
    """
    with opened(run) as results:
        result = _at(results, "window", time)
        signal = _at(results, "signal", time)
        samples = None
        if result is None:
            raise InputError(
                f"These results hold no window of pairs at {time:g} s. Choose another time, or "
                "an engine that fits pairs, such as 'ldcm'."
            )
        ends = pair_ends(result.channels, a, b)
        if signal is not None and signal.t_start == result.t_start:
            config = config_of(results) or load_config(engine=result.engine, model=result.model)
            traces = unpack_signal(signal)[list(ends)]
            lost = signal.restoration.n_before if signal.restoration else 0  # to resampling
            times = signal.t_start + (lost + np.arange(traces.shape[1])) / signal.sfreq
            samples = pairs.Samples(
                times, traces, pair_spectra(config, signal, *ends), signal.stream
            )
    return pairs.pair_figure((a, b), pair_evidence(result, *ends), samples, ax)


def anatomy(
    results: Source,
    *,
    start: float = -math.inf,
    stop: float = math.inf,
    layout: str | None = None,
    onset_zone: str | Sequence[str] = (),
    ax: Place = None,
) -> Figure:
    """Draw the network and each channel's drive where the channels lie.

    Parameters
    ----------
    results
        One result, or those of a recording.
    start, stop
        The span to show. Only the windows that lie wholly within it count.
    layout
        `"head"` (by 10-20 names), `"brain"` (by positions), `"electrodes"` (grids and shafts, by
        name) or `"ring"`. By default, the first of those that the channels allow.
    onset_zone
        Contacts, ranges or electrodes to mark as your own, as in `"A1..4, B2, C"`.
    ax
        The axes to draw in. By default the figure is new.
    """
    with opened(results) as source:
        graph = _network(source, start, stop)
        record = record_of(source, (graph.t_start, graph.t_start), onset_zone, graph.channels)
        return episodes.anatomy_figure(record, graph, layout, ax=ax)


def eeg(
    results: Source,
    start: float = 0.0,
    stop: float | None = None,
    *,
    spacing: float | None = None,
    highpass: float = 0.5,
    lowpass: float | None = None,
    onset_zone: str | Sequence[str] = (),
    ax: Place = None,
) -> Figure:
    """Draw a page of EEG, with its markers, onsets, recruitment and artefacts.

    Parameters
    ----------
    results
        The results of a recording, with their signals. JSON lines have none.
    start, stop
        The span to show. By default it lasts 10 s.
    spacing
        Microvolts from one trace to the next. By default it suits the page.
    highpass, lowpass
        The display's filters, in Hz.
    onset_zone
        Contacts, ranges or electrodes to mark as your own, as in `"A1..4, B2, C"`.
    ax
        The axes to draw in. By default the figure is new.
    """
    span = start, start + 10 if stop is None else stop
    with opened(results) as source:
        record = record_of(source, span, onset_zone)
        found = latest_episodes(messages_of(source, ["episode"], *span))
        return episodes.eeg_figure(
            record, span, found, spacing=spacing, highpass=highpass, lowpass=lowpass, ax=ax
        )


def episode(
    results: Source,
    number: int | None = None,
    *,
    onset_zone: str | Sequence[str] = (),
    ax: Place = None,
) -> Figure:
    """Show an episode: traces in order of recruitment, a spectrogram, the ranking and the stages.

    Parameters
    ----------
    results
        The results of a recording.
    number
        The episode's number, which counts from 1. By default, the earliest episode.
    onset_zone
        Contacts, ranges or electrodes to mark as your own, as in `"A1..4, B2, C"`.
    ax
        Where to draw. There are four panels, and one more for each stage.
    """
    with opened(results) as source:
        found = latest_episodes(messages_of(source, ["episode"]))
        chosen = next((each for each in found if number in (None, each.episode)), None)
        if chosen is None:
            held = ", ".join(str(each.episode) for each in found)
            raise InputError(
                f"These results hold no episode {number}. Choose from {held}."
                if found
                else "These results hold no episode. Mark one with dcmstream.add_episodes."
            )
        record = record_of(source, (chosen.t_onset - 30, chosen.span[1] + 30), onset_zone)
        return episodes.episode_figure(record, chosen, ax=ax)


def interictal(results: Source, *, step: float = 60.0, ax: Place = None) -> Figure:
    """Show each channel's spike rate over time, how often it led, and the power in each band.

    Grey marks what was not examined, or touches an episode or a marked artefact. Power is relative
    to its median.

    Parameters
    ----------
    results
        The results of one recording.
    step
        Seconds in a column. For a run of days, try 1800.
    ax
        Where to draw the three panels.
    """
    with opened(results) as source:
        spikes = read_interictal(source, step)
        if not spikes.examined.any() or (np.diff(spikes.t_start) <= 0).any():
            raise InputError(
                "Give the results of one run, in which spikes were sought for a whole period "
                "that touches no episode."
            )
        first = next(messages_of(source, FITTED), None)
        live = first is not None and is_live(first)
        trends = Trends()
        for message in messages_of(source, ["gap", "marker"]):
            trends.add(message)
        for time, clock in zip(spikes.t_start, spikes.clock, strict=True):
            trends.set_clock(time, None if np.isnan(clock) else clock, live)
        found = latest_episodes(messages_of(source, ["episode"]))
    return interictal_figure(spikes, trends, found, ax)
