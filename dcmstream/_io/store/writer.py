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
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import filelock
import msgspec

from dcmstream import __version__
from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message, Result, Signal, StatusChanges
from dcmstream._core.messages.episode import Episode
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.output import Output
from dcmstream._core.reviews import Review
from dcmstream._io.store import APPLICATION_ID, EPISODES, FORMAT_VERSION, REVIEWS, TABLES
from dcmstream._io.store.identity import is_complete, refusal
from dcmstream._io.store.lock import lock_of, unlock
from dcmstream._io.store.reader import Run
from dcmstream._io.store.retention import Room
from dcmstream._registry import Config
from dcmstream._registry.codec import encode

logger = logging.getLogger(__name__)

_MOST_PENDING = 64_000_000  # bytes held in memory while the disk refuses them
_LOG_PAGES = 256  # of the write-ahead log, which is extra to `max_mb`
_FIRST_ADDED = 10_001  # a reviewer's episode, far from any number that a live run will come to
_MERGE_INTERVAL = 1.0  # s; the file without its log lacks only what came since


def _create(path: Path, meta: dict[str, Any]) -> None:
    """Build the empty run under another name, so that `path` is never half made."""
    draft = path.with_name(f"{path.name}.draft")
    draft.unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(draft)) as database:
        database.executescript(
            f"PRAGMA journal_mode = OFF; PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {FORMAT_VERSION}; {TABLES} {EPISODES}"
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
    if isinstance(message, Fitted) and (known := message.outflow()):
        drive = json.dumps([message.clock, message.channels, known])
    t_end = getattr(message, "t_end", t_start)
    episode = None
    if isinstance(message, Episode):
        episode = message.episode
        (t_start, t_end) = message.span
    return episode, message.type, message.seq, t_start, t_end, drive, zlib.compress(payload, 3)


def _insert(database: sqlite3.Connection, rows: Iterable[tuple[Any, ...]]) -> None:
    for episode, *row in rows:
        added = database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
        if episode is not None:
            values = episode, *row[2:4], added.lastrowid
            database.execute("INSERT OR REPLACE INTO episodes VALUES (?, ?, ?, ?)", values)


def _upgrade(database: sqlite3.Connection) -> None:
    database.execute(EPISODES)
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def append_episodes(path: Path, episodes: Sequence[Episode]) -> list[Episode]:
    """Number episodes after a run's own, store all of them or none, and return them."""
    lock = lock_of(path)
    try:
        lock.acquire()
        with Run(path) as run:
            stamp = {"run": run._meta["run"], "stream": run.stream, "wall_time": time.time()}
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute("BEGIN IMMEDIATE")
            _upgrade(database)
            number, seq = database.execute(
                "SELECT coalesce(max(episode) FILTER (WHERE episode < ?), 0) + 1, "
                "coalesce(max(seq), -1) + 1 FROM episodes JOIN messages ON id = message",
                (_FIRST_ADDED,),
            ).fetchone()
            added = [
                msgspec.structs.replace(episode, episode=number + k, seq=seq + k, **stamp)
                for k, episode in enumerate(episodes)
            ]
            _insert(database, [_row(episode, encode(episode)) for episode in added])
    except filelock.Timeout as error:
        raise InputError(f"Another process is writing {path}. Wait until it ends.") from error
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"Cannot add to {path}: {error}. Use a copy that can be written."
        ) from error
    finally:
        unlock(lock)
    return added


def append_review(path: Path, review: Review) -> Review:
    """Number, date and store a review. SQLite makes it and a run's writer take turns."""
    try:
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute("BEGIN IMMEDIATE")
            _upgrade(database)
            database.execute(REVIEWS)
            # A run that was saved from reviewed results holds added episodes as its own.
            number, last = database.execute(
                "SELECT count(*) + 1, max(coalesce(max(json_extract(review, '$.episode')), 0), "
                "(SELECT coalesce(max(episode), 0) FROM episodes)) FROM reviews"
            ).fetchone()
            review = msgspec.structs.replace(review, number=number, wall_time=time.time())
            if review.action == "add" and review.described:
                review.described.episode = max(_FIRST_ADDED, last + 1)
                review = msgspec.structs.replace(review, episode=review.described.episode)
            text = msgspec.json.encode(review).decode()
            database.execute("INSERT INTO reviews VALUES (?, ?)", (number, text))
    except sqlite3.Error as error:
        raise InputError(
            f"The review was not stored in {path}: {error}. Check that the file can be written."
        ) from error
    return review


class RunWriter(Output):
    """Makes a new run, or takes up an unfinished replay of the same `source` and settings."""

    resumable = True
    problem: str | None = None
    lost = 0

    def __init__(self, path: Path, config: Config, run: str, source: dict[str, Any] | None) -> None:
        self.path = path
        self.resumed = os.path.lexists(path)
        self._settings = config.store
        self._changes = StatusChanges()
        self._pending: collections.deque[tuple[Any, ...]] = collections.deque()
        self._pending_bytes = 0
        self._trimmed = False
        self._merged = 0.0
        self._thinning = config.episodes.keep == "episodes"
        self._reached = 0.0
        self._lock = lock_of(path)
        try:
            if not path.parent.is_dir():
                raise FileNotFoundError(f"there is no folder {path.parent}")
            self._lock.acquire()
            if self.resumed and is_complete(path, config, source):
                raise refusal(path, "is complete")
            if not self.resumed:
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
            if self.resumed:
                _upgrade(self._database)
            self._room = Room(self._database)
        except filelock.Timeout as error:
            raise InputError(f"Another process is writing {path}. Choose another name.") from error
        except (OSError, sqlite3.Error, InputError) as error:
            unlock(self._lock)
            if isinstance(error, InputError):
                raise
            raise InputError(f"Cannot write {path}: {error}. Choose another place.") from error

    def _make_room(self) -> None:
        limit = self._settings.max_mb
        if limit or self._thinning:
            self._room.advance(self._reached)
        if self._thinning:
            self._room.thin()
        if limit and self._room.trim(limit * 1e6 - self._pending_bytes) and not self._trimmed:
            self._trimmed = True
            logger.warning("%s is at store.max_mb, so its oldest data give way.", self.path)

    def _commit(self) -> None:
        try:
            with self._database:
                self._make_room()
                _insert(self._database, self._pending)
        except sqlite3.Error as error:
            self._room = Room(self._database)  # what it did has been rolled back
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
        self._pending_bytes = 0
        self.problem = None

    def send(self, message: Message, payload: bytes) -> None:
        """Return once the message is on disk. A signal waits for its result, and goes with it."""
        is_signal = isinstance(message, Signal)
        if isinstance(message, Result):
            self._reached = message.t_end
        if self._changes.worth_keeping(message) and (self._settings.signals or not is_signal):
            self._pending.append(_row(message, payload))
            self._pending_bytes += len(self._pending[-1][-1])
        if self._pending and not is_signal:
            self._commit()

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
        unlock(self._lock)
