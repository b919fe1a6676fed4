"""Between a message's lists, which have None for what is missing, and arrays, which have NaN."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmstream._core.arrays import Bools, Floats


def masked_list(values: NDArray[Any], present: Bools) -> list[Any]:
    if present.all():
        return list(values.tolist())
    kept = iter(values[present].tolist())
    return [next(kept) if keep else None for keep in present.tolist()]


def filled_array(rows: Sequence[Sequence[float] | None], width: int) -> Floats:
    missing = [np.nan] * width
    flat = itertools.chain.from_iterable([missing if row is None else row for row in rows])
    return np.fromiter(flat, float).reshape(-1, width)


def significant(values: Floats) -> Any:
    """Keep six significant figures, which halves a message."""
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()
