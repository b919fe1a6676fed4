"""Bayesian model reduction: the evidence and posterior under another prior, without a new fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dcmstream._core.arrays import Floats


class Gaussian(NamedTuple):
    mean: Floats  # (n,)
    covariance: Floats  # (n, n)


class Reduction(NamedTuple):
    log_bayes_factor: float  # reduced model minus full model, in nats
    posterior: Gaussian


def reduce(posterior: Gaussian, prior: Gaussian, reduced: Gaussian) -> Reduction:
    """Exchange `prior` for `reduced`, whose covariance may be singular.

    Posterior over prior is the likelihood over the evidence. About the reduced mean, with d the
    distance from it, that ratio is exp(c + g'd - d'Ld / 2), where L is the precision that the data
    added. Averaging it over d ~ N(0, R) needs no inverse of R:

        C = (I + R L)^-1 R        mean = reduced mean + C g        ΔF = c + (g'Cg - ln|I + R L|) / 2

    `posterior` and `prior` must have full rank, so leave out the parameters that both fix.
    """
    size = len(reduced.mean)
    added = np.zeros((size, size))
    slope = np.zeros(size)
    level = 0.0
    for sign, (mean, covariance) in ((1.0, posterior), (-1.0, prior)):
        precision = np.linalg.inv(covariance)
        offset = mean - reduced.mean
        added += sign * precision
        slope += sign * precision @ offset
        level -= sign * (offset @ precision @ offset + np.linalg.slogdet(covariance)[1]) / 2
    shrinkage = np.eye(size) + reduced.covariance @ added
    covariance = np.asarray(np.linalg.solve(shrinkage, reduced.covariance), float)
    change = level + (slope @ covariance @ slope - np.linalg.slogdet(shrinkage)[1]) / 2
    mean = reduced.mean + covariance @ slope
    return Reduction(float(change), Gaussian(mean, (covariance + covariance.T) / 2))


def switch_off(prior: Gaussian, parameters: Sequence[int], value: float | None = None) -> Gaussian:
    """Return a prior that holds some parameters at `value`, or else at their prior mean."""
    mean = prior.mean.copy()
    covariance = prior.covariance.copy()
    chosen = list(parameters)
    covariance[chosen] = covariance[:, chosen] = 0.0
    if value is not None:
        mean[chosen] = value
    return Gaussian(mean, covariance)


def contrast(posterior: Gaussian, weights: Floats, threshold: float) -> tuple[float, float, float]:
    """Return the mean and standard deviation of weights'θ, and P(weights'θ > threshold)."""
    mean = float(weights @ posterior.mean)
    sd = float(np.sqrt(max(float(weights @ posterior.covariance @ weights), 0.0)))
    return mean, sd, float(special.ndtr((mean - threshold) / sd) if sd else mean > threshold)
