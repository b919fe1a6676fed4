"""Add episodes to a stored run, from its own signals and results."""

import dataclasses
import logging
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message, Signal
from dcmstream._core.messages.coverage import Examined
from dcmstream._core.messages.episode import Episode, latest_episodes
from dcmstream._core.times import after
from dcmstream._io.store.identity import can_be_resumed
from dcmstream._io.store.reader import Run
from dcmstream._io.store.writer import append_episodes
from dcmstream._registry import Config
from dcmstream._registry.codec import FITTED
from dcmstream._registry.loading import load_config
from dcmstream._results.loading import messages_of
from dcmstream._results.results import Results
from dcmstream._stages.episodes.frames import stored_frames
from dcmstream._stages.episodes.history import DESCRIBED
from dcmstream._stages.episodes.stage import Follower

logger = logging.getLogger(__name__)

_LEAD_IN = 320.0  # s before a marked onset, in which the detector's baseline fills


def _spans(run: Run | Results, config: Config) -> list[tuple[float, float]]:
    """Return the stretches that must be read, so that one onset does not cost a week."""
    settings = config.episodes
    if settings.detect:
        return [(-math.inf, math.inf)]
    markers = messages_of(run, ["marker"])
    pattern = settings.markers
    marked = [m.time for m in markers if pattern and re.search(pattern, m.label, re.IGNORECASE)]
    spans: list[tuple[float, float]] = []
    for time in sorted([*settings.onsets, *marked]):
        start = spans.pop()[0] if spans and time - _LEAD_IN <= spans[-1][1] else time - _LEAD_IN
        spans.append((start, time + DESCRIBED + _LEAD_IN))
    return spans


def _follow(
    run: Run | Results, config: Config, known: list[Episode], until: float = math.inf
) -> Iterator[Message]:
    stage = Follower(config, [episode.span for episode in known if not episode.rejected])
    reached = -math.inf
    for start, stop in _spans(run, config):
        span = start, min(stop, until)
        for message in messages_of(run, ["signal", "marker", "dropped", *FITTED], *span):
            if not isinstance(message, Signal):
                yield from stage.take(message)
                continue
            follows = not after(message.t_start, reached)
            for frame in stored_frames(message, config):
                if after(frame.time, reached) and not after(frame.time, until):
                    yield from stage.take(dataclasses.replace(frame, follows=follows))
                    follows = True
                    reached = frame.time
    yield from stage.end()


def _repeats(new: Episode, old: Episode) -> bool:
    if new.source != old.source:
        return False
    if new.source == "detector":
        return new.t_onset < old.span[1] and old.t_onset < new.span[1]
    return new.t_onset == old.t_onset


def _new(run: Run | Results, name: str, settings: dict[str, Any]) -> list[Episode]:
    config = load_config(run.config, episodes=settings)
    if not next(messages_of(run, ["signal"]), None):
        raise InputError(f"{name} holds no signals. Give the onset when you analyse the recording.")
    known = latest_episodes(messages_of(run, ["episode"]))
    told = list(_follow(run, config, known))
    found = latest_episodes(told)
    if config.episodes.detect:
        logger.info("%s, from its stored signals: %s", name, Examined(told).describe())
    for onset in config.episodes.onsets:
        if not any(abs(e.t_onset - onset) < 1e-5 and e.ranking() for e in found):
            raise InputError(f"{name} has no signals just after {onset:g} s. Choose another onset.")
    return [episode for episode in found if not any(_repeats(episode, old) for old in known)]


def episode_from(run: Run, start: float, stop: float | None, without: int | None = None) -> Episode:
    """Describe a reviewer's episode, and store nothing. `without` is the one that it replaces."""
    config = load_config(run.config, episodes={"onsets": [start], "markers": None, "detect": False})
    known = [episode for episode in run.episodes() if episode.episode != without]
    found = latest_episodes(_follow(run, config, known, stop or math.inf))
    if not (found and found[0].ranking()):
        raise InputError(
            f"{run._path} holds too little signal from {start:g} s to describe an episode. "
            "Choose another onset, or a later end."
        )
    episode = found[0]
    episode.run = run._meta["run"]
    episode.stream = run.stream
    if stop is not None:
        episode.t_end = stop
        episode.ended = "marker"
    return episode


def _append(results: Results, episodes: list[Episode]) -> list[Episode]:
    last = max((episode.episode for episode in results.episodes), default=0)
    signal = next(messages_of(results, ["signal"]))
    for number, episode in enumerate(episodes, last + 1):
        episode.episode = number
        episode.run = signal.run
        episode.stream = signal.stream
    results._published += episodes
    return episodes


def add_episodes(
    path: str | Path | Run | Results,
    onsets: Iterable[float] = (),
    *,
    markers: str | None = None,
    detect: bool = False,
    threshold: float = 1.0,
) -> list[Episode]:
    """Add seizures to results that exist already, without fitting them again.

    Nothing that the results hold is changed or removed.

    Parameters
    ----------
    path
        A stored run, by its path or open, or what `analyse` returned. It must hold its samples,
        as it does by default.
    onsets
        Times at which an episode starts, in seconds.
    markers
        A regular expression. An episode starts at each marker that it matches, whatever the case.
    detect
        Whether to run the detector too.
    threshold
        The detector's threshold, as a multiple of its default. A lower one finds more.

    Returns
    -------
    list of Episode
        Those that the results did not have before.
    """
    times = [onsets] if isinstance(onsets, int | float) else list(onsets)
    settings = {"onsets": times, "markers": markers, "detect": detect, "threshold": threshold}
    if isinstance(path, Results):
        return _append(path, _new(path, "This list", settings))
    path = path._path if isinstance(path, Run) else path
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            "Episodes can be added to a stored run, or to the very list that dcmstream.analyse "
            f"returned; got {type(path).__name__}."
        )
    with Run(path) as run:
        if can_be_resumed(run):
            raise InputError(f"{path} is an unfinished replay. Run its command again to finish it.")
        new = _new(run, str(path), settings)
    return append_episodes(Path(path), new) if new else []
