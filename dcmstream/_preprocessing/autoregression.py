"""Autoregressive models of one or two channels, and their cross-spectra."""

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.jit import kernel
from dcmstream._inference.linalg import cholesky, dot, solve

# Relative loading of the normal equations, so that a pure sinusoid still has a solution.
_RIDGE = 1e-12


@kernel
def lagged_products(data: Floats, order: int) -> Floats:
    """Return Σ_t x_i[t - k] x_j[t - l] over t = order .. n_times - 1, at [k n + i, l n + j].

    `data` is (n, n_times). Only the first block row takes a pass over the data: a step down a
    diagonal gains one product and loses one.
    """
    n, n_times = data.shape
    products = np.zeros(((order + 1) * n, (order + 1) * n))
    for i in range(n):
        for j in range(n):
            for lag in range(order + 1):
                total = dot(data[i, order:], data[j, order - lag : n_times - lag])
                for k in range(order + 1 - lag):
                    if k > 0:
                        total += data[i, order - k] * data[j, order - k - lag]
                        total -= data[i, n_times - k] * data[j, n_times - k - lag]
                    row, column = k * n + i, (k + lag) * n + j
                    products[row, column] = products[column, row] = total
    return products


@kernel
def fit_autoregression(data: Floats, order: int) -> tuple[Floats, Floats]:
    """Fit x[t] = Σ_k W_k x[t - k] + e[t] by least squares to `data` (n, n_times) of zero mean.

    Returns the weights (n, order n), with W_k[i, j] at [i, (k - 1) n + j], and the covariance of e
    (n, n). Both are NaN if the regression is singular.
    """
    n, n_times = data.shape
    size = order * n
    products = lagged_products(data, order)
    factor = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            factor[i, j] = products[n + i, n + j]
        factor[i, i] *= 1.0 + _RIDGE
    poison = 0.0 if cholesky(factor) else np.nan
    weights, covariance = np.zeros((n, size)), np.zeros((n, n))
    for i in range(n):
        for k in range(size):
            weights[i, k] = products[i, n + k] + poison
        solve(factor, weights[i])
        for j in range(i + 1):
            residual = products[i, j] - dot(weights[i], products[j, n:])
            covariance[i, j] = covariance[j, i] = residual / (n_times - order)
    return weights, covariance


def lag_phasors(freqs: Floats, sfreq: float, order: int) -> Complexes:
    """Return exp(-2πi f k / sfreq) for k = 1 .. order, as (order, n_freqs)."""
    return np.asarray(np.exp(-2j * np.pi / sfreq * np.outer(np.arange(1, order + 1), freqs)))


def power_spectrum(weights: Floats, covariance: Floats, phasors: Complexes, sfreq: float) -> Floats:
    """Return the one-sided density of one channel, 2 σ² / (sfreq |A|²), as (n_freqs,)."""
    value = 1.0 - weights[0] @ phasors
    return np.asarray(2.0 / sfreq * covariance[0, 0] / (value.real**2 + value.imag**2))


@kernel
def _polynomial(weights: Floats, phasors: Complexes) -> Complexes:
    """Return A(f) = I - Σ_k W_k exp(-2πi f k / sfreq), as (n, n, n_freqs)."""
    n, (order, n_freqs) = len(weights), phasors.shape
    result = np.zeros((n, n, n_freqs), np.complex128)
    for i in range(n):
        for f in range(n_freqs):
            result[i, i, f] = 1.0
        for j in range(n):
            for k in range(order):
                weight = weights[i, k * n + j]
                for f in range(n_freqs):
                    result[i, j, f] -= weight * phasors[k, f]
    return result


@kernel
def cross_spectrum(weights: Floats, covariance: Floats, phasors: Complexes, sfreq: float) -> Floats:
    """Return the one-sided density of a pair, S = (2 / sfreq) A^-1 Σ A^-H.

    The rows of the result (4, n_freqs) are S_aa, S_bb, Re S_ab and Im S_ab.
    """
    polynomial = _polynomial(weights, phasors)
    aa, bb, ab = covariance[0, 0], covariance[1, 1], covariance[0, 1]
    spectra = np.zeros((4, phasors.shape[1]))
    for f in range(phasors.shape[1]):
        # The adjugate of A is [[p, q], [r, s]].
        p, q = polynomial[1, 1, f], -polynomial[0, 1, f]
        r, s = -polynomial[1, 0, f], polynomial[0, 0, f]
        determinant = p * s - q * r
        scale = 2.0 / (sfreq * (determinant.real**2 + determinant.imag**2))
        left, right = p * aa + q * ab, p * ab + q * bb
        cross = left * r.conjugate() + right * s.conjugate()
        spectra[0, f] = scale * (left * p.conjugate() + right * q.conjugate()).real
        spectra[1, f] = (
            scale * ((r * aa + s * ab) * r.conjugate() + (r * ab + s * bb) * s.conjugate()).real
        )
        spectra[2, f], spectra[3, f] = scale * cross.real, scale * cross.imag
    return spectra
