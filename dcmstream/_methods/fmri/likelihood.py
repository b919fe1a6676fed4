"""The likelihood of BOLD series with confounds and first-order autoregressive noise."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import implements, kernel
from dcmstream._inference.laplace import Terms, evaluate, least_squares
from dcmstream._inference.linalg import dot
from dcmstream._models.bilinear import Bilinear, Grid, integrate, observe, with_parameters

_MAX_CORRELATION = 0.99


class Scans(NamedTuple):
    """A problem for variational Laplace. Every parameter is free; each region has its own noise."""

    base: Bilinear
    places: Ints  # (n_parameters, 4)
    grid: Grid
    bold: Floats  # (n_regions, n_scans)
    correlation: Floats  # of the noise from one scan to the next: (n_regions,)
    nuisance: Floats  # the whitened confounds, orthonormal: (n_regions, n_confounds, n_scans)


@kernel
def whiten(rows: Floats, correlation: float) -> None:
    """Turn rows of stationary AR(1) noise into their innovations, in place."""
    for k in range(len(rows)):
        for t in range(rows.shape[1] - 1, 0, -1):
            rows[k, t] -= correlation * rows[k, t - 1]
        rows[k, 0] *= np.sqrt(1.0 - correlation**2)


@implements(evaluate, Scans)
def _evaluate(problem: Scans, theta: Floats, free: Ints, terms: Terms) -> None:
    n_regions, n_scans = problem.bold.shape
    model = with_parameters(problem.base, problem.places, theta)
    states = np.zeros((n_scans, n_regions, 5, 1 + len(theta)))
    if integrate(model, problem.places, problem.grid, states) < n_scans:
        for i in range(n_regions):
            terms.energy[i] = np.inf
        return
    predicted = observe(model, problem.places, states)
    for i in range(n_regions):
        rows = predicted[i]
        nuisance = problem.nuisance[i]
        for t in range(n_scans):
            rows[0, t] -= problem.bold[i, t]
        whiten(rows, problem.correlation[i])
        for p in range(len(rows)):
            for k in range(len(nuisance)):
                share = dot(rows[p], nuisance[k])
                for t in range(n_scans):
                    rows[p, t] -= share * nuisance[k, t]
        terms.counts[i] = n_scans - len(nuisance)
        least_squares(rows[0], rows[1:], i, terms)


def whiten_confounds(confounds: Floats, correlation: float) -> tuple[Floats, float]:
    """Return a basis of the whitened confounds, and what whitening adds to the log likelihood.

    With W the whitening and X the orthonormal confounds (n_confounds, n_scans), that is
    ln |W| - ln |X W'W X'| / 2. It makes evidence comparable across correlations.
    """
    rows = np.array(confounds, order="C")
    whiten(rows, correlation)
    basis, triangle = np.linalg.qr(rows.T)
    return basis.T, float(0.5 * np.log1p(-(correlation**2)) - np.log(abs(np.diag(triangle))).sum())


def best_correlation(residual: Floats, confounds: Floats, variance: float | None) -> float:
    """Maximise one region's restricted likelihood over the noise's correlation.

    `variance` is that of the noise, if it is known.
    """
    count = len(residual) - len(confounds)

    def cost(correlation: float) -> float:
        basis, volume = whiten_confounds(confounds, correlation)
        white = residual[None].copy()
        whiten(white, correlation)
        squares = float(np.sum((white - white @ basis.T @ basis) ** 2))
        if variance is None:
            return float(0.5 * count * np.log(max(squares, 1e-300)) - volume)
        innovation = variance * (1.0 - correlation**2)
        return float(0.5 * (count * np.log(innovation) + squares / innovation) - volume)

    limits = (-_MAX_CORRELATION, _MAX_CORRELATION)
    return float(optimize.minimize_scalar(cost, bounds=limits, options={"xatol": 1e-4}).x)
