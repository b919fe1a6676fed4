"""Decide what a run gives up: to stay within `store.max_mb`, or to keep only episodes whole.

The bound leaves out about 1 MB of log. The oldest signals go first, then results, then `interictal`
and `coverage` messages, then the last five minutes, and last each episode with the minute before
it. Markers, gaps, reviews and each episode's last message stay.
"""

import math
import sqlite3
from collections.abc import Iterator

from dcmstream._io.store import THINNED
from dcmstream._registry.codec import FITTED

_UNDECIDED = 300.0  # s; any younger data may yet turn out to precede an episode
_AROUND = 60.0  # s on each side of an episode
_SAMPLED = 120.0  # s; the first window of each such span stays whole
_KEPT = "('status', 'marker', 'gap', 'episode')"
_NEAR = (
    "EXISTS (SELECT 1 FROM episodes AS e WHERE messages.t_end > e.t_start - {before} "
    "AND messages.t_start < e.t_end + {after})"
)
_PRECIOUS = _NEAR.format(before=_AROUND, after=0)
_TRENDS = "('interictal', 'coverage')"
_KINDS = (
    "type = 'signal'",
    f"type NOT IN {_KEPT} AND type NOT IN {_TRENDS}",
    "type = 'interictal'",
    "type = 'coverage'",
)


class Room:
    """Works within the writer's transactions. Rows up to `_edge` can gain no new episode."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._edge = self._thinned = 0
        self._passed = dict.fromkeys(_KINDS, 0)  # ids up to which only precious rows are left
        self._sampled = -math.inf

    def advance(self, now: float) -> None:
        found = self._database.execute(
            "SELECT max(id) FROM messages NOT INDEXED "
            f"WHERE id > ? AND t_end < ? AND type NOT IN {_KEPT}",
            (self._edge, now - _UNDECIDED),
        )
        self._edge = found.fetchone()[0] or self._edge

    def thin(self) -> None:
        """Far from any episode keep each window's drive, and a sample of whole windows."""
        rows = self._database.execute(
            "SELECT id, type, t_start, drive IS NOT NULL FROM messages NOT INDEXED "
            f"WHERE id > ? AND id <= ? AND type NOT IN {_KEPT} AND type NOT IN {_TRENDS} "
            f"AND NOT {_NEAR.format(before=_AROUND, after=_AROUND)} ORDER BY id",
            (self._thinned, self._edge),
        )
        for row, kind, t_start, has_drive in rows.fetchall():
            if t_start // _SAMPLED > self._sampled // _SAMPLED or self._sampled < 0:
                self._sampled = t_start
            if kind in ("signal", "evidence") and t_start != self._sampled:
                self._database.execute("DELETE FROM messages WHERE id = ?", (row,))
            elif kind in FITTED and has_drive and t_start != self._sampled:
                self._database.execute(
                    "UPDATE messages SET type = ?, payload = x'' WHERE id = ?", (THINNED, row)
                )
        self._thinned = self._edge

    def _oldest(self, condition: str, after: int, last: float = math.inf) -> int | None:
        row = self._database.execute(
            "SELECT id FROM messages NOT INDEXED "
            f"WHERE id > ? AND id <= ? AND {condition} ORDER BY id LIMIT 1",
            (after, last),
        ).fetchone()
        return int(row[0]) if row else None

    def _dispensable(self) -> Iterator[int]:
        """Yield signals, results, then trends: the old, then the recent, then those of episodes."""
        for kind in _KINDS:
            while row := self._oldest(
                f"{kind} AND NOT {_PRECIOUS}", self._passed[kind], self._edge
            ):
                self._passed[kind] = row
                yield row
            self._passed[kind] = self._edge
        tiers = [(f"{kind} AND NOT {_PRECIOUS}", self._edge) for kind in _KINDS]
        tiers += [(kind, 0) for kind in _KINDS]
        tiers += [("type = 'episode' AND id NOT IN (SELECT message FROM episodes)", 0)]
        for condition, after in tiers:
            while row := self._oldest(condition, after):
                yield row

    def _used_bytes(self) -> int:
        pages, free, size = (
            self._database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def trim(self, limit: float) -> bool:
        """Delete until at most `limit` bytes are in use. Return whether anything went."""
        rows = self._dispensable()
        deleted = False
        while self._used_bytes() > limit and (row := next(rows, None)):
            self._database.execute("DELETE FROM messages WHERE id = ?", (row,))
            deleted = True
        return deleted
