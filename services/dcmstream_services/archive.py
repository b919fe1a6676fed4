"""Replay many files on a cluster, each read, fitted and stored by one worker."""

import contextlib
import functools
import logging
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from dcmstream import Config, InputError
from dcmstream._interface import Run, Summariser, open_as_configured, printable, run_locally
from dcmstream_services.cluster import ClusterPool

logger = logging.getLogger(__name__)


class Outcome(NamedTuple):
    text: str  # the summary, or what went wrong
    status: int = 0  # as of the command


def _can_see(paths: Sequence[Path]) -> bool:
    return all(path.exists() for path in paths)


def _replay(
    config: Config, span: tuple[float, float | None], token: Path, task: tuple[Path, Path]
) -> Outcome:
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


@contextlib.contextmanager
def _token(folder: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".replaying-", dir=folder) as name:
        yield Path(name)


def replay_archive(
    config: Config,
    tasks: Sequence[tuple[Path, Path]],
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
        if not all(pool.ask_each(_can_see, [token, *(path for path, _ in tasks)])):
            logger.info("The workers cannot see the files and --out, so they are sent windows.")
            return None
        logger.info("Sending %d files whole to %d workers.", len(tasks), pool.size)
        for k, outcome in pool.as_finished(
            functools.partial(_replay, config, span, token), tasks, stop
        ):
            text, status = outcome or Outcome("It killed each worker that tried it.", 1)
            statuses.append(status)
            if status:
                logger.error("%s: %s", tasks[k][0], text)
            else:
                print(f"\n== {printable(str(tasks[k][0]))}\n{text}", flush=True)
            logger.info("%d of %d files are done.", len(statuses), len(tasks))
    return statuses
