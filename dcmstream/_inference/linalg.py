"""Algebra on matrices so small that a call to LAPACK would cost more than the arithmetic."""

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import lean


@lean
def cholesky(matrix: Floats) -> bool:
    """Overwrite the lower triangle with L, where L L' = matrix. False if not positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif 0.0 < rest < np.inf:
                matrix[i, i] = np.sqrt(rest)
            else:
                return False
    return True


@lean
def solve(factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with (L L')^-1 vector."""
    size = len(factor)
    for i in range(size):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for k in range(i + 1, size):
            rest -= factor[k, i] * vector[k]
        vector[i] = rest / factor[i, i]


@lean
def invert(factor: Floats, inverse: Floats) -> None:
    """Write (L L')^-1 into `inverse`, from the last row up (Takahashi's recursion)."""
    size = len(factor)
    for i in range(size - 1, -1, -1):
        pivot = 1.0 / factor[i, i]
        for j in range(size - 1, i - 1, -1):
            rest = pivot if i == j else 0.0
            for k in range(i + 1, size):
                rest -= factor[k, i] * inverse[j, k]
            inverse[i, j] = inverse[j, i] = rest * pivot


@lean
def log_determinant(factor: Floats) -> float:
    """Return ln |L L'|."""
    total = 0.0
    for i in range(len(factor)):
        total += 2.0 * np.log(factor[i, i])
    return total


@lean
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@lean
def assign(target: Floats, source: Floats) -> None:
    """Copy a vector into the start of another. Slice assignment takes numba seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@lean
def log_add(left: float, right: float) -> float:
    """Return ln(exp(left) + exp(right))."""
    high = max(left, right)
    low = min(left, right)
    return high if low == -np.inf else high + float(np.log1p(np.exp(low - high)))
