"""Where messages go besides the network: JSON lines, and the person at the terminal."""

import contextlib
import logging
import os
import queue
import sys
import threading
import time
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from dcmstream import Config, Episode
from dcmstream._interface import (
    Dropped,
    GapMessage,
    Message,
    Output,
    Result,
    Status,
    StatusChanges,
    Summariser,
    create,
)

logger = logging.getLogger(__name__)

_MOST_QUEUED = 200  # messages held for a reader of JSON lines that has stalled
_FLUSH = 2.0  # s that it is given at the end
_LOG_INTERVAL = 10.0  # s between progress lines, where there is no terminal for a bar


def _is_written(message: Message, changes: StatusChanges) -> bool:
    return changes.worth_keeping(message) and message.type != "signal"


class JsonLines(Output):
    """Every message, except signals, and heartbeats that say nothing new."""

    problem: str | None = None
    lost = 0

    def __init__(self, target: str) -> None:
        self._file = sys.stdout.buffer if target == "-" else create(Path(target))
        self._changes = StatusChanges()

    def send(self, message: Message, payload: bytes) -> None:
        if _is_written(message, self._changes):
            try:
                self._write(payload + b"\n")
                self.problem = None
            except BrokenPipeError:
                raise
            except OSError as error:
                if not self.problem:
                    logger.error("Cannot write JSON lines: %s. Analysis goes on.", error.strerror)
                self.problem = f"JSON lines cannot be written: {error.strerror}"
                self.lost = self.lost + 1

    def _write(self, line: bytes) -> None:
        """Write unbuffered, and take back half a line, so that a full disk leaves whole lines."""
        descriptor = self._file.fileno()
        written = 0
        try:
            while written < len(line):
                written += os.write(descriptor, line[written:])
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(descriptor, os.lseek(descriptor, -written, os.SEEK_CUR))
            raise

    def close(self) -> None:
        if self._file is not sys.stdout.buffer:
            self._file.close()


class Detached(Output):
    """Writes JSON lines from a thread, so that a reader that stalls cannot hold up a live run."""

    def __init__(self, lines: JsonLines) -> None:
        self._lines = lines
        self._overflow = 0
        self._changes = StatusChanges()
        self._queue: queue.Queue[tuple[Message, bytes] | None] = queue.Queue(_MOST_QUEUED)
        self._broken: BrokenPipeError | None = None
        self._thread = threading.Thread(target=self._drain, name="jsonl", daemon=True)
        self._thread.start()

    @property
    def lost(self) -> int:
        return self._overflow + self._lines.lost

    @property
    def problem(self) -> str | None:
        return "nothing reads the JSON lines" if self._queue.full() else self._lines.problem

    def _drain(self) -> None:
        try:
            while item := self._queue.get():
                self._lines.send(*item)
        except BrokenPipeError as error:
            self._broken = error

    def send(self, message: Message, payload: bytes) -> None:
        if self._broken:
            raise self._broken
        if not _is_written(message, self._changes):  # so that it takes no result's place
            return
        try:
            self._queue.put_nowait((message, payload))
        except queue.Full:
            self._overflow += isinstance(message, Result)

    def close(self) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put(None, timeout=_FLUSH)
            self._thread.join(_FLUSH)


def describe(message: Any) -> str:
    """Put a message in one line, with its span if it has one."""
    if message.type in ("status", "marker", "episode"):
        return str(message.describe())
    latency = getattr(message, "latency", None)
    if message.type in ("dropped", "gap", "signal"):
        joint = ":"
    else:
        joint = "," if latency is None else f" (+{latency:.2f} s),"
    return f"{message.t_start:g} to {message.t_end:g} s{joint} {message.describe()}"


class Terminal(Output):
    """Progress on standard error, and the summary's bookkeeping."""

    def __init__(self, config: Config, span: tuple[float, float] | None) -> None:
        """With a `span` to get through there is a progress bar; else a line for each window."""
        self.summariser = Summariser(config.evidence)
        self._span = span
        self._changes = StatusChanges()
        self._logged = -_LOG_INTERVAL
        self._bar: Progress | None = None
        self._detector: str | None = None
        self._episode = 0  # the last to have been announced
        if span and sys.stderr.isatty():
            self._bar = Progress(
                console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._task = self._bar.add_task("Analysing", total=span[1] - span[0])

    def _progress(self, result: Result) -> None:
        if self._span is None:
            logger.info("%s", describe(result))
        elif self._bar:
            self._bar.start()
            self._bar.update(self._task, completed=result.t_end - self._span[0])
        elif time.monotonic() - self._logged >= _LOG_INTERVAL:
            self._logged = time.monotonic()
            logger.info("Analysed up to %g s of %.5g s.", result.t_end, self._span[1])

    def send(self, message: Message, payload: bytes) -> None:
        self.summariser.add(message)
        if isinstance(message, Status) and message.state == "running" and self._span is None:
            if message.detector != self._detector:
                logger.info("Detector: %s.", message.detector)
            self._detector = message.detector
        if isinstance(message, Dropped):
            logger.warning("Dropped the window at %g s: %s.", message.t_start, message.reason)
        elif isinstance(message, Result):
            self._progress(message)
        elif isinstance(message, Episode):
            if message.episode > self._episode or message.t_end is not None:
                self._episode = max(self._episode, message.episode)
                logger.info("Research aid, not an alarm: %s.", message.describe())
        elif isinstance(message, GapMessage):
            logger.warning(
                "Gap from %g to %g s: %s.", message.t_start, message.t_end, message.reason
            )
        elif isinstance(message, Status) and self._changes.worth_keeping(message):
            if message.state == "stalled":
                logger.warning("No samples are arriving.")
            elif message.state == "running":
                count = len(message.channels)
                rate = message.sfreq
                logger.info("Analysing %d channels at %g Hz with %s.", count, rate, message.engine)
                if message.left_out:
                    reasons = (f"{name} ({why})" for name, why in message.left_out.items())
                    logger.info("Left out: %s.", ", ".join(reasons))

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
