"""Analyse a recording in this process, and store the run as `dcmstream replay` would."""

import contextlib
import itertools
import logging
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from dcmstream._core.events import StreamInfo
from dcmstream._core.messages.base import Message, Result, Status
from dcmstream._core.threads import one_thread
from dcmstream._core.work import Mapper
from dcmstream._io.recording import Recording, read_events
from dcmstream._io.store.identity import fingerprint
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry import Config
from dcmstream._stream.analysis import Analysis, Item
from dcmstream._stream.cache import warm_up
from dcmstream._stream.driver import Driver, Ready, Schedule
from dcmstream._stream.jobs import Job
from dcmstream._stream.progress import progress_bar

logger = logging.getLogger(__name__)


class _InTurn(Schedule):
    """Fits one job at a time, so that nothing runs while the caller has a result."""

    def __init__(self, analysis: Analysis, mapper: Mapper) -> None:
        self._analysis = analysis
        self._mapper = mapper

    def fit(self, items: Iterator[Item]) -> Iterator[Ready]:
        warm_up(self._analysis.config, rare=False)
        for item in items:
            with one_thread():
                made = self._analysis.fit(item, self._mapper) if isinstance(item, Job) else [item]
            yield Ready(made)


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
        # The kernels release the GIL, and threads need no `if __name__ == "__main__"`.
        threads = stack.enter_context(ThreadPoolExecutor(workers))
        driver = Driver(analysis, _InTurn(analysis, threads.map), [store] if store else [])
        for message in driver.run(itertools.chain([info], events)):
            if isinstance(message, Result):
                reach(message.t_end - info.origin)
            elif isinstance(message, Status) and message.state == "running":
                reach(0.0)
            yield message
