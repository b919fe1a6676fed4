"""Between a message's lists, which have None for what is missing, and arrays, which have NaN."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmstream._core.arrays import Bools, Floats


def masked_list(values: NDArray[Any], present: Bools) -> list[Any]:
    kept = values[present].tolist()
    if len(kept) == len(values):
        return list(kept)
    rows: list[Any] = len(values) * [None]
    for place, row in zip(np.flatnonzero(present).tolist(), kept, strict=True):
        rows[place] = row
    return rows


def filled_array(rows: Sequence[Sequence[float] | None], width: int) -> Floats:
    known = np.fromiter(itertools.chain.from_iterable(filter(None, rows)), float).reshape(-1, width)
    if len(known) == len(rows):
        return known
    filled = np.full((len(rows), width), np.nan)
    filled[np.fromiter(map(bool, rows), bool, len(rows))] = known
    return filled


def significant(values: Floats) -> Any:
    """Keep six significant figures, which halves a message."""
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()
