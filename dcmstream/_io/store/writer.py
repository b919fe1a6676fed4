"""Write a run so that it is whole after a crash at any moment."""

import collections
import contextlib
import importlib.metadata
import json
import logging
import os
import platform
import sqlite3
import time
import zlib
from pathlib import Path
from typing import Any

import filelock
import msgspec

from dcmstream import __version__
from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message, Signal, StatusChanges
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.settings.config import Config
from dcmstream._io.store import APPLICATION_ID, FORMAT_VERSION, TABLES
from dcmstream._io.store.reader import Run

logger = logging.getLogger(__name__)

_MOST_PENDING = 64_000_000  # bytes held in memory while the disk refuses them
_LOG_PAGES = 256  # of the write-ahead log, which is extra to `max_mb`
_MERGE_INTERVAL = 1.0  # s; the file without its log lacks only what came since
_NO_EFFECT = ("workers", "publish", "cluster", "metrics", "runtime", "store", "access")


def _analysis_settings(config: Config) -> dict[str, Any]:
    return {k: v for k, v in msgspec.to_builtins(config).items() if k not in _NO_EFFECT}


def _create(path: Path, meta: dict[str, Any]) -> None:
    """Build the empty run under another name, so that `path` is never half made."""
    draft = path.with_name(f"{path.name}.draft")
    draft.unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(draft)) as database:
        database.executescript(
            f"PRAGMA journal_mode = OFF; PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {FORMAT_VERSION}; {TABLES}"
        )
        rows = [(key, json.dumps(value)) for key, value in meta.items()]
        database.executemany("INSERT INTO meta VALUES (?, ?)", rows)
        database.commit()
        database.execute("PRAGMA journal_mode = WAL")
    for suffix in ("-wal", "-shm"):  # left by a run of this name that was killed and then deleted
        path.with_name(path.name + suffix).unlink(missing_ok=True)
    draft.rename(path)


def _row(message: Message, payload: bytes) -> tuple[Any, ...]:
    t_start = getattr(message, "t_start", getattr(message, "time", None))
    drive = None
    if isinstance(message, Fitted) and (known := message._drive()):
        drive = json.dumps([message.clock, message.channels, known])
    t_end = getattr(message, "t_end", t_start)
    return message.type, message.seq, t_start, t_end, drive, zlib.compress(payload, 3)


class RunWriter:
    """Makes a new run, or takes up an unfinished replay of the same `source` and settings."""

    def __init__(self, path: Path, config: Config, run: str, source: dict[str, Any] | None) -> None:
        self.path, self.resumed, self.lost = path, os.path.lexists(path), 0
        self.problem: str | None = None
        self._settings, self._changes = config.store, StatusChanges()
        self._pending: collections.deque[tuple[Any, ...]] = collections.deque()
        self._pending_bytes, self._trimmed, self._merged = 0, False, 0.0
        self._lock = filelock.FileLock(path.with_name(f"{path.name}.lock"), blocking=False)
        try:
            if not path.parent.is_dir():
                raise FileNotFoundError(f"there is no folder {path.parent}")
            self._lock.acquire()
            if self.resumed:
                self._check_resumable(config, source)
            else:
                libraries = ("numpy", "scipy", "numba", "mne")
                versions = {name: importlib.metadata.version(name) for name in libraries}
                versions |= {"dcmstream": __version__, "python": platform.python_version()}
                settings = msgspec.to_builtins(config)
                _create(
                    path, {"run": run, "config": settings, "versions": versions, "source": source}
                )
            self._database = sqlite3.connect(path)
            self._database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                f"PRAGMA wal_autocheckpoint = {_LOG_PAGES};"
            )
        except filelock.Timeout as error:
            raise InputError(f"Another process is writing {path}. Choose another name.") from error
        except (OSError, sqlite3.Error, InputError) as error:
            self._unlock()
            if isinstance(error, InputError):
                raise
            raise InputError(f"Cannot write {path}: {error}. Choose another place.") from error

    def _check_resumable(self, config: Config, source: dict[str, Any] | None) -> None:
        try:
            with Run(self.path) as run:
                same = _analysis_settings(run.config) == _analysis_settings(config)
                why = "is complete" if run.finished else "had another source or other settings"
                if (
                    source is not None
                    and run._meta["source"] == source
                    and same
                    and not run.finished
                ):
                    return
        except InputError:
            why = "is not a run"
        raise InputError(f"{self.path} exists already and {why}. It is kept: choose another name.")

    def _used_bytes(self) -> int:
        pages, free, size = (
            self._database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def _trim(self, limit: float) -> None:
        """Make room by deleting the oldest signals, and when there are none the oldest results."""
        for kinds in ("= 'signal'", "NOT IN ('status', 'marker', 'gap')"):
            oldest = f"SELECT id FROM messages WHERE type {kinds} ORDER BY id LIMIT 1"
            if kinds.startswith("="):
                oldest = oldest.replace("BY id", "BY t_start")  # which the index has
            while self._used_bytes() > limit:
                if not self._database.execute(
                    f"DELETE FROM messages WHERE id = ({oldest})"
                ).rowcount:
                    break
                if not self._trimmed:
                    self._trimmed = True
                    logger.warning("%s is at store.max_mb, so its oldest data give way.", self.path)

    def _commit(self) -> None:
        try:
            with self._database:
                if self._settings.max_mb:
                    self._trim(self._settings.max_mb * 1e6 - self._pending_bytes)
                self._database.executemany(
                    "INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?)", self._pending
                )
        except sqlite3.Error as error:
            if not self.problem:
                logger.error(
                    "Cannot write %s: %s. Is the disk full? Analysis goes on.", self.path, error
                )
            self.problem = f"the run cannot be stored: {error}"
            while self._pending_bytes > _MOST_PENDING:
                self._pending_bytes -= len(self._pending.popleft()[-1])
                self.lost += 1
            return
        if self.problem:
            logger.warning(
                "%s is being written again; %d messages were lost.", self.path, self.lost
            )
        if time.monotonic() - self._merged > _MERGE_INTERVAL:
            self._merged = time.monotonic()
            with contextlib.suppress(sqlite3.Error):
                self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        self._pending.clear()
        self._pending_bytes, self.problem = 0, None

    def send(self, message: Message, payload: bytes) -> None:
        """Return once the message is on disk. A signal waits for its result, and goes with it."""
        is_signal = isinstance(message, Signal)
        if self._changes.worth_keeping(message) and (self._settings.signals or not is_signal):
            self._pending.append(_row(message, payload))
            self._pending_bytes += len(self._pending[-1][-1])
        if self._pending and not is_signal:
            self._commit()

    def poll(self) -> None:
        pass

    def _unlock(self) -> None:
        if self._lock.is_locked:
            self._lock.release()
            with contextlib.suppress(OSError):
                Path(self._lock.lock_file).unlink()

    def close(self) -> None:
        """Leave a single file, or none if the run never got as far as its first message."""
        self.lost += len(self._pending)
        empty = not self._database.execute("SELECT 1 FROM messages LIMIT 1").fetchone()
        with contextlib.suppress(sqlite3.Error):  # so that the file is whole even if its log stays
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with contextlib.suppress(sqlite3.Error):  # a reader has it open, or the disk is full
            self._database.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
        self._database.close()
        if empty and not self.resumed and not self.lost:
            self.path.unlink()
        self._unlock()
