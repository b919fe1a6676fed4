"""The answers that a reader of EEG needs: traces, anatomy, episodes and chosen epochs."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import asdict

from dcmstream._core.electrodes import arrange, short_names
from dcmstream._core.messages.episode import Episode, distinct_seizures
from dcmstream._core.names import require_channel
from dcmstream._core.network import MOST_ARROWS
from dcmstream._core.times import Disjoint
from dcmstream._inference.accumulation import standing_network
from dcmstream._review.findings import findings, first_to_join, recruitment_order, spans_of
from dcmstream._review.page import HIGHPASS, LEAD_IN, Page, covering, make_page, spectrogram
from dcmstream._review.record import charts_of
from dcmstream._views.board import Board
from dcmstream._views.windows import MissingError, View, notes

Span = tuple[float, float]

_FULL_SCALE = 32767
_ABSENT = -32768
_LISTED = ("episode", "source", "t_onset", "t_end", "t_latest", "ended", "seq", "caution")
_MOST_TRACES = 24  # of an episode
_SUMMED_PAIRS, _FEWEST_SUMMED = 400_000, 30  # decoded for one epoch at most, and windows at least


def _starts(board: Board, start: float, stop: float) -> list[float]:
    windows = board.windows(start, stop)
    return [windows[k][0] for k in covering(windows)]


def _page(
    board: Board,
    span: Span,
    highpass: float = HIGHPASS,
    lowpass: float | None = None,
    cleaned: bool = False,
) -> Page | None:
    signals = map(board.signal_at, _starts(board, span[0] - LEAD_IN, span[1]))
    return make_page(filter(None, signals), span, highpass, lowpass, cleaned)


def _traces(board: Board, page: Page, span: Span, channels: Sequence[str]) -> View:
    rows = [page.channels.index(name) for name in channels]
    labels = short_names(page.channels)
    data = page.data[rows]
    step = np.fmax.reduce(abs(data), axis=1, initial=1e-30) / _FULL_SCALE
    counts = np.nan_to_num(data / step[:, None], nan=_ABSENT).round().astype("<i2")
    flags = [flag for t in _starts(board, *span) for flag in board.flags(t)]
    return notes(board, *span) | {
        "start": span[0],
        "stop": span[1],
        "t_start": page.t_start,
        "sfreq": page.sfreq,
        "unit": page.unit,
        "caption": page.caption,
        "spacing": page.spacing(channels, flags),
        "channels": channels,
        "labels": [labels[k] for k in rows],
        "step": step,
        "samples": counts.tobytes(),
        "flags": [flag._asdict() for flag in flags],
    }


def eeg(
    board: Board,
    start: float,
    seconds: float = 10.0,
    highpass: float = HIGHPASS,
    lowpass: float | None = None,
    cleaned: bool = False,
    episode: int | None = None,
) -> View:
    """Of episodes that overlap, `episode` is the one whose recruitment is marked."""
    span = start, start + seconds
    if (page := _page(board, span, highpass, lowpass, cleaned)) is None:
        raise MissingError("No samples are held for that span.")
    with board.lock:
        near = [e for e in board.episodes.values() if e.t_onset <= span[1] and span[0] <= e.span[1]]
        opened = [each for each in board.episodes.values() if each.episode == episode]
    apart = (each for each in near if not any(each.overlaps(other) for other in opened))
    joined = [
        (name, time)
        for each in distinct_seizures([*opened, *apart])
        for name, time in zip(each.channels, each.recruited, strict=True)
        if time is not None and span[0] <= time <= span[1]
    ]
    view = {"electrodes": arrange(page.channels).electrodes, "joined": joined}
    return view | _traces(board, page, span, page.channels)


def _charts(board: Board, channels: list[str]) -> list[View]:
    found = charts_of(board.status, channels)
    return [
        chart._asdict() | {"labels": short_names(channels), "clearest": chart.clearest()}
        for chart in found
    ]


def anatomy(board: Board) -> View:
    if (result := board.result(None)) is None:
        raise MissingError("No result has come, so the channels are not known.")
    return {"charts": _charts(board, result.network().channels)}


def zone(board: Board, zone: str = "") -> View:
    return {"channels": board.zone_channels(zone)}


def _headline(board: Board, episode: Episode, zone: Sequence[str] = ()) -> View:
    with board.lock:
        trends = board.trends
        found = findings(episode, trends.when, trends.markers, zone)
        onset = trends.when(episode.t_onset)
    return found._asdict() | {"onset": onset}


def _listed(episode: Episode, onset: str) -> View:
    fields = {
        name: getattr(episode, name) for name in (*_LISTED, "run", "stream", "prolonged", "review")
    }
    return fields | {
        "onset": onset,
        "onset_seen": episode.onset_seen,
        "place": findings(episode, str).place,
    }


def episodes(board: Board) -> View:
    with board.lock:
        known = sorted(board.episodes.values(), key=lambda each: each.t_onset)
        onsets = [board.trends.when(each.t_onset) for each in known]
        earlier = list(board.earlier.values())
    return {
        "episodes": list(map(_listed, known, onsets)),
        "earlier": [_listed(*each) for each in earlier],
    }


def episode(board: Board, episode: int, channel: str | None = None, zone: str = "") -> View:
    with board.lock:
        found = board.episodes.get(episode)
        run = (board.trends.t_start, board.trends.t_end)
    if found is None:
        raise MissingError(f"There is no episode {episode}.")
    order = recruitment_order(found)
    view = asdict(found) | _headline(board, found, board.zone_channels(zone))
    view |= {"labels": short_names(found.channels), "ranking": found.ranking(), "order": order}
    view["stages"] = [
        asdict(stage) | {"arrows": stage.standing(), "text": stage.describe()}
        for stage in found.stages
    ]
    view |= {"charts": _charts(board, found.channels), "traces": None, "spectrogram": None}
    near, whole = spans_of(found, run if math.isfinite(run[0]) else found.span)
    if (page := _page(board, near)) and (
        shown := first_to_join(found, page.channels, _MOST_TRACES)
    ):
        view["traces"] = _traces(board, page, near, shown)
    if page := _page(board, whole):
        leaders = [name for name in (*found.ranking(), *page.channels) if name in page.channels]
        name = require_channel(channel, found.channels) if channel else leaders[0]
        if name in page.channels:
            power = spectrogram(page, name, found.t_onset)
            view["spectrogram"] = power._replace(decibels=power.decibels.round(1))._asdict() | {
                "channel": name,
                "start": whole[0],
                "stop": whole[1],
                **notes(board, *whole),
            }
    return view


def epoch(board: Board, start: float, stop: float, most: int = 600) -> View:
    """A long span is summed up by an even sample of its windows."""
    counted = Disjoint(start, stop)
    starts = [window[0] for window in board.windows(start, stop) if counted.take(*window)]
    n_pairs = max(len(board.channels()) ** 2 // 2, 1)
    stride = max(
        math.ceil(len(starts) / min(most, max(_SUMMED_PAIRS // n_pairs, _FEWEST_SUMMED))), 1
    )
    results = filter(None, map(board.result, starts[::stride]))
    graph = standing_network(result.network() for result in results)
    if graph is None:
        raise MissingError("No whole window is held within that span.")
    return {
        "start": start,
        "stop": stop,
        "span": (graph.t_start, graph.t_end),
        "n_windows": graph.n_windows,
        "sampled": stride > 1,
        "channels": graph.channels,
        "labels": short_names(graph.channels),
        "status": graph.status,
        "drive": graph.drive,
        "drive_reversed": graph.reversed_drive(),
        "arrows": graph.arrows()[:MOST_ARROWS],
        "n_arrows": int(graph.strong.sum()),
    }
