"""Choose which channels to fit when there is no time for all: those that have risen the most."""

import threading

import numpy as np

from dcmstream._core.arrays import Bools
from dcmstream._core.events import OK
from dcmstream._preprocessing.preprocessor import Window

_MEMORY = 300.0  # s over which a channel's usual line length is learnt
_FEWEST = 4  # channels


class ActivityRanking:
    """One stream's usual activity. It may be called from several threads."""

    def __init__(self, n_channels: int, hop: float) -> None:
        self._usual, self._seen = np.zeros(n_channels), np.zeros(n_channels)
        self._most, self._lock = _MEMORY / hop, threading.Lock()

    def skipped(self, window: Window, share: float) -> Bools:
        """Note a window, and return the usable channels beyond the most active `share`."""
        usable = np.array(window.status) == OK
        length = np.log(window.scale * abs(np.diff(window.data)).mean(axis=1) + 1e-300)
        with self._lock:
            rise = np.where(usable, length - self._usual, 0.0)
            self._seen += usable
            self._usual += rise / self._seen.clip(1, self._most)
        order = np.argsort(np.where(usable, -rise, np.inf), kind="stable")
        usable[order[: max(round(share * usable.sum()), _FEWEST)]] = False
        return np.asarray(usable)
