"""Fit a neural mass to one channel's own spectrum, once a window.

    ln S(f) = ln |H(f; θ)|² + Σ_k c_k cos(π k x(f))

The cosines are the spectrum of the population's input and the channel's unknown gain. They take up
what the mass cannot produce, so that the synaptic parameters answer for its resonance alone.
"""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._core.elementary import log
from dcmstream._core.jit import implements, kernel
from dcmstream._inference.laplace import (
    Posterior,
    Prior,
    Terms,
    evaluate,
    independent_prior,
    least_squares,
)
from dcmstream._inference.linalg import assign, dot
from dcmstream._inference.search import Scheme, badly_fitted, search, unsettled
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._models.base import linearise, reciprocal

# Prior variances of the c_k: any gain, and an input spectrum that is smooth.
SHAPE_VARIANCE = np.array([400.0, 4.0, 2.0, 4 / 3, 1.0, 0.8])
# ln rate scale and ln sigmoid slope to start from: a resonance in each EEG band, and none at all.
_STARTS = ((-1.4, -0.4), (-0.9, -0.4), (-0.45, -0.4), (0.0, -0.4), (0.45, -0.4), (0.0, -2.0))
_FEWEST_STARTS = 2
_SHAPING = 4  # passes over the cosines, before the starts are ranked
_BACK_OFF = 0.2  # in ln sigmoid slope, from an unstable start
_MAX_BACK_OFFS = 50


class OwnSpectrum(NamedTuple):
    model: Any
    freqs: Floats  # evenly spaced
    log_power: Floats
    cosines: Floats  # (n_cosines, n_freqs)
    bins: float  # independent Fourier bins for each frequency
    freedom: float  # numbers that the autoregressive spectrum was made from


@kernel
def fitted_log_power(problem: OwnSpectrum, theta: Floats, jacobian: Floats) -> tuple[Floats, bool]:
    """Return ln S and whether the mass is stable; write ∂ ln S / ∂θ to `jacobian`."""
    n_mass = len(theta) - len(problem.cosines)
    response = linearise(problem.model, theta[:n_mass], 0.0, problem.freqs)
    fitted = np.zeros(len(problem.freqs))
    transfer = response.transfer[0]
    for f in range(len(fitted)):
        fitted[f] = log(transfer[f].real ** 2 + transfer[f].imag ** 2)
        transfer[f] = reciprocal(transfer[f])
    for k in range(n_mass):
        for f in range(len(fitted)):
            jacobian[k, f] = 2.0 * (response.transfer[1 + k, f] * transfer[f]).real
    for k in range(len(problem.cosines)):
        assign(jacobian[n_mass + k], problem.cosines[k])
        weight = theta[n_mass + k]
        for f in range(len(fitted)):
            fitted[f] += weight * problem.cosines[k, f]
    return fitted, response.stable


@implements(evaluate, OwnSpectrum)
def _evaluate(problem: OwnSpectrum, theta: Floats, free: Ints, terms: Terms) -> None:
    """Gaussian error on ln S: Whittle's likelihood to second order, but calm about a harmonic."""
    slopes = np.zeros((len(theta), len(problem.freqs)))
    errors, stable = fitted_log_power(problem, theta, slopes)
    jacobian = np.zeros((len(free), len(errors)))
    scale = np.sqrt(problem.bins)
    for f in range(len(errors)):
        errors[f] = scale * (errors[f] - problem.log_power[f])
    for i in range(len(free)):
        slope = slopes[free[i]]
        for f in range(len(errors)):
            jacobian[i, f] = scale * slope[f]
    least_squares(errors, jacobian, 0, terms)
    terms.counts[0] = problem.freedom
    if not stable:
        terms.energy[0] = np.inf


@implements(unsettled, OwnSpectrum)
def _unsettled(problem: OwnSpectrum, theta: Floats, energy: float, misfit: float) -> Floats:
    fitted, _ = fitted_log_power(problem, theta, np.zeros((len(theta), len(problem.freqs))))
    measured = np.zeros(len(fitted))
    reach = np.zeros(len(theta))
    for f in range(len(fitted)):
        measured[f] = np.exp(problem.log_power[f])
        fitted[f] = np.exp(fitted[f])
    if badly_fitted(problem.freqs, measured, fitted, misfit):
        for k in range(len(theta) - len(problem.cosines)):
            reach[k] = 1.0
    return reach


def population_prior(mass_variance: Floats) -> Prior:
    variance = np.concatenate([mass_variance, SHAPE_VARIANCE])
    return independent_prior(np.zeros(len(variance)), variance, np.zeros(1), np.ones(1))


def report(problem: OwnSpectrum, posterior: Posterior, state: Any) -> ChannelFit:
    typical = np.array([parameter.typical for parameter in problem.model.parameters()])
    return ChannelFit(
        value=typical * np.exp(posterior.mean[: len(typical)]),
        log_sd=np.sqrt(posterior.covariance.diagonal()[: len(typical)]),
        misfit=2.0 * posterior.energy / problem.freedom,
        converged=posterior.converged,
        state=state,
    )


@kernel
def _search(
    problem: OwnSpectrum, prior: Prior, scheme: Scheme, draws: Floats, freqs: Floats, quick: bool
) -> tuple[Posterior, Complexes]:
    n_mass = len(prior.mean) - len(problem.cosines)
    starts = np.zeros((1 + len(_STARTS), len(prior.mean)))
    scratch = np.zeros((len(prior.mean), len(problem.freqs)))
    errors = np.zeros(len(starts))
    for k in range(len(starts)):
        start = starts[k]
        assign(start, prior.mean)
        if k:
            start[n_mass - 2], start[n_mass - 1] = _STARTS[k - 1]
        for _ in range(_MAX_BACK_OFFS):
            if linearise(problem.model, start[:n_mass], 0.0, freqs[:0]).stable:
                break
            start[n_mass - 1] -= _BACK_OFF
        fitted, _ = fitted_log_power(problem, start, scratch)
        for f in range(len(fitted)):
            fitted[f] = problem.log_power[f] - fitted[f]
        for step in range(_SHAPING * len(problem.cosines) if quick else 1):  # coordinate descent
            cosine = problem.cosines[step % len(problem.cosines)]
            amount = dot(cosine, fitted) / dot(cosine, cosine)
            start[n_mass + step % len(problem.cosines)] += amount
            for f in range(len(fitted)):
                fitted[f] -= amount * cosine[f]
        errors[k] = dot(fitted, fitted)
    if quick:
        every = starts.copy()
        starts = starts[:_FEWEST_STARTS]
        for k in range(len(starts)):
            best = np.argmin(errors)
            assign(starts[k], every[best])
            errors[best] = np.inf
    posterior = search(problem, prior, starts, scheme, draws, -np.inf)
    return posterior, linearise(problem.model, posterior.mean[:n_mass], 0.0, freqs).transfer[0]


def fit_population(
    problem: OwnSpectrum,
    prior: Prior,
    scheme: Scheme,
    draws: Floats,
    freqs: Floats,
    quick: bool = False,
) -> tuple[Posterior, Complexes]:
    """Fit from the prior mean and from a resonance in each band, then adjust the best locally.

    Also returns the fitted mass's transfer function at `freqs`. If `quick`, only the starts that
    suit the spectrum best are tried.
    """
    posterior, transfer = _search(problem, prior, scheme, draws, freqs, quick)
    if not np.isfinite(posterior.free_energy):
        raise FloatingPointError("no stable mass fits this spectrum")
    return posterior, transfer
