"""Find the channels of a window that no model should be fitted to."""

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.events import OK

FAULTS = (OK, "noisy", "clipped", "flat", "nan")  # in rising order of severity

_FLAT_SECONDS = 0.25
_STUCK = 0.75  # share of samples that repeat the one before
_CLIPPED_SHARE = 0.02
_FEWEST_CLIPPED = 8  # samples; fewer tie by chance at a quiet signal's crest
_DUPLICATE = 1e-6  # share of a channel's variance that is left once its twin is regressed out


def _is_stuck(same: Bools, length: int) -> bool:
    changes = np.flatnonzero(np.concatenate([[True], ~same, [True]]))
    return bool(np.diff(changes).max() >= length)


def _is_clipped(samples: Floats) -> bool:
    """A rail collects far more samples than the levels near it; a coarse quantiser's does not."""
    levels, counts = np.unique(samples, return_counts=True)
    enough = max(_CLIPPED_SHARE * len(samples), _FEWEST_CLIPPED)
    return len(levels) < 3 or any(
        ends[0] >= max(enough, 4 * ends[1], 3 * ends[1:4].mean()) for ends in (counts, counts[::-1])
    )


def carries_signal(data: Floats) -> Bools:
    """Return the channels that are not dead. Unlike `find_faults`, this passes a clipped one."""
    repeats = np.count_nonzero(data[:, 1:] == data[:, :-1], axis=1)
    return np.asarray(np.isfinite(data).all(axis=1) & (repeats < _STUCK * (data.shape[1] - 1)))


def find_faults(data: Floats, sfreq: float) -> list[int]:
    """Return an index into `FAULTS` for each channel of `data` (n_channels, n_times)."""
    high = data.max(axis=1, keepdims=True)
    low = data.min(axis=1, keepdims=True)
    same = data[:, 1:] == data[:, :-1]
    repeats = np.count_nonzero(same, axis=1)
    at_rails = np.count_nonzero((data == high) | (data == low), axis=1)
    stuck = int(_FLAT_SECONDS * sfreq)
    faults = []
    for k, samples in enumerate(data):
        if not (np.isfinite(high[k, 0]) and np.isfinite(low[k, 0])):
            fault = "nan"
        elif repeats[k] >= stuck - 1 and _is_stuck(same[k], stuck):
            fault = "flat"
        elif at_rails[k] >= _CLIPPED_SHARE * len(samples) and _is_clipped(samples):
            fault = "clipped"
        else:
            fault = OK
        faults.append(FAULTS.index(fault))
    return faults


def find_duplicates(data: Floats) -> Bools:
    """Return which channels are copies of each other up to gain and offset: (n, n).

    First differences are compared, so that a large shared drift does not hide what differs.
    """
    steps = np.diff(data)
    steps -= steps.mean(axis=1, keepdims=True)
    products = steps @ steps.T
    power = np.outer(products.diagonal(), products.diagonal())
    return np.asarray((products**2 >= (1 - _DUPLICATE) * power) & (power > 0))
