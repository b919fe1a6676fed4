"""Fill in the few samples that a stream has lost, without adding power of any frequency."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._core.arrays import Bools, Floats

_ORDER = 12
_RIDGE = 1e-10


def _whitening(lagged: Floats) -> Floats:
    """Fit an autoregression both ways in time, and return its prediction error filter."""
    products = lagged.T @ lagged
    ridge = (_RIDGE * products.trace() or 1.0) * np.eye(_ORDER + 1)
    taps = np.linalg.inv(products + products[::-1, ::-1] + ridge)[0]
    return np.asarray(taps / taps[0])


def bridge(data: Floats, lost: Bools) -> Floats | None:
    """Return `data` (n_channels, n_times) with its `lost` samples, or None if too few are left.

    They take the values that give an autoregression, fitted to the rest, its least prediction
    error forwards and backwards. A straight line would turn hum into a click.
    """
    touched = sliding_window_view(lost, _ORDER + 1).any(axis=1)
    if (~touched).sum() < 2 * _ORDER:
        return None
    # The tap by which each lost sample enters each error; beyond the filter, it is an added zero.
    tap = np.flatnonzero(lost) - np.flatnonzero(touched)[:, None]
    tap[(tap < 0) | (tap > _ORDER)] = -1
    filled = data.copy()
    filled[:, lost] = data[:, [lost.argmin()]]  # which leaves a dead channel dead
    for row in filled:
        if np.isfinite(row).all() and np.ptp(row):
            mean = row[~lost].mean()
            lagged = sliding_window_view(np.where(lost, 0.0, row - mean), _ORDER + 1)
            backward = _whitening(lagged[~touched])
            filters = backward, backward[::-1]
            design = np.vstack([np.append(taps, 0.0)[tap] for taps in filters])
            errors = np.concatenate([lagged[touched] @ taps for taps in filters])
            row[lost] = mean - np.linalg.solve(design.T @ design, design.T @ errors)
    return filled
