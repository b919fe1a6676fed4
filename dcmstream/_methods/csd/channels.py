"""Fit every channel of a window as one region of the conductance-based mass, in a millisecond.

This is the model and the prior of `csd.fit` on one channel, compiled. Its power is

    S = channel exp(residual) (input |T|² + |background|²) + noise

The search starts from the prior mean, and from the one of many draws that best suits the spectrum.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.elementary import exp, log
from dcmstream._core.jit import implements, kernel
from dcmstream._inference import laplace
from dcmstream._inference.linalg import assign
from dcmstream._methods.csd import model, spectra
from dcmstream._methods.csd.network import KINDS
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._models.conductance import MASS, PUBLISHED, input_power, is_stable

ORDER = [*MASS.kinds, "input", "channel", "noise", *model.N_BUMPS * ["residual"]]
_PRIORS = [(MASS.kinds | KINDS)[kind] for kind in ORDER]
_MEAN = np.array([kind.value if kind.signed else np.log(kind.value) for kind in _PRIORS])
_VARIANCE = np.array([kind.variance for kind in _PRIORS])
_DECAY, _INPUT, _GAIN, _NOISE, _RESIDUAL = map(
    ORDER.index, ("inhibition_time", "input", "channel", "noise", "residual")
)
_RISE = KINDS["rise_time"].value
_NYQUIST = model.NYQUIST.imag.copy()
_STOPPING = laplace.Stopping(0.1, 48)
_N_DRAWS = 1024
_FEWEST_BINS = 4  # a narrow band around the mains may leave fewer
_ANY_GAIN = 1e3  # variance of its logarithm
_REACH = 1.3  # of the draws, in prior standard deviations


class Grid(NamedTuple):
    omegas: Floats
    bumps: Floats  # (N_BUMPS, n_freqs)
    port: float  # the power of the input's port, at most, in a typical mass


def make_grid(freqs: Floats) -> Grid:
    usual = model.TYPICAL.imag.copy()
    power = np.empty(len(usual))
    input_power(np.exp(_MEAN[:_INPUT]), usual, power, np.empty((_INPUT, len(usual))))
    bumps = model.residual_basis((freqs[0], freqs[-1]), freqs)[: model.N_BUMPS]
    return Grid(2 * np.pi * freqs, bumps, power.max())


class Spectrum(NamedTuple):
    grid: Grid
    power: Floats
    counts: Floats


@kernel
def predict(grid: Grid, theta: Floats, slopes: Floats) -> Floats:
    """Return S, and write ∂ ln S / ∂θ to `slopes`. S is empty if the mass is unstable."""
    omegas, bumps, port = grid
    values = np.exp(theta[:_RESIDUAL])
    if not is_stable(values[:_INPUT], _NYQUIST):
        return np.zeros(0)
    power = np.empty(len(omegas))
    input_power(values[:_INPUT], omegas, power, slopes)
    for f, omega in enumerate(omegas):
        residual = 0.0
        for k in range(len(bumps)):
            residual += theta[_RESIDUAL + k] * bumps[k, f]
        gain = values[_GAIN] * exp(residual)
        own = gain * values[_INPUT] * power[f] / port
        decayed = (omega * values[_DECAY]) ** 2
        background = gain / (1 + decayed) / (1 + (omega * _RISE) ** 2)
        power[f] = own + background + values[_NOISE]
        for k in range(_INPUT):
            slopes[k, f] *= own / power[f]
        slopes[_DECAY, f] -= 2 * decayed / (1 + decayed) * background / power[f]
        slopes[_INPUT, f] = own / power[f]
        slopes[_GAIN, f] = (own + background) / power[f]
        slopes[_NOISE, f] = values[_NOISE] / power[f]
        for k in range(len(bumps)):
            slopes[_RESIDUAL + k, f] = slopes[_GAIN, f] * bumps[k, f]
    return power


@implements(laplace.evaluate, Spectrum)
def _evaluate(problem: Spectrum, theta: Floats, free: Ints, terms: laplace.Terms) -> None:
    slopes = np.empty((len(theta), len(problem.power)))
    fitted = predict(problem.grid, theta, slopes)
    if not len(fitted):
        terms.energy[0] = np.inf
        return
    roots = np.sqrt(problem.counts)
    errors = np.empty(len(fitted))
    energy = 0.0
    for f in range(len(fitted)):
        ratio = problem.power[f] / fitted[f]
        errors[f] = roots[f] * (1 - ratio)
        energy += problem.counts[f] * (ratio + log(np.pi * fitted[f]))
    jacobian = np.empty((len(free), len(fitted)))
    for i in range(len(free)):
        for f in range(len(fitted)):
            jacobian[i, f] = roots[f] * slopes[free[i], f]
    np.dot(jacobian, errors, terms.gradient[0])
    np.dot(jacobian, jacobian.T, terms.information[0])
    terms.energy[0] = energy


@kernel
def _fit_each(
    grid: Grid, powers: Floats, counts: Floats, means: Floats, starts: Floats
) -> tuple[Floats, Floats, Floats, Bools]:
    """Return each channel's posterior means and variances, its S or NaN, and if it converged."""
    thetas = np.zeros_like(means)
    variances = np.zeros_like(means)
    fitted = np.full(powers.shape, np.nan)
    converged = np.zeros(len(means), np.bool_)
    slopes = np.empty((means.shape[1], powers.shape[1]))
    for k in range(len(means)):
        prior = laplace.independent_prior(means[k], _VARIANCE, np.zeros(1), np.zeros(1))
        most = -np.inf
        for j in range(starts.shape[1]):
            fit = laplace.fit(
                Spectrum(grid, powers[k], counts[k]), prior, starts[k, j], _STOPPING, 1.0
            )
            if fit.free_energy > most:
                most = fit.free_energy
                converged[k] = fit.converged
                assign(thetas[k], fit.mean)
                assign(fitted[k], predict(grid, fit.mean, slopes))
                for i, place in enumerate(prior.free):
                    variances[k, place] = fit.covariance[i, i]
    return thetas, variances, fitted, converged


class _Draws(NamedTuple):
    grid: Grid
    thetas: Floats  # the first is the prior mean; all have a gain of 1
    log_power: Floats  # of each: (n_draws, n_freqs)
    log_prior: Floats
    own_level: float  # the mean log power of the prior mean, without noise


@functools.lru_cache(maxsize=8)
def _draws(freqs: tuple[float, ...]) -> _Draws:
    grid = make_grid(np.array(freqs))
    z = np.random.default_rng(0).normal(0.0, _REACH, (_N_DRAWS, len(_MEAN)))
    z[0] = z[:, _GAIN:] = 0.0
    thetas = _MEAN + z * np.sqrt(_VARIANCE)
    thetas[:, _NOISE] = -np.inf
    slopes = np.empty((len(_MEAN), len(freqs)))
    powers = [predict(grid, theta, slopes) for theta in thetas]
    power = np.array([each for each in powers if len(each)])
    thetas = thetas[[len(each) > 0 for each in powers]]
    floor = KINDS["noise"].value * power.min(axis=1, keepdims=True)
    free = np.flatnonzero(_VARIANCE[:_GAIN])
    log_prior = -0.5 * np.sum((thetas - _MEAN)[:, free] ** 2 / _VARIANCE[free], axis=1)
    return _Draws(grid, thetas, np.log(power + floor), log_prior, float(np.log(power[0]).mean()))


def _log_likelihoods(draws: _Draws, log_power: Floats, counts: Floats) -> Floats:
    """Return each channel's under each draw, whatever its gain and smooth residual."""
    covariance = _ANY_GAIN + _VARIANCE[-1] * draws.grid.bumps.T @ draws.grid.bumps
    weighed = np.linalg.solve(covariance + np.diag(1 / counts), draws.log_power.T)
    return np.asarray(log_power @ weighed - 0.5 * np.vecdot(draws.log_power, weighed.T))


def _spread(draws: _Draws, log_likelihoods: Floats, thetas: Floats) -> Floats:
    """Return the posterior's mean square about `thetas`, by importance sampling from the draws.

    A spectrum with no peak rules out a resonance, but not any of the masses that lack one.
    Laplace's variance is blind to that side, and claims knowledge of gains that it does not have.
    """
    weights = softmax(log_likelihoods + (1 - _REACH**-2) * draws.log_prior, axis=1)
    mass = draws.thetas[:, :_INPUT]
    mean = weights @ mass
    return np.asarray(weights @ mass**2 - mean**2 + (mean - thetas[:, :_INPUT]) ** 2)


@np.errstate(all="ignore")  # a step that overflows is refused
def fit_channels(
    data: Floats, sfreq: float, band: tuple[float, float], mains: str | float
) -> list[ChannelFit | None]:
    """`data` is (n_channels, n_times). A channel whose fit fails has None."""
    bins = spectra.frequency_bins(band, mains)
    density, counts = spectra.measure_sets(data[:, None], sfreq, bins, band[1])
    used = counts[0] > 0
    if used.sum() < _FEWEST_BINS:
        return [None for _ in data]
    freqs = bins.mean(axis=1)[used]
    powers = np.ascontiguousarray(density[:, used, 0, 0].real)
    counts = np.ascontiguousarray(counts[:, used])
    logs = np.log(powers)
    draws = _draws(tuple(freqs.tolist()))
    usual = np.diff(bins[used])[:, 0] * data.shape[1] / sfreq
    log_likelihoods = _log_likelihoods(draws, logs, usual)
    likeliest = 1 + (log_likelihoods + draws.log_prior)[:, 1:].argmax(axis=1)
    rows = np.column_stack([np.zeros(len(logs), int), likeliest])
    means = np.tile(_MEAN, (len(logs), 1))
    means[:, _GAIN] += logs.mean(axis=1) - draws.own_level
    means[:, _NOISE] += logs.min(axis=1)
    starts = draws.thetas[rows]
    starts[..., _GAIN] = np.mean(logs[:, None] - draws.log_power[rows], axis=2)
    starts[..., _NOISE] = means[:, None, _NOISE]
    thetas, variances, fitted, converged = _fit_each(draws.grid, powers, counts, means, starts)
    spread = _spread(draws, log_likelihoods, thetas)
    spread[:, _DECAY] = 0.0  # which the background tells, with or without a resonance
    variances = np.maximum(variances[:, :_INPUT], spread)
    misfits = spectra.misfit(logs - np.log(fitted), counts, 1)
    shown = [ORDER.index(kind) for kind in PUBLISHED.values()]
    priors = [parameter.variance for parameter in PUBLISHED]
    each = np.exp(thetas[:, shown]), np.sqrt(variances[:, shown]), misfits, converged
    return [
        ChannelFit(value, log_sd, misfit, ended, None, prior_variance=priors)
        if np.isfinite(misfit)
        else None
        for value, log_sd, misfit, ended in zip(*each, strict=True)
    ]
