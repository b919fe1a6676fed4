"""Add episodes to a stored run, from its own signals and results."""

import dataclasses
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Signal
from dcmstream._core.messages.codec import FITTED
from dcmstream._core.messages.episode import Episode, latest_episodes
from dcmstream._core.settings.config import Config, load_config
from dcmstream._core.times import after
from dcmstream._io.store.reader import Run
from dcmstream._io.store.writer import append_episodes
from dcmstream._stages.episodes.frames import stored_frames
from dcmstream._stages.episodes.stage import LONGEST, Follower

_LEAD_IN = 320.0  # s before a marked onset, in which the detector's baseline fills


def _spans(run: Run, config: Config) -> list[tuple[float, float]]:
    """Return the stretches that must be read, so that one onset does not cost a week."""
    settings = config.episodes
    if settings.detect:
        return [(-math.inf, math.inf)]
    markers: Iterator[Any] = run.messages("marker")
    pattern = settings.markers
    marked = [m.time for m in markers if pattern and re.search(pattern, m.label, re.IGNORECASE)]
    spans: list[tuple[float, float]] = []
    for time in sorted([*settings.onsets, *marked]):
        start = spans.pop()[0] if spans and time - _LEAD_IN <= spans[-1][1] else time - _LEAD_IN
        spans.append((start, time + LONGEST + _LEAD_IN))
    return spans


def _follow(run: Run, config: Config) -> Iterator[Episode]:
    stage, reached = Follower(config), -math.inf
    for span in _spans(run, config):
        for message in run.messages(["signal", "marker", "dropped", *FITTED], *span):
            if not isinstance(message, Signal):
                yield from stage.take(message)
                continue
            follows = not after(message.t_start, reached)
            for frame in stored_frames(message, config):
                if after(frame.time, reached):
                    yield from stage.take(dataclasses.replace(frame, follows=follows))
                    follows, reached = True, frame.time
    yield from stage.end()


def _repeats(new: Episode, old: Episode) -> bool:
    if new.source != old.source:
        return False
    if new.source == "detector":
        return new.t_onset < old.span[1] and old.t_onset < new.span[1]
    return new.t_onset == old.t_onset


def add_episodes(
    path: str | Path,
    onsets: Iterable[float] = (),
    *,
    markers: str | None = None,
    detect: bool = False,
    threshold: float = 1.0,
) -> list[Episode]:
    """Add episodes to a stored run, and return those that it did not have.

    They start at `onsets`, in seconds; at the markers that match the regular expression `markers`;
    and with `detect`, wherever the detector finds one. Nothing that the run holds is changed.
    """
    settings = {"onsets": list(onsets), "markers": markers, "detect": detect}
    with Run(path) as run:
        config = load_config(run.config, episodes=settings | {"threshold": threshold})
        if run._meta["source"] and not run.finished:
            raise InputError(f"{path} is an unfinished replay. Run its command again to finish it.")
        if not next(run.messages("signal"), None):
            raise InputError(f"{path} holds no signals. Replay its recording with --onset instead.")
        found, known = latest_episodes(_follow(run, config)), run.episodes()
    for onset in config.episodes.onsets:
        if not any(abs(e.t_onset - onset) < 1e-5 and e.ranking() for e in found):
            raise InputError(f"{path} has no signals just after {onset:g} s. Choose another onset.")
    new = [episode for episode in found if not any(_repeats(episode, old) for old in known)]
    return append_episodes(Path(path), new) if new else []
