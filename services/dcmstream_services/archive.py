"""Replay many files on a cluster, each read, fitted and stored by one worker."""

import contextlib
import functools
import logging
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from dcmstream import Config, InputError
from dcmstream._interface import Run, Summariser, open_as_configured, printable, run_locally
from dcmstream_services.cluster import ClusterPool

logger = logging.getLogger(__name__)

_Task = tuple[Path, Path]  # a recording, and its run


class Outcome(NamedTuple):
    text: str  # the summary, or what went wrong
    status: int = 0  # as of the command
    warnings: Sequence[str] = ()


class _Warnings(logging.Handler):
    """Keeps those of the thread that made it, which would otherwise stay in a worker's log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread = threading.get_ident()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.lines.append(record.getMessage())


def _can_see(paths: Sequence[Path]) -> bool:
    return all(path.is_absolute() and path.exists() for path in paths)


def _replay(config: Config, span: tuple[float, float | None], token: Path, task: _Task) -> Outcome:
    """Stops, to be resumed later, once the client has taken `token` away."""
    (path, out) = task
    summariser = Summariser(config.evidence)
    try:
        if not token.exists():
            return Outcome("It was stopped.", 1)
        recording = open_as_configured(path, config)
        with contextlib.closing(run_locally(recording, config, span, 1, out, False)) as messages:
            for message in messages:
                if not token.exists():
                    return Outcome("It was stopped.", 1)
                summariser.add(message)
        with Run(out) as run:
            if not run.finished:
                return Outcome(f"{out} could not be saved whole.", 1)
    except InputError as error:
        return Outcome(str(error), 2)
    except OSError as error:
        return Outcome(str(error), 1)
    return Outcome(str(summariser.summary()))


def _with_warnings(replay: Callable[[_Task], Outcome], task: _Task) -> Outcome:
    product = logging.getLogger("dcmstream")
    product.addHandler(warnings := _Warnings())
    try:
        return replay(task)._replace(warnings=warnings.lines)
    finally:
        product.removeHandler(warnings)


@contextlib.contextmanager
def _token(folder: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".replaying-", dir=folder) as name:
        yield Path(name)


def replay_archive(
    config: Config,
    tasks: Sequence[_Task],
    span: tuple[float, float | None],
    stop: threading.Event,
) -> list[int] | None:
    """Replay each recording into its run, and return the status of each that ended.

    Returns None, having done nothing, if the workers would be better used one window at a time.
    """
    assert config.cluster is not None
    tasks = [(path.absolute(), out.absolute()) for path, out in tasks]
    statuses = list[int]()
    with (
        contextlib.closing(ClusterPool(config, config.cluster)) as pool,
        _token(tasks[0][1].parent) as token,
    ):
        pool.wait_until_ready(stop)
        if stop.is_set() or len(tasks) < pool.size:
            return None
        needed = [token, *(path for path, _ in tasks)]
        needed += [Path(config.forward)] if config.forward else []
        if not all(pool.ask_each(_can_see, needed)):
            logger.info("The workers cannot see the files and --out, so they are sent windows.")
            return None
        logger.info("Sending %d files whole to %d workers.", len(tasks), pool.size)
        replay = functools.partial(_replay, config, span, token)
        for k, outcome in pool.as_finished(functools.partial(_with_warnings, replay), tasks, stop):
            text, status, warnings = outcome or Outcome("It killed each worker that tried it.", 1)
            for line in warnings:
                logger.warning("%s: %s", tasks[k][0], line)
            statuses.append(status)
            if status:
                logger.error("%s: %s", tasks[k][0], text)
            else:
                print(f"\n== {printable(str(tasks[k][0]))}\n{text}", flush=True)
            logger.info("%d of %d files are done.", len(statuses), len(tasks))
    return statuses
