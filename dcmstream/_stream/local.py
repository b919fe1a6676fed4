"""Analyse a recording in this process, and store the run as `dcmstream replay` would."""

import contextlib
import itertools
import logging
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from msgspec.structs import replace

from dcmstream._core.events import Event, Layout, StreamInfo
from dcmstream._core.messages.base import Message, Result, Status
from dcmstream._core.threads import one_thread
from dcmstream._io.recording import Recording, read_events
from dcmstream._io.store.identity import fingerprint
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry import Config
from dcmstream._registry.codec import encode
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.cache import warm_up
from dcmstream._stream.jobs import Job
from dcmstream._stream.progress import progress_bar

logger = logging.getLogger(__name__)


def _published(
    analysis: Analysis, info: StreamInfo, events: Iterable[Event], workers: int
) -> Iterator[Message]:
    """Yield every message, with a status first and last. Nothing runs between two of them."""
    # The kernels release the GIL, and threads need no `if __name__ == "__main__"` in the caller.
    with ThreadPoolExecutor(workers) as threads:
        for item in analysis.cut(itertools.chain([info], events)):
            if isinstance(item, Layout):
                warm_up(analysis.config, rare=False)
                analysis.adopt(item)
                item = replace(analysis.status)
            with one_thread():
                made = analysis.fit(item, threads.map) if isinstance(item, Job) else [item]
            for each in made:
                yield from analysis.finish(each)
    yield from analysis.end()
    assert info.stop is not None
    last = replace(analysis.status, state="finished", t_received=round(info.stop, 4))
    yield from analysis.finish(last)


def _close(store: RunWriter) -> None:
    store.close()
    if store.lost:
        logger.error("%d messages could not be saved in %s.", store.lost, store.path)


def run_locally(
    recording: Recording,
    config: Config,
    span: tuple[float, float | None],
    workers: int,
    out: Path | None,
    progress: bool | None,
) -> Generator[Message, None, None]:
    """Yield every message. An unfinished `out` of the same analysis is taken up."""
    analysis = Analysis(config, recording.name)
    events = read_events(recording, *span)
    info = next(events)
    assert isinstance(info, StreamInfo)
    assert info.stop is not None
    analysis.check(info)  # before any file is made
    with contextlib.ExitStack() as stack:
        store: RunWriter | None = None
        if out is not None:
            source = fingerprint(read_events(recording, *span))
            store = RunWriter(out, config, analysis.run, source)
            stack.callback(_close, store)
        reach = stack.enter_context(progress_bar(info.stop - info.origin, progress))
        yield from analysis.earlier(store, stack)
        for message in _published(analysis, info, events, workers):
            if store:
                store.send(message, encode(message))
            if isinstance(message, Result):
                reach(message.t_end - info.origin)
            elif isinstance(message, Status) and message.state == "running":
                reach(0.0)
            yield message
