"""Choose which pairs a live run fits when there is no time for all."""

import contextlib
import threading
import time
from collections.abc import Iterator

import numpy as np

from dcmstream._core.arrays import Ints

_CHANNEL = 10  # pair fits that cost as much as one channel's
_FEWEST = 6  # pairs
_GUESS = 2.5e-4  # s of one worker for a pair, until that has been timed
_GUESSED = 500.0  # pairs that the guess counts for
_MEMORY = 0.8  # the share of earlier timings that each window keeps
_LATE = 1.5  # hops within which all pairs must be done
_LEAST_LATE = 1.0  # s
_PROMPT = 0.3  # of a hop, within which a choice of them must be


def costs(pairs: Ints) -> Ints:
    """Return the cost of the first k of `pairs` (n_pairs, 2) and their channels, for each k."""
    first_uses = np.unique(pairs, return_index=True)[1] // 2
    return np.cumsum(1 + _CHANNEL * np.bincount(first_uses, minlength=len(pairs)))


class Budget:
    """Learns what a pair costs on this machine. It may be called from several threads."""

    def __init__(self, hop: float, n_workers: int) -> None:
        self._late = max(_LATE * hop, _LEAST_LATE)
        self._prompt = _PROMPT * hop
        self._seconds = _GUESS * _GUESSED / n_workers
        self._cost = _GUESSED
        self._lock = threading.Lock()
        self.share = 1.0  # of the latest window's pairs

    def allow(self, pairs: Ints, acquired: float | None) -> int:
        """Return how many of `pairs` to fit, for a window that was complete at `acquired`."""
        if not len(pairs):
            return 0
        waited = time.time() - acquired if acquired else 0.0
        with self._lock:
            done = waited + costs(pairs) * self._seconds / self._cost
        count = len(pairs)
        if done[-1] > self._late:
            count = min(max(int(np.searchsorted(done, self._prompt)), _FEWEST), count)
        self.share = count / len(pairs)
        return count

    @contextlib.contextmanager
    def timing(self, pairs: Ints) -> Iterator[None]:
        began = time.monotonic()
        yield
        with self._lock:
            self._seconds = _MEMORY * self._seconds + time.monotonic() - began
            self._cost = _MEMORY * self._cost + float(costs(pairs).max(initial=1))
