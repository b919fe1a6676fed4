"""Variational Laplace, for any likelihood of the form

    ln p(y | θ, h) = Σ_k [ n_k (h_k - ln 2π) / 2 - exp(h_k) E_k(θ) ]

Component k of the noise has n_k degrees of freedom, log precision h_k and energy E_k: half the sum
of squared errors for Gaussian noise, half the deviance otherwise. A *problem* is a NamedTuple that
holds the data and implements `evaluate`.
"""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import interface, kernel, lean
from dcmstream._inference.linalg import cholesky, dot, invert, log_determinant, solve

_FIRST_DAMPING = 0.25
_DAMPING_FACTOR = 4.0
_MAX_DAMPING = 1e6
_NOISE_STEPS = 16


class Prior(NamedTuple):
    """θ[free] ~ N(mean[free], precision^-1); the other parameters stay at their mean."""

    mean: Floats  # (n_parameters,)
    free: Ints  # (n_free,)
    precision: Floats  # (n_free, n_free)
    noise_mean: Floats  # (n_components,), of h
    noise_variance: Floats  # (n_components,); zero fixes that h


class Terms(NamedTuple):
    """What a likelihood says about one θ. Derivatives are by the free parameters."""

    counts: Floats  # n: (n_components,)
    energy: Floats  # E: (n_components,); infinite where θ is not allowed
    gradient: Floats  # ∂E/∂θ: (n_components, n_free)
    information: Floats  # Gauss-Newton curvature of E: (n_components, n_free, n_free)


class Posterior(NamedTuple):
    mean: Floats  # (n_parameters,)
    covariance: Floats  # (n_free, n_free)
    log_precision: Floats  # h: (n_components,)
    energy: float  # Σ E_k at the mean
    free_energy: float  # -inf if the fit failed
    converged: bool


class Stopping(NamedTuple):
    tolerance: float  # nats that a full step is predicted to gain
    max_iterations: int


@interface
def evaluate(problem: Any, theta: Floats, free: Ints, terms: Terms) -> None:
    """Fill `terms` with the likelihood at `theta`."""


@kernel
def independent_prior(
    mean: Floats, variance: Floats, noise_mean: Floats, noise_variance: Floats
) -> Prior:
    """Build a prior with no correlations, in which a variance of zero fixes a parameter."""
    free = np.zeros(len(mean), np.int64)
    n_free = 0
    for i in range(len(mean)):
        if variance[i] > 0.0:
            free[n_free] = i
            n_free += 1
    precision = np.zeros((n_free, n_free))
    for i in range(n_free):
        precision[i, i] = 1.0 / variance[free[i]]
    return Prior(mean, free[:n_free], precision, noise_mean, noise_variance)


@lean
def position(prior: Prior, parameter: int) -> int:
    """Return a parameter's row in the prior precision and posterior covariance, or -1 if fixed."""
    for i in range(len(prior.free)):
        if prior.free[i] == parameter:
            return i
    return -1


@lean
def correlate(prior: Prior, first: int, second: int, correlation: float) -> None:
    """Correlate two free parameters of an independent prior, keeping their variances."""
    i = position(prior, first)
    j = position(prior, second)
    precision = prior.precision
    precision[i, i] /= 1.0 - correlation**2
    precision[j, j] /= 1.0 - correlation**2
    precision[i, j] = precision[j, i] = -correlation * np.sqrt(precision[i, i] * precision[j, j])


@lean
def deviation(prior: Prior, posterior: Posterior, parameter: int) -> float:
    """Return a parameter's posterior standard deviation."""
    i = position(prior, parameter)
    return float(np.sqrt(posterior.covariance[i, i])) if i >= 0 else 0.0


@kernel
def empty_terms(n_components: int, n_free: int) -> Terms:
    return Terms(
        np.zeros(n_components),
        np.zeros(n_components),
        np.zeros((n_components, n_free)),
        np.zeros((n_components, n_free, n_free)),
    )


@lean
def least_squares(errors: Floats, jacobian: Floats, component: int, terms: Terms) -> None:
    """Set E = e'e / 2 and its derivatives, from errors e (n,) and ∂e/∂θ (n_free, n)."""
    terms.energy[component] = 0.5 * dot(errors, errors)
    for i in range(terms.gradient.shape[1]):
        terms.gradient[component, i] = dot(jacobian[i], errors)
        for j in range(i + 1):
            product = dot(jacobian[i], jacobian[j])
            terms.information[component, i, j] = terms.information[component, j, i] = product


@lean
def _cost(prior: Prior, theta: Floats, terms: Terms, weights: Floats) -> float:
    """Return minus the log joint density, less what does not depend on θ."""
    total = dot(weights, terms.energy)
    for i in range(len(prior.free)):
        offset = theta[prior.free[i]] - prior.mean[prior.free[i]]
        for j in range(len(prior.free)):
            other = theta[prior.free[j]] - prior.mean[prior.free[j]]
            total += 0.5 * offset * prior.precision[i, j] * other
    return total


@lean
def _factorise(prior: Prior, terms: Terms, weights: Floats, damping: float, factor: Floats) -> bool:
    """Factorise the posterior precision, Σ w_k information_k + (1 + damping) prior precision."""
    for i in range(len(factor)):
        for j in range(i + 1):
            total = (1.0 + damping) * prior.precision[i, j]
            for k in range(len(weights)):
                total += weights[k] * terms.information[k, i, j]
            factor[i, j] = total
    return cholesky(factor)


@lean
def _ascent(prior: Prior, theta: Floats, terms: Terms, weights: Floats, slope: Floats) -> None:
    """Write the gradient of the log joint density into `slope`."""
    for i in range(len(slope)):
        total = 0.0
        for k in range(len(weights)):
            total -= weights[k] * terms.gradient[k, i]
        for j in range(len(slope)):
            total -= prior.precision[i, j] * (theta[prior.free[j]] - prior.mean[prior.free[j]])
        slope[i] = total


@lean
def _expected_energy(terms: Terms, covariance: Floats, k: int) -> float:
    """Return E_k averaged over the posterior: E_k + tr(C information_k) / 2."""
    total = terms.energy[k]
    for i in range(len(covariance)):
        total += 0.5 * dot(covariance[i], terms.information[k, i])
    return float(total)


@lean
def _update_noise(prior: Prior, terms: Terms, covariance: Floats, log_precision: Floats) -> float:
    """Solve n/2 - exp(h) <E> = (h - mean) / variance for each h; return about the nats gained."""
    gain = 0.0
    for k in range(len(log_precision)):
        if prior.noise_variance[k] == 0.0:
            continue
        energy = _expected_energy(terms, covariance, k)
        stiffness = 1.0 / prior.noise_variance[k]
        h = log_precision[k]
        for _ in range(_NOISE_STEPS):
            pull = np.exp(h) * energy
            slope = 0.5 * terms.counts[k] - pull - stiffness * (h - prior.noise_mean[k])
            step = min(slope / (pull + stiffness), 2.0)
            h += step
            if abs(step) < 1e-6:
                break
        gain += 0.5 * (0.5 * terms.counts[k] + stiffness) * (h - log_precision[k]) ** 2
        log_precision[k] = h
    return gain


@lean
def _noise_evidence(prior: Prior, terms: Terms, covariance: Floats, log_precision: Floats) -> float:
    """Return the likelihood's normalisation, less the complexity of the log precisions."""
    total = 0.0
    for k in range(len(log_precision)):
        h = log_precision[k]
        variance = prior.noise_variance[k]
        total += 0.5 * terms.counts[k] * (h - np.log(2.0 * np.pi))
        if variance > 0.0:
            curvature = np.exp(h) * _expected_energy(terms, covariance, k)
            total -= 0.5 * np.log1p(variance * curvature)
            total -= 0.5 * (h - prior.noise_mean[k]) ** 2 / variance
    return total


@lean
def _weigh(log_precision: Floats, coldness: float, weights: Floats) -> None:
    for k in range(len(weights)):
        weights[k] = coldness * np.exp(log_precision[k])


@kernel
def fit(
    problem: Any, prior: Prior, start: Floats, stopping: Stopping, coldness: float
) -> Posterior:
    """Run one sweep of variational EM from `start`.

    The E-step is a damped Gauss-Newton step on θ, accepted only if it raises the log joint density.
    The M-step updates h. With C the posterior covariance and P the prior precision,

        F = ln p(y | θ, h) - (θ - θ0)' P (θ - θ0) / 2 + ln |P C| / 2 + the same two terms for h

    `coldness` is an inverse temperature on the energy. F is an evidence only when it is 1.
    """
    n_free = len(prior.free)
    n_components = len(prior.noise_mean)
    theta = start.copy()
    trial = start.copy()
    terms = empty_terms(n_components, n_free)
    trial_terms = empty_terms(n_components, n_free)
    log_precision = prior.noise_mean.copy()
    weights = np.zeros(n_components)
    factor = np.zeros((n_free, n_free))
    covariance = np.zeros((n_free, n_free))
    slope = np.zeros(n_free)
    step = np.zeros(n_free)
    noise_is_free = dot(prior.noise_variance, prior.noise_variance) > 0.0
    damping = 0.0
    converged = False

    evaluate(problem, theta, prior.free, terms)
    _weigh(log_precision, coldness, weights)
    usable = np.isfinite(dot(weights, terms.energy))
    for _ in range(stopping.max_iterations if usable else 0):
        gain = 0.0
        if noise_is_free and _factorise(prior, terms, weights, 0.0, factor):
            invert(factor, covariance)
            gain = _update_noise(prior, terms, covariance, log_precision)
            _weigh(log_precision, coldness, weights)
        if not _factorise(prior, terms, weights, damping, factor):
            break
        _ascent(prior, theta, terms, weights, slope)
        for i in range(n_free):
            step[i] = slope[i]
        solve(factor, step)
        if gain + 0.5 * dot(slope, step) < stopping.tolerance:
            converged = True
            break
        for i in range(n_free):
            trial[prior.free[i]] = theta[prior.free[i]] + step[i]
        evaluate(problem, trial, prior.free, trial_terms)
        if _cost(prior, trial, trial_terms, weights) <= _cost(prior, theta, terms, weights):
            theta, trial, terms, trial_terms = trial, theta, trial_terms, terms
            damping = damping / _DAMPING_FACTOR if damping > _FIRST_DAMPING else 0.0
        elif damping < _MAX_DAMPING:
            # Damp enough to halve the step, as far as the curvature along it can tell.
            length = 0.0
            for i in range(n_free):
                length += step[i] * dot(prior.precision[i], step)
            damping = max(_DAMPING_FACTOR * damping, _FIRST_DAMPING, dot(slope, step) / length)
        else:
            break

    energy = 0.0
    free_energy = -np.inf
    for k in range(n_components):
        energy += terms.energy[k]
    if usable and _factorise(prior, terms, weights, 0.0, factor):
        invert(factor, covariance)
        prior_factor = prior.precision.copy()
        cholesky(prior_factor)
        free_energy = (
            _noise_evidence(prior, terms, covariance, log_precision)
            - _cost(prior, theta, terms, weights)
            + 0.5 * (log_determinant(prior_factor) - log_determinant(factor))
        )
    if not np.isfinite(free_energy):
        free_energy = -np.inf
        converged = False
    return Posterior(theta, covariance, log_precision, energy, free_energy, converged)
