"""Read a stored run, finished or not."""

import itertools
import json
import math
import os
import sqlite3
import sys
import threading
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

import msgspec

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message, Result
from dcmstream._core.messages.episode import Episode, cut_off, latest_episodes
from dcmstream._core.reviews import Review, reviewed
from dcmstream._io.store import APPLICATION_ID, FORMAT_VERSION, THINNED
from dcmstream._io.store.lock import is_being_written
from dcmstream._registry import Config
from dcmstream._registry.codec import FITTED, TYPES, decode

if TYPE_CHECKING:
    from dcmstream._core.matrices import RunArrays

_PAGE = 32  # rows read at a time
WINDOWS = tuple(name for name in FITTED if not TYPES[name]._cumulative)  # which have a drive
_OF_ONE_LENGTH = (*WINDOWS, THINNED, "signal")


def _address(path: PurePath) -> str:
    """Put a share's server in the path, since SQLite refuses it as the host."""
    return "file:///" + quote(os.fsencode(path.as_posix().removeprefix("/")), safe="/:")


def _connect(path: Path) -> sqlite3.Connection:
    """Open to read, even where SQLite cannot make the files that go with a write-ahead log."""
    address = f"{_address(path)}?mode=ro"
    database = sqlite3.connect(address, uri=True, check_same_thread=False)
    try:
        database.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
            # A writer would have made those files, so there is none and locks are not needed.
            database.close()
            unlocked = "vfs=win32-none" if sys.platform == "win32" else "vfs=unix-none"
            how = unlocked if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
            database = sqlite3.connect(f"{address}&{how}", uri=True, check_same_thread=False)
            database.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps the log's index in memory
    return database


class Run:
    """A stored run. Get one from `dcmstream.open_run`, best in a `with` block.

    Attributes
    ----------
    config : Config
        The settings that it was analysed with.
    versions : dict of str
        Of dcmstream, Python and the numerical libraries at the time.
    """

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        self._lock = threading.Lock()
        if not self._path.is_file():
            raise InputError(f"There is no run {path}. Give a stored run.")
        try:
            self._database = _connect(self._path.resolve())
        except sqlite3.Error as error:
            raise InputError(f"Cannot open {path}: {error}. Check its permissions.") from error
        try:
            if self._query("PRAGMA application_id")[0][0] != APPLICATION_ID:
                raise InputError(f"{path} is not a run. Give a stored run.")
            if (version := self._query("PRAGMA user_version")[0][0]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, from a later release. Upgrade dcmstream."
                )
            self._meta = {
                key: json.loads(value) for key, value in self._query("SELECT * FROM meta")
            }
        except InputError:
            self.close()
            raise
        self.config = msgspec.convert(self._meta["config"], Config)
        self.versions: dict[str, str] = self._meta["versions"]

    def _query(self, sql: str, *parameters: Any) -> list[Any]:
        try:
            with self._lock:
                return self._database.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise InputError(
                f"Cannot read {self._path} as a run: {error}. Give an undamaged run."
            ) from error

    def _decode(self, payload: bytes, part: type | None = None) -> Any:
        """`part` is a struct of the only fields that are wanted."""
        try:
            text = zlib.decompress(payload)
            return msgspec.json.decode(text, type=part) if part else decode(text)
        except (zlib.error, ValueError, msgspec.DecodeError) as error:
            raise InputError(
                f"{self._path} is damaged: {error}. Restore it from a copy."
            ) from error

    def _index(
        self, kinds: Iterable[str], start: float = -math.inf, stop: float = math.inf
    ) -> list[tuple[int, float]]:
        """Return the id and t_start of all rows that touch a span, and of some that end before.

        It reads only the index, since the table may hold a hundred gigabytes.
        """
        found = []
        for kind in dict.fromkeys(kinds):
            first = self._query("SELECT t_end - t_start FROM messages WHERE type = ? LIMIT 1", kind)
            reach = 2 * first[0][0] if first and kind in _OF_ONE_LENGTH else math.inf
            sql = "SELECT id, t_start FROM messages WHERE type = ? AND t_start"
            found += self._query(f"{sql} BETWEEN ? AND ?", kind, start - reach, stop)
            found += self._query(f"{sql} IS NULL", kind)
        return sorted(found)

    def _rows(self, columns: str, ids: Iterable[int], start: float = -math.inf) -> Iterator[Any]:
        left = iter(ids)
        while page := list(itertools.islice(left, _PAGE)):
            yield from self._query(
                f"SELECT {columns} FROM messages WHERE id IN ({', '.join(map(str, page))}) "
                "AND (t_start IS NULL OR t_end >= ?) ORDER BY id",
                start,
            )

    def _last_status(self) -> Any:
        rows = self._query(
            "SELECT payload FROM messages WHERE type = 'status' ORDER BY id DESC LIMIT 1"
        )
        return self._decode(rows[0][0]) if rows else None

    @property
    def stream(self) -> str:
        status = self._last_status()
        return str(status.stream) if status else ""

    @property
    def finished(self) -> bool:
        """Whether the run reached the end of its source."""
        status = self._last_status()
        return bool(status and status.state == "finished")

    def messages(
        self, types: Iterable[str] = (), start: float = -math.inf, stop: float = math.inf
    ) -> Iterator[Message]:
        """Yield, in order, the messages of these types (default: all) that touch a span of time."""
        kinds = ([types] if isinstance(types, str) else list(types)) or list(TYPES)
        index = self._index(kinds, start, stop)
        return self._read((row for row, _ in index), start)

    def _numbered(self, ids: Iterable[int], start: float = -math.inf) -> Iterator[tuple[int, Any]]:
        rows = self._rows("id, payload", ids, start)
        return ((row, self._decode(payload)) for row, payload in rows if payload)

    def _read(self, ids: Iterable[int], start: float = -math.inf) -> Iterator[Any]:
        return (message for _, message in self._numbered(ids, start))

    def reviews(self) -> list[Review]:
        """Return every entry that `dcmstream.add_review` made, withdrawn or not, oldest first."""
        if not self._query("SELECT 1 FROM sqlite_master WHERE name = 'reviews'"):
            return []
        rows = self._query("SELECT review FROM reviews ORDER BY number")
        try:
            return [msgspec.json.decode(text, type=Review) for (text,) in rows]
        except msgspec.DecodeError as error:
            raise InputError(
                f"A review in {self._path} is damaged: {error}. Restore the run from a copy."
            ) from error

    def _published_episodes(self) -> list[Episode]:
        if self._query("PRAGMA user_version")[0][0] == 1:
            return []
        rows = self._query("SELECT payload FROM episodes JOIN messages ON id = message")
        return latest_episodes(self._decode(row[0]) for row in rows)

    def episodes(self, original: bool = False) -> list[Episode]:
        """Return the latest message of each episode, in order of onset.

        They are as reviewed, unless `original`. One that had not ended is cut off, unless the run
        is still being written.
        """
        episodes = self._published_episodes()
        if not is_being_written(self._path):
            episodes = list(map(cut_off, episodes))
        return episodes if original else reviewed(episodes, self.reviews())

    def _extent(self) -> tuple[float, float | None]:
        """Return how far the samples reach, and the Unix time of the run's second 0."""
        status = self._last_status()
        first = next(self.messages(FITTED), None)
        last = "SELECT t_end FROM messages WHERE type = ? ORDER BY t_start DESC LIMIT 1"
        ends = (self._query(last, kind) for kind in (*TYPES, THINNED) if kind != "marker")
        stored = max((end or 0.0 for rows in ends for (end,) in rows), default=0.0)
        start = None
        if isinstance(first, Result) and first.clock is not None:
            start = first.clock - first.t_start
        return max(stored, (status and status.t_received) or 0.0), start

    def _statuses(self) -> Iterator[Any]:
        return self.messages("status")

    def _channels(self) -> list[str]:
        """Return all that were ever fitted, and then any more that only the detector watched."""
        told: Iterable[Any] = itertools.chain(self._statuses(), self.episodes())
        return list(dict.fromkeys(name for message in told for name in message.channels))

    def at(self, type: str, time: float) -> Message | None:
        """Return the latest message of a type whose span covers `time`."""
        message: Message | None = self._part_at(type, time, None)
        return message

    def _part_at(self, kind: str, time: float, part: type | None) -> Any:
        rows = self._query(
            "SELECT t_end, payload FROM messages WHERE type = ? AND t_start <= ? "
            "ORDER BY t_start DESC LIMIT 1",
            kind,
            time,
        )
        return self._decode(rows[0][1], part) if rows and time <= rows[0][0] else None

    def _spans(self, type: str, start: float, stop: float) -> list[tuple[float, float]]:
        """Return the span of each window that reaches into a span, from the index."""
        return self._query(
            "SELECT t_start, t_end FROM messages WHERE type = ? AND t_start > ? AND t_start < ? "
            "AND t_end > ? ORDER BY t_start",
            *(type, start - 2 * self.config.window, stop, start),
        )

    def drives(self) -> Iterator[tuple[float, float, float | None, list[str], list[float | None]]]:
        """Yield each result's t_start, t_end, clock, channels and drive, without unpacking it."""
        return self._drives(row for row, _ in self._index([*WINDOWS, THINNED]))

    def _drives(self, ids: Iterable[int]) -> Iterator[Any]:
        for t_start, t_end, text in self._rows("t_start, t_end, drive", ids):
            if text:
                yield t_start, t_end, *json.loads(text)

    def arrays(self, start: float = -math.inf, stop: float = math.inf) -> "RunArrays":
        """Return the networks that lie within a span, as arrays."""
        from dcmstream._core.matrices import stack

        results: Iterator[Any] = self.messages(FITTED, start, stop)
        return stack(r.network() for r in results if start <= r.t_start and r.t_end <= stop)

    def close(self) -> None:
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_run(path: str | Path) -> Run:
    """Open a stored run, even one that is still being written or was killed.

    Parameters
    ----------
    path : str or Path
        A file from `--out` on the command line, or from `out=` in `analyse`.

    Returns
    -------
    Run
        It reads from the file when asked, so close it, or use it in a `with` block.
    """
    return Run(path)
