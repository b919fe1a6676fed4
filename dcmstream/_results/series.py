"""Named values over time, in bounded memory."""

from collections.abc import Hashable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcmstream._core.arrays import Floats

Key = TypeVar("Key", bound=Hashable)

_FEWEST_ROWS = 64


class Rows(NamedTuple):
    t_start: Floats
    t_end: Floats
    n_windows: Floats  # that were averaged into each row
    values: NDArray[Any]  # (n_rows, n_columns); NaN where there was none


def _averaged(rows: Rows, width: float) -> Rows:
    """Merge the rows that start within the same multiple of `width` seconds."""
    firsts = np.flatnonzero(np.diff(rows.t_start // width, prepend=-np.inf))
    known = np.isfinite(rows.values)
    weights = known * rows.n_windows[:, None].astype(np.float32)
    totals = np.add.reduceat(np.where(known, rows.values, 0) * weights, firsts)
    counts = np.add.reduceat(weights, firsts)
    return Rows(
        rows.t_start[firsts],
        np.maximum.reduceat(rows.t_end, firsts),
        np.add.reduceat(rows.n_windows, firsts),
        totals / np.where(counts > 0, counts, np.nan),
    )


class Series(Generic[Key]):
    """Holds about `cells` numbers. When full, it averages its older half over even spans of time.

    Rows must be added in order of time.
    """

    def __init__(self, cells: int = 4_000_000) -> None:
        self.columns: dict[Key, int] = {}
        self._cells = cells
        self._length = 0
        self._times = np.empty((0, 3))
        self._values = np.empty((0, 0), np.float32)

    def __len__(self) -> int:
        return self._length

    def _rows(self, first: int, last: int, columns: Any = slice(None)) -> Rows:
        t_start, t_end, n_windows = self._times[first:last].T.copy()
        return Rows(t_start, t_end, n_windows, self._values[first:last, columns])

    def _make_room(self) -> None:
        limit = max(self._cells // (len(self.columns) + 6), _FEWEST_ROWS)  # times take six cells
        parts = [self._rows(0, self._length)]
        if self._length >= limit:
            split = self._length - limit // 2
            width = max(self._times[split, 0] - self._times[0, 0], 1e-3) / (limit // 4)
            parts = [_averaged(self._rows(0, split), width), self._rows(split, self._length)]
        capacity = min(limit, 2 * self._length + _FEWEST_ROWS)
        self._times = np.empty((capacity, 3))
        self._length = 0
        self._values = np.full((capacity, len(self.columns)), np.nan, np.float32)
        for part in parts:
            place = slice(self._length, self._length + len(part.values))
            self._times[place] = np.column_stack(part[:3])
            self._values[place, : part.values.shape[1]] = part.values
            self._length = place.stop

    def add(self, t_start: float, t_end: float, keys: Sequence[Key], values: ArrayLike) -> None:
        columns = [self.columns.setdefault(key, len(self.columns)) for key in keys]
        if self._length == len(self._values) or len(self.columns) > self._values.shape[1]:
            self._make_room()
        self._times[self._length] = t_start, t_end, 1
        self._values[self._length, columns] = values
        self._length += 1

    def between(self, start: float, stop: float, keys: Sequence[Key], most: int) -> Rows:
        """Return the rows that reach into a span, averaged down to about `most` if need be."""
        t_start, t_end, _ = self._times[: self._length].T
        last = int(np.searchsorted(t_start, stop))
        first = min(int(np.searchsorted(t_end, start, "right")), last)
        rows = self._rows(first, last, [self.columns[key] for key in keys])
        if last - first <= most:
            return rows
        return _averaged(rows, (stop - start) / most)
