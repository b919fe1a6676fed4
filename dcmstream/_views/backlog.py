"""Hand published messages to WebSocket clients, none of which can make another wait."""

import collections
import threading
import time
from collections.abc import Container
from typing import NamedTuple

_PATIENCE = 2.0  # s that a message waits for a client
_MOST_BYTES = 16_000_000


class _Item(NamedTuple):
    serial: int
    arrived: float
    kind: str
    payload: bytes


class Relay:
    """A client that keeps up gets every message. One that does not gets the latest of each type."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._recent: collections.deque[_Item] = collections.deque()
        self._latest: dict[str, _Item] = {}
        self._serial = self._bytes = 0

    def _forget(self) -> None:
        recent = self._recent
        too_old = time.monotonic() - _PATIENCE
        while recent and (self._bytes > _MOST_BYTES or recent[0].arrived < too_old):
            self._bytes -= len(recent.popleft().payload)

    def add(self, kind: str, payload: bytes) -> None:
        with self._lock:
            self._serial += 1
            self._latest[kind] = item = _Item(self._serial, time.monotonic(), kind, payload)
            self._recent.append(item)
            self._bytes += len(payload)
            self._forget()

    def clear(self) -> None:
        with self._lock:
            self._recent.clear()
            self._latest = {}
            self._bytes = 0

    def latest(self, kind: str) -> bytes | None:
        item = self._latest.get(kind)
        return item.payload if item else None

    def after(self, serial: int | None, kinds: Container[str]) -> tuple[int, bytes | None]:
        """Return the next message for a client that has seen up to `serial`, and its new serial."""
        with self._lock:
            self._forget()
            recent = self._recent
            kept_up = serial is not None and recent and recent[0].serial <= serial + 1
            for item in recent if kept_up else sorted(self._latest.values()):
                if item.serial > (serial or 0) and item.kind in kinds:
                    return item.serial, item.payload
            return self._serial, None
