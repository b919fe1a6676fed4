"""Names for the array types in use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Singles = NDArray[np.float32]


def row_medians(values: NDArray[np.floating[Any]]) -> Floats:
    """Return (..., 1). Sorting is several times quicker than NumPy's median."""
    n = values.shape[-1]
    return np.asarray(np.sort(values)[..., [(n - 1) // 2, n // 2]].mean(axis=-1, keepdims=True))
