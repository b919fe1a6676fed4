"""Take results in any form: a message, a list, a stored run or a path."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message, Status
from dcmstream._core.messages.episode import Episode
from dcmstream._core.messages.interictal import Interictal, outside
from dcmstream._core.reviews import Span, artefact_spans
from dcmstream._io.saved import is_run, read_lines
from dcmstream._io.store.reader import Run
from dcmstream._registry import Config
from dcmstream._results.results import Results, overlaps

Source: TypeAlias = Message | Run | str | os.PathLike[str] | Iterable["Source"]


def _from_run(run: Run, types: Sequence[str], start: float, stop: float) -> Iterator[Message]:
    """A run has an index of its episodes, which spares reading all that was said of each."""
    others = [kind for kind in types if kind != "episode"]
    episodes = run.episodes() if "episode" in types or not types else []
    artefacts = artefact_spans(run.reviews()) if "interictal" in types or not types else []
    if others or not types:
        for message in run.messages(others, start, stop):
            if isinstance(message, Episode) and message in episodes:
                episodes.remove(message)  # what is left was cut off by a crash
            if overlaps(message, start, stop):
                yield outside(message, artefacts) if isinstance(message, Interictal) else message
    yield from (episode for episode in episodes if overlaps(episode, start, stop))


def messages_of(
    source: Source, types: Sequence[str] = (), start: float = -math.inf, stop: float = math.inf
) -> Iterator[Any]:
    """Yield the messages of these types (default: all) that bear on a span of time.

    A list may itself hold lists, runs and paths, which are read one after another.
    """
    if isinstance(source, Message):
        if (not types or source.type in types) and overlaps(source, start, stop):
            yield source
    elif isinstance(source, Run):
        yield from _from_run(source, types, start, stop)
    elif isinstance(source, str | os.PathLike):
        with opened(source) as saved:
            lines = saved if isinstance(saved, Run) else read_lines(Path(source))
            yield from messages_of(lines, types, start, stop)
    elif isinstance(source, Iterable) and not (
        isinstance(source, dict | bytes) or hasattr(source, "shape") or hasattr(source, "info")
    ):
        for item in source._messages() if isinstance(source, Results) else source:
            yield from messages_of(item, types, start, stop)
    else:
        raise InputError(
            "results must be what dcmstream.analyse returns, a run from dcmstream.open_run, or "
            f"the path of a run or of JSON lines; got {type(source).__name__}."
        )


@contextlib.contextmanager
def opened(source: Source) -> Iterator[Source]:
    """Give results in a form that can be read more than once."""
    if isinstance(source, str | os.PathLike) and is_run(Path(source)):
        with Run(Path(source)) as run:
            yield run
    else:
        yield list(source) if isinstance(source, Iterator) else source


def marked_in(source: Source) -> dict[str, list[Span]]:
    """Return the spans that a reviewer marked as artefact, for each stored run in some results."""
    with opened(source) as results:
        if isinstance(results, Run):
            return {results._meta["run"]: artefact_spans(results.reviews())}
    parts = source if isinstance(source, list | tuple) else ()
    found = (marked_in(part) for part in parts if not isinstance(part, Message | Iterator))
    return {run: spans for each in found for run, spans in each.items()}


def config_of(source: Source) -> Config | None:
    """Return the settings that made some results, if they tell."""
    with opened(source) as results:
        if isinstance(results, Run | Results):
            return results.config
        status: Status | None = next(messages_of(results, ["status"]), None)
    return msgspec.convert(status.config, Config) if status and status.config else None
