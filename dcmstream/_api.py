"""The Python calls that analyse a recording and sum up its results."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from dcmstream._analysis import Analysis
from dcmstream._cache import warm_up
from dcmstream._config import Config, load_config, wanted_channels
from dcmstream._engines import Job, Layout
from dcmstream._results.messages import Message
from dcmstream._results.summary import Summariser, Summary
from dcmstream._sources.files import open_recording
from dcmstream._sources.recording import Recording, read_events


def default_workers() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, 61)  # the most that Windows can wait on


def iter_results(
    raw: Any,
    config: Config | str | Path | None = None,
    *,
    start: float = 0.0,
    stop: float | None = None,
    **settings: Any,
) -> Iterator[Any]:
    """Like `analyse`, but yield each result as it is ready, so that memory stays bounded."""
    config = load_config(config, **settings)
    if isinstance(raw, str | Path):
        recording = open_recording(Path(raw), wanted_channels(config))
    elif hasattr(raw, "annotations") and hasattr(raw, "n_times"):
        file = raw.filenames[0] if raw.filenames else None
        recording = Recording(raw, Path(file).stem if file else "raw")
    else:
        raise TypeError(f"raw must be an mne.io.Raw or a path, got {type(raw).__name__}")
    analysis = Analysis(config, recording.name)
    # The kernels release the GIL, and threads need no `if __name__ == "__main__"` in the caller.
    with ThreadPoolExecutor(config.workers or default_workers()) as threads:
        for item in analysis.cut(read_events(recording, start, stop)):
            if isinstance(item, Job):
                yield next(analysis.finish(analysis.fit(item, threads.map)[-1]))
            elif isinstance(item, Layout):
                warm_up(config)


def analyse(
    raw: Any,
    config: Config | str | Path | None = None,
    *,
    start: float = 0.0,
    stop: float | None = None,
    **settings: Any,
) -> list[Any]:
    """Return the result of each window of an `mne.io.Raw` or a file, as `dcmstream replay` would.

    `config` and `settings` are as for `load_config`; `start` and `stop` are in seconds.
    """
    return list(iter_results(raw, config, start=start, stop=stop, **settings))


def summarise(
    results: Iterable[Message], config: Config | str | Path | None = None, **evidence: Any
) -> Summary:
    """Accumulate results over the whole run, and over any `epochs`, `baseline` and `groups`."""
    summariser = Summariser(load_config(config, evidence=evidence).evidence)
    for result in results:
        summariser.add(result)
    return summariser.summary()
