"""Between a message's lists, which have None for what is missing, and arrays, which have NaN."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmstream._core.arrays import Bools, Floats


def masked_list(values: NDArray[Any], present: Bools) -> list[Any]:
    return [v if keep else None for v, keep in zip(values.tolist(), present.tolist(), strict=True)]


def filled_array(rows: Sequence[Sequence[float] | None], width: int) -> Floats:
    missing = [np.nan] * width
    return np.array([missing if row is None else row for row in rows], float).reshape(-1, width)
