"""The Python calls that analyse a recording and sum up its results."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import Layout
from dcmstream._core.messages.base import Message, Result
from dcmstream._core.messages.codec import TYPES
from dcmstream._core.settings.config import Config, load_config
from dcmstream._io.files import open_as_configured
from dcmstream._io.recording import Recording, read_events
from dcmstream._stages.summary import Summariser, Summary
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.cache import warm_up
from dcmstream._stream.jobs import Job


def default_workers() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, 61)  # the most that Windows can wait on


def _chooser(types: Iterable[str] | None) -> Callable[[Message], bool]:
    if types is None:
        return lambda message: isinstance(message, Result)
    kinds = {types} if isinstance(types, str) else set(types)
    for kind in kinds - set(TYPES):
        raise InputError(f"There is no message of the type {kind!r}. {suggest(kind, TYPES)}")
    return lambda message: not kinds or message.type in kinds


def iter_results(
    raw: Any,
    config: Config | str | Path | None = None,
    *,
    start: float = 0.0,
    stop: float | None = None,
    types: Iterable[str] | None = None,
    **settings: Any,
) -> Iterator[Any]:
    """Like `analyse`, but yield each result as it is ready, so that memory stays bounded."""
    config, wanted = load_config(config, **settings), _chooser(types)
    if isinstance(raw, str | Path):
        recording = open_as_configured(Path(raw), config)
    elif hasattr(raw, "annotations") and hasattr(raw, "n_times"):
        file = raw.filenames[0] if raw.filenames else None
        recording = Recording(raw, Path(file).stem if file else "raw")
    else:
        raise TypeError(f"raw must be an mne.io.Raw or a path, got {type(raw).__name__}")
    analysis = Analysis(config, recording.name)
    # The kernels release the GIL, and threads need no `if __name__ == "__main__"` in the caller.
    with ThreadPoolExecutor(config.workers or default_workers()) as threads:
        for item in analysis.cut(read_events(recording, start, stop)):
            if isinstance(item, Layout):
                warm_up(config)
                continue
            for each in analysis.fit(item, threads.map) if isinstance(item, Job) else [item]:
                yield from filter(wanted, analysis.finish(each))
    yield from filter(wanted, analysis.end())


def analyse(
    raw: Any,
    config: Config | str | Path | None = None,
    *,
    start: float = 0.0,
    stop: float | None = None,
    types: Iterable[str] | None = None,
    **settings: Any,
) -> list[Any]:
    """Return the result of each window of an `mne.io.Raw` or a file, as `dcmstream replay` would.

    `config` and `settings` are as for `load_config`; `start` and `stop` are in seconds.
    With `types`, such as `["window", "evidence"]`, return the messages of those types instead,
    in the order in which they would be published. An empty list means all.
    """
    return list(iter_results(raw, config, start=start, stop=stop, types=types, **settings))


def summarise(
    results: Iterable[Message], config: Config | str | Path | None = None, **evidence: Any
) -> Summary:
    """Accumulate results over the whole run, and over any `epochs`, `baseline` and `groups`."""
    summariser = Summariser(load_config(config, evidence=evidence).evidence)
    for result in results:
        summariser.add(result)
    return summariser.summary()
