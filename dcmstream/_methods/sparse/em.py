"""Expectation-maximisation for BOLD signals as a filter on the sampled activity (Algorithm 3).

    y[k] = Σ_l h_l x[k - l] + e[k]        e ~ N(0, λ²)

The state holds the last few samples of x, newest first.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from dcmstream._core.arrays import Floats
from dcmstream._inference.smoother import Smoothed, StateSpace, smooth
from dcmstream._inference.sparsity import Estimate, SparseSearch
from dcmstream._methods.sparse.dynamics import Transitions, discretise

_LEAST_NOISE = 1e-4  # of signals of unit variance; less makes the smoother ill-conditioned
_FIRST_NOISE = 0.1
_SETTLED = 1e-4
_TOLERANCE = 2e-3  # relative change of A


class Expectation(NamedTuple):
    estimate: Estimate
    weights: Floats  # α
    noise: Floats  # λ² of each region
    transitions: Transitions  # expected, at the last smoothing
    log_likelihoods: list[float]  # at each iteration


def deconvolve(data: Floats, theta: Floats, responses: Floats, noise: Floats) -> Smoothed:
    """Smooth `data` (n_times, n), given each region's response (n, n_taps) and noise variance."""
    n, n_taps = responses.shape
    step, process, stationary = discretise(
        theta[: n * n].reshape(n, n), np.exp(theta[n * n : n * n + n])
    )
    transition = np.eye(n * n_taps, k=-n)
    transition[:n, :n] = step
    model = StateSpace(
        transition,
        linalg.block_diag(process, np.zeros((n * (n_taps - 1),) * 2)),
        np.hstack([np.diag(tap) for tap in responses.T]),
        np.diag(np.maximum(noise, _LEAST_NOISE)),
        linalg.block_diag(*[stationary] * n_taps),
    )
    return smooth(model, data, _SETTLED)


def _fit_response(
    data: Floats, state: Smoothed, taps: Floats, noise: Floats, variance: float
) -> tuple[Floats, Floats]:
    """Return the most probable α under the prior N(0, variance), and then the likeliest λ²."""
    n_times, n = data.shape
    n_taps = taps.shape[1]
    lagged = np.einsum("limi->ilm", state.present.reshape(n_taps, n, n_taps, n))
    squares = taps @ lagged @ taps.T
    means = state.mean[1:].reshape(n_times, n_taps, n)
    products = np.einsum("ki,kli->il", data, means) @ taps.T / n_times
    gram = np.tensordot(n_times / noise, squares, 1)
    pull = (n_times / noise) @ products
    weights = np.linalg.solve(
        gram[1:, 1:] + np.eye(len(taps) - 1) / variance, pull[1:] - gram[1:, 0]
    )
    full = np.concatenate([[1.0], weights])
    errors = np.mean(data**2, axis=0) - 2 * products @ full + squares @ full @ full
    return weights, np.maximum(errors, _LEAST_NOISE)


def expectation_maximisation(
    data: Floats,
    taps: Floats,
    variance: float,
    search: SparseSearch,
    estimate: Estimate,
    max_iterations: int,
) -> Expectation:
    """Fit `data` (n_times, n) of unit variance, with responses taps[0] + α @ taps[1:]."""
    n = data.shape[1]
    history = []
    weights = np.zeros(len(taps) - 1)
    noise = np.full(n, _FIRST_NOISE)
    for _ in range(max_iterations):
        responses = np.tile(taps[0] + weights @ taps[1:], (n, 1))
        state = deconvolve(data, estimate.theta, responses, noise)
        history.append(state.log_likelihood)
        transitions = Transitions(
            state.present[:n, :n], state.cross[:n, :n], state.past[:n, :n], len(data)
        )
        estimate = search.reweight(transitions, estimate, 1, _TOLERANCE)
        weights, noise = _fit_response(data, state, taps, noise, variance)
        if estimate.converged:
            break
    return Expectation(estimate, weights, noise, transitions, history)
