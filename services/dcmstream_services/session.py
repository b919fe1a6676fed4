"""Hold the workers and outputs that one command's runs share, and see each run through them."""

import contextlib
import itertools
import logging
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TextIO, TypeVar

from dcmstream import Config
from dcmstream._interface import (
    Analysis,
    Event,
    Output,
    Pipeline,
    RunWriter,
    Status,
    Workers,
    default_workers,
    encode,
    ensure_compiled,
)
from dcmstream_services.outputs import Detached, JsonLines, Terminal
from dcmstream_services.pool import Pool
from dcmstream_services.publisher import Publisher

logger = logging.getLogger(__name__)

_COMPILING = "Compiling the models, which happens once and takes about a minute: {:.0f} s so far"

Closable = TypeVar("Closable", bound=Any)


class Session(contextlib.ExitStack):
    """Outputs and workers are opened by the first run, after its settings have been checked."""

    def __init__(
        self, config: Config, jsonl: str | None, stop: threading.Event, paced: bool = False
    ) -> None:
        """A `paced` replay, like a live run, cannot wait for a kernel that it meets late."""
        super().__init__()
        self._paced = paced
        self._config = config
        self._jsonl = jsonl
        self.stop = stop
        self._outputs: list[Output] = []
        self._workers: Workers | None = None
        self.text: TextIO = sys.stderr if jsonl == "-" else sys.stdout
        self.opening = self.incomplete = False

    def _keep(self, resource: Closable) -> Closable:
        return self.enter_context(contextlib.closing(resource))

    def _compile(self, analysis: Analysis, rare: bool) -> None:
        """Tell subscribers what they are waiting for, if it takes longer than a heartbeat."""
        config = self._config
        with ThreadPoolExecutor(1) as thread:
            work = thread.submit(ensure_compiled, config, self.stop, rare)
            for beat in itertools.count(1):
                if wait([work], config.runtime.heartbeat).done:
                    return work.result()
                problem = _COMPILING.format(beat * config.runtime.heartbeat)
                status = Status(
                    state="waiting", engine=config.engine, hop=analysis.hop, problem=problem
                )
                status.run = analysis.run
                status.stream = analysis.stream
                status.wall_time = time.time()
                for output in self._outputs:
                    if isinstance(output, Publisher):
                        output.send(status, encode(status))

    def _open(self, analysis: Analysis, live: bool) -> Workers | None:
        config = self._config
        self.opening = True
        if config.publish:
            self._outputs.append(self._keep(Publisher(config.publish, config.access)))
        if config.metrics:
            from dcmstream_services.metrics import Metrics

            self._outputs.append(self._keep(Metrics(config.metrics, config)))
        if config.episodes.lsl_outlet:
            from dcmstream_services.announcer import Announcer

            self._outputs.append(self._keep(Announcer(config.episodes.lsl_outlet)))
        if self._jsonl:
            lines = self._keep(JsonLines(self._jsonl))
            self._outputs.insert(0, self._keep(Detached(lines)) if live else lines)
        workers: Workers
        if config.cluster:
            from dcmstream_services.cluster import ClusterPool

            workers = self._keep(ClusterPool(config, config.cluster))
        else:
            self._compile(analysis, rare := live or self._paced)
            if self.stop.is_set():
                return None
            workers = self._keep(Pool(config, config.workers or default_workers(), rare))
        workers.wait_until_ready(self.stop)
        self.opening = False
        return workers

    def analyse(
        self,
        analysis: Analysis,
        events: Iterator[Event],
        *,
        live: bool,
        span: tuple[float, float] | None = None,
        out: Path | None = None,
        source: dict[str, Any] | None = None,
        checkpoints: Path | None = None,
    ) -> None:
        """Run to the end and print the summary. `source` identifies a file, for resuming."""
        with contextlib.ExitStack() as stack:
            terminal = stack.enter_context(contextlib.closing(Terminal(self._config, span)))
            store = RunWriter(out, self._config, analysis.run, source) if out else None
            if store:
                stack.callback(store.close)
            for message in analysis.earlier(store, stack):
                terminal.summariser.add(message)
            if store and store.resumed:
                logger.info("Resuming %s after %d windows.", out, analysis.counts["window"])
            self._workers = self._workers or self._open(analysis, live)
            if self._workers is None:  # stopped while compiling
                return
            # The store comes first: a result is on disk before anyone has seen it.
            outputs = [*([store] if store else []), *self._outputs, terminal]
            pipeline = Pipeline(analysis, self._workers, self.stop, live=live)
            pipeline.run(events, outputs, checkpoints)
        if lost := sum(output.lost for output in outputs):
            logger.error("%d messages could not be saved.", lost)
            self.incomplete = True
        print(terminal.summariser.summary(), file=self.text)
