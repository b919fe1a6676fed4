"""Parametric empirical Bayes (Friston et al. 2016): a linear model of many fits' parameters.

    θ_n = β x_n + ε_n       ε_n ~ N(0, prior covariance / (16 (e^-8 + e^γ)))       γ ~ N(0, spread)

A posterior divided by its prior is a Gaussian likelihood for θ_n, so given γ everything is closed
form. γ is integrated out on a grid. Parameters are measured from their prior mean.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dcmstream._core.arrays import Floats

_TIGHTNESS = 16.0
_FLOOR = np.exp(-8.0)
_GRID = np.linspace(-5.0, 5.0, 61)  # in prior standard deviations of γ


class Effects(NamedTuple):
    """Each array starts with the batch's axes. β is (n_parameters, n_regressors)."""

    mean: Floats
    sd: Floats
    probability: Floats  # that an entry of β is not zero, from even odds
    log_precision: Floats  # γ
    free_energy: Floats  # less the sum of the units' own
    covariance: Floats  # of β in one row, parameter after parameter


def peb(
    means: Floats,
    precisions: Floats,
    prior_covariance: Floats,
    design: Floats,
    spread: float,
    offsets: Floats | float = 0.0,
) -> Effects:
    """`means` (..., n, p) and `precisions` (..., n, p, p) are the posteriors of n units.

    `prior_covariance` (..., p, p) is the one they were fitted under; `design` is (n, k). A unit
    whose posterior is its prior counts for nothing. `offsets` (p,) are added to γ, for a prior
    without correlations.
    """
    n, k = design.shape
    p = means.shape[-1]
    batch = means.shape[:-2]
    prior = prior_covariance[..., None, :, :]
    added = precisions - np.linalg.inv(prior)
    pull = precisions @ means[..., None]
    level = np.linalg.slogdet(precisions @ prior)[1] - (means[..., None, :] @ pull)[..., 0, 0]
    scales = np.diag(n / np.sum(design**2, axis=0))
    beta_prior = np.einsum("ab,...ij->...iajb", scales, prior_covariance).reshape(
        *batch, p * k, p * k
    )

    gammas = np.sqrt(spread) * _GRID
    evidence = []
    centres = []
    variances = []
    moment = np.zeros(beta_prior.shape)  # of β, over γ so far
    total = np.full(batch, -np.inf)
    for gamma, log_prior in zip(gammas, special.log_softmax(-0.5 * _GRID**2), strict=True):
        between = prior / (_TIGHTNESS * (_FLOOR + np.exp(gamma + offsets)))
        shrink = np.linalg.inv(np.eye(p) + added @ between)
        slope = shrink @ pull
        own = level + (pull.mT @ between @ slope)[..., 0, 0] + np.linalg.slogdet(shrink)[1]
        information = np.einsum(
            "na,nb,...nij->...iajb", design, design, shrink @ added, optimize=True
        )
        score = np.einsum("na,...ni->...ia", design, slope[..., 0]).reshape(*batch, p * k, 1)
        narrowing = np.eye(p * k) + beta_prior @ information.reshape(*batch, p * k, p * k)
        covariance = np.linalg.solve(narrowing, beta_prior)
        centre = covariance @ score
        gain = (score.mT @ centre)[..., 0, 0] - np.linalg.slogdet(narrowing)[1]
        evidence.append(0.5 * (own.sum(axis=-1) + gain) + log_prior)
        centres.append(centre[..., 0])
        variances.append(covariance.diagonal(axis1=-2, axis2=-1))
        total = np.logaddexp(total, evidence[-1])
        share = np.exp(evidence[-1] - total)[..., None, None]
        moment += share * (covariance + centre @ centre.mT - moment)

    log_weights = np.stack(evidence, axis=-1)
    weights = special.softmax(log_weights, axis=-1)[..., None, :]
    each_mean = np.stack(centres, axis=-1)
    each_variance = np.stack(variances, axis=-1)
    mean = np.sum(weights * each_mean, axis=-1)
    variance = np.sum(weights * (each_variance + (each_mean - mean[..., None]) ** 2), axis=-1)
    # Savage and Dickey: the evidence for no effect is posterior over prior density at zero.
    at_zero = np.sum(
        weights * np.exp(-0.5 * each_mean**2 / each_variance) / np.sqrt(each_variance), axis=-1
    )
    against = at_zero * np.sqrt(beta_prior.diagonal(axis1=-2, axis2=-1))
    return Effects(
        mean=mean.reshape(*batch, p, k),
        sd=np.sqrt(variance).reshape(*batch, p, k),
        probability=(1 / (1 + against)).reshape(*batch, p, k),
        log_precision=weights[..., 0, :] @ gammas,
        free_energy=special.logsumexp(log_weights, axis=-1),
        covariance=moment - mean[..., None] * mean[..., None, :],
    )
