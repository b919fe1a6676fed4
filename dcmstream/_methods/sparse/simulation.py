"""Resting activity of a linear network, and its BOLD signal from the nonlinear Balloon model."""

import math

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._methods.sparse.dynamics import discretise
from dcmstream._models import balloon

# Equation 52 of Prando et al., per second.
SEVEN_REGIONS = np.array(
    [
        [-0.5, 0, 0, 0, -0.2, 0, 0],
        [0, -0.5, 0, -0.45, -0.3, 0, 0],
        [0, 0, -0.5, 0.8, 0, 0, 0],
        [0, 0.6, 0, -0.5, -0.1, 0.6, 0],
        [0.3, 0, -0.55, 0, -0.5, 0.2, 0],
        [0, 0, 0, 0, 0.3, -0.5, 0.45],
        [0.15, 0, 0.2, 0, 0, 0, -0.5],
    ]
)
SEVEN_REGIONS.flags.writeable = False
_SETTLING = 40.0  # seconds for the vessels to forget their rest


def activity(
    matrix: Floats, n_times: int, dt: float, sigma: float, rng: np.random.Generator
) -> Floats:
    """Return exact samples (n_times, n) of the stationary process."""
    n = len(matrix)
    transition, process, stationary = discretise(matrix * dt, np.full(n, sigma**2 * dt))
    path = rng.normal(size=(n_times, n)) @ np.linalg.cholesky(process).T
    path[0] = np.linalg.cholesky(stationary) @ rng.normal(size=n)
    for k in range(1, n_times):
        path[k] += transition @ path[k - 1]
    return path


def bold(
    matrix: Floats,
    n_times: int,
    tr: float,
    sigma: float,
    rng: np.random.Generator,
    vessels: list[balloon.Balloon],
    steps: int | None = None,
) -> Floats:
    """Return scans (n_times, n). Activity changes `steps` times a scan; by default, smoothly."""
    steps = steps or math.ceil(tr / balloon.MAX_STEP)
    skipped = math.ceil(_SETTLING / tr)
    path = activity(matrix, (n_times + skipped) * steps, tr / steps, sigma, rng)
    signals = [
        balloon.bold(constants, np.ascontiguousarray(region), tr / steps)
        for constants, region in zip(vessels, path.T, strict=True)
    ]
    return np.ascontiguousarray(np.transpose(signals)[skipped * steps :: steps])
