"""A posterior on the grid of gains: from one window, or filtered over many.

The network gives q(z, m | shape), where m is ln of the mass's amplitude in mV, so the likelihood of
a window's shape and its recorded ln amplitude a is q(z, a - c | shape) / prior(z). The electrode's
ln gain c lasts from window to window, and each cell holds a Gaussian belief about it.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from dcmstream._core.arrays import Floats
from dcmstream._methods.physiology.density import AMPLITUDE, Mixture
from dcmstream._methods.physiology.space import CELLS, LOG_SD, MARGINALS, PRIOR, SHAPE, STEPS

Singles = NDArray[np.float32]
_Reals = NDArray[np.floating[Any]]

_LEAST_WEIGHT = 1e-3  # of a component that is worth laying on the grid
_LEAST_LOG = -20.0  # of a density; far smaller ones would be subnormal, and slow
_JUMPS = 0.0002  # a second: how often the gains leap anywhere, as at a seizure's onset
_ELECTRODE_DRIFT = 0.005**2  # variance of c, a second
_AMPLITUDE_ERROR = 0.05**2  # variance of a, besides what the network expects

_ROWS, _COLUMNS = np.triu_indices(4)
_AFFINE = np.vstack([CELLS, np.ones(len(PRIOR))]).astype(np.float32)
_QUADRATIC = _AFFINE[_ROWS] * _AFFINE[_COLUMNS] * np.where(_ROWS == _COLUMNS, 1, 2)[:, None]
_QUADRATIC = _QUADRATIC.astype(np.float32)


class Tempering(NamedTuple):
    """How far one window's likelihood is trusted."""

    # A channel's noise and rates mislead the network alike in all windows, so each counts less.
    weight: float = 0.4
    outliers: float = 1e-3  # share of windows that say nothing about the gains


class Evidence(NamedTuple):
    """One window's mixture, laid on the grid."""

    mass: Singles  # (n_components, n_cells)
    amplitude: Singles  # (n_components, 4): the mean of m is this times (z, 1)
    variance: Singles  # (n_components, 1): of m, given z

    def posterior(self) -> Floats:
        total = (np.ones(len(self.mass), np.float32) @ self.mass).astype(float)
        return np.asarray(total * (1 / total.sum()))


class GridBelief(NamedTuple):
    probability: Singles  # (n_cells,)
    electrode: Singles  # the mean of c in each cell
    variance: Singles  # of c in each cell
    t_end: float  # of the window that gave it


def _belief(mass: _Reals, electrode: _Reals, variance: _Reals, t_end: float) -> GridBelief:
    rows = np.array([mass / mass.sum(), electrode, variance], np.float32)
    return GridBelief(rows[0], rows[1], rows[2], t_end)


def lay_out(mixture: Mixture) -> Evidence:
    """Each component is first widened by a cell, so that a narrow one cannot fall between two."""
    kept = mixture.log_weight > np.log(_LEAST_WEIGHT)
    mean = mixture.mean[kept]
    factor = np.linalg.inv(mixture.root[kept])
    covariance = factor @ factor.mT
    gains = covariance[:, :3, :3] + np.diag(STEPS**2 / 12)
    cross = covariance[:, AMPLITUDE, :3]
    precision = np.linalg.inv(gains)
    offset = np.concatenate([np.tile(np.eye(3), (len(mean), 1, 1)), -mean[:, :3, None]], axis=2)
    form = -0.5 * offset.mT @ precision @ offset
    form[:, 3, 3] += mixture.log_weight[kept] - 0.5 * np.linalg.slogdet(gains)[1]
    logs = form[:, _ROWS, _COLUMNS].astype(np.float32) @ _QUADRATIC
    logs -= logs.max()
    np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)
    slope = cross[:, None] @ precision
    amplitude = (slope @ offset)[:, 0]
    amplitude[:, 3] += mean[:, AMPLITUDE]
    variance = covariance[:, AMPLITUDE, AMPLITUDE] - np.sum(slope[:, 0] * cross, axis=1)
    return Evidence(
        logs,
        amplitude.astype(np.float32),
        (variance[:, None] + _AMPLITUDE_ERROR).astype(np.float32),
    )


@functools.lru_cache(maxsize=16)
def transitions(variance: float) -> list[Floats]:
    """Return each axis's matrix [to, from] of a walk that adds `variance` to ln gain at first.

    It is an Ornstein-Uhlenbeck process on the cells, so in the long run it gives the prior.
    """
    matrices = []
    for marginal, step in zip(MARGINALS, STEPS * LOG_SD, strict=True):
        odds = np.sqrt(marginal[1:] / marginal[:-1])
        rates = (np.diag(odds, -1) + np.diag(1 / odds, 1)) * variance / (2 * step**2)
        matrices.append(np.maximum(expm(rates - np.diag(rates.sum(axis=0))), 0))
    return matrices


def predict(belief: GridBelief, t_end: float, volatility: float) -> GridBelief:
    """Let the gains walk or leap until `t_end`. A cell's belief about c travels with its mass."""
    seconds = round(t_end - belief.t_end, 6)
    electrode = belief.electrode.astype(float)
    moments = belief.probability * np.array(
        [np.ones(len(PRIOR)), electrode, electrode**2 + belief.variance]
    )
    a, b, g = transitions(volatility**2 * seconds)
    walked = a @ (b @ moments.reshape(3, *SHAPE) @ g.T).reshape(3, len(a), -1)
    leap = -np.expm1(-_JUMPS * seconds)
    mass, first, second = (1 - leap) * walked.reshape(3, -1) + np.outer(
        leap * moments.sum(axis=1), PRIOR
    )
    variance = np.maximum(second / mass - (first / mass) ** 2, 0) + _ELECTRODE_DRIFT * seconds
    return _belief(mass, first / mass, variance, t_end)


def _collapse(shares: _Reals, means: _Reals, variances: _Reals) -> tuple[_Reals, _Reals]:
    total = shares.sum(axis=0)
    mean = np.einsum("kc,kc->c", shares, means) / total
    return mean, np.einsum("kc,kc->c", shares, variances + (means - mean) ** 2) / total


def begin(evidence: Evidence, log_size: float, t_end: float) -> GridBelief:
    """The electrode's gain could be anything, so the first amplitude says nothing of the mass."""
    electrode = np.float32(log_size) - evidence.amplitude @ _AFFINE
    mean, variance = _collapse(evidence.mass, electrode, evidence.variance)
    return _belief(evidence.posterior(), mean, variance, t_end)


def update(
    belief: GridBelief, evidence: Evidence, log_size: float, tempering: Tempering
) -> tuple[GridBelief, float]:
    """Return the belief after a window, and minus ln of that window's likelihood."""
    weight, outliers = tempering
    residual = np.float32(log_size) - belief.electrode
    total, first, second = np.zeros((3, len(PRIOR)), np.float32)
    for mass, amplitude, noise in zip(*evidence, strict=True):  # in turn, to stay in the cache
        error = residual - amplitude @ _AFFINE
        spread = belief.variance + noise
        share = mass * np.exp(np.maximum(-0.5 * error**2 / spread, _LEAST_LOG)) / np.sqrt(spread)
        gain = belief.variance / (belief.variance + noise / weight)
        total += share
        first += share * gain * error
        second += share * ((1 - gain) * belief.variance + (gain * error) ** 2)
    likelihood = total / (np.sqrt(2 * np.pi) * evidence.mass.sum() * PRIOR)
    shift = first / total
    variance = np.maximum(second / total - shift**2, 0)
    # An outlying window, such as an artefact, leaves the belief about the electrode as it was.
    inlier = likelihood / (likelihood + outliers)
    variance = inlier * variance + (1 - inlier) * (belief.variance + inlier * shift**2)
    probability = belief.probability * (likelihood + outliers) ** weight
    fresh = _belief(probability, belief.electrode + inlier * shift, variance, belief.t_end)
    surprise = -np.log(belief.probability @ likelihood + outliers)
    return fresh, float(surprise)
