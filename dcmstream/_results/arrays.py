"""Between a message's lists, which have None for what is missing, and arrays, which have NaN."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmstream._arrays import Bools, Floats
from dcmstream._results.messages import Pairs


def masked_list(values: NDArray[Any], present: Bools) -> list[Any]:
    return [v if keep else None for v, keep in zip(values.tolist(), present.tolist(), strict=True)]


def filled_array(rows: Sequence[Sequence[float] | None], width: int) -> Floats:
    missing = [np.nan] * width
    return np.array([missing if row is None else row for row in rows], float).reshape(-1, width)


def softmax(log_values: Floats) -> Floats:
    """Normalise along the last axis."""
    values = np.exp(log_values - log_values.max(axis=-1, keepdims=True))
    return np.asarray(values / values.sum(axis=-1, keepdims=True))


def link_probability(pairs: Pairs) -> Floats:
    """Return the probability that the link a to b exists, and b to a: (n_pairs, 2)."""
    probability = filled_array(pairs.probability, 4)
    return probability[:, 1:3] + probability[:, 3:]
