"""Fit lines to readings of a clock, any one of which may be late."""

import numpy as np

from dcmstream._core.arrays import Floats

_USUAL_ERROR = 1e-4  # s, beyond which a reading of an offset counts for less
_STEPS = 50


def fitted_line(times: Floats, values: Floats, weights: Floats | None = None) -> Floats:
    """Return the values on their least-squares line."""
    times = times - np.average(times, weights=weights)
    level = np.average(values, weights=weights)
    spread = np.average(times**2, weights=weights)
    slope = np.average(times * (values - level), weights=weights) / spread if spread else 0.0
    return np.asarray(level + slope * times)


def robust_line(times: Floats, values: Floats) -> Floats:
    """Return the values on the line of least Huber loss, as pyxdf fits to a clock's offsets."""
    line = fitted_line(times, values)
    for _ in range(_STEPS):
        line = fitted_line(times, values, 1 / np.maximum(abs(values - line), _USUAL_ERROR))
    return line
