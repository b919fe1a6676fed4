"""Estimate each channel's gains from a window, and say what they mean and how well they fit."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import kernel
from dcmstream._inference.linalg import dot
from dcmstream._methods.physiology import density, signals, space, summaries
from dcmstream._methods.physiology.density import RATE, Mixture
from dcmstream._methods.physiology.summaries import FMAX, FMIN, LONGEST, SFREQ, Band, Outline
from dcmstream._models.base import Parameter
from dcmstream._models.wendling import Wendling

_SETTLING = 192  # samples that a simulation runs before it is compared
_RATE_VARIANCE = 0.052  # of ln rate scale in training
_HELD_VARIANCE = 1e-6
_IRRELEVANT = (*space.GAINS, "coupling", "efferent_rate")  # constants, to one mass of any gains
_WITHIN_CELL = space.STEPS**2 / 12
_BISECTIONS = 40
_CREDIBLE = 0.9
_DEVIATIONS = 1.645
_PRIOR_VARIANCE = space.LOG_SD**2 * (space.CELLS**2 @ space.PRIOR + _WITHIN_CELL)

# `responsiveness` stands in for the sigmoid in a linearised mass. This one is not linearised.
PRIORS = (
    *map(Parameter, space.GAINS, space.TYPICAL.tolist(), _PRIOR_VARIANCE.tolist()),
    Parameter("tempo", 1.0, _RATE_VARIANCE),
    Parameter("responsiveness", 1.0, _HELD_VARIANCE),
)


class Reading(NamedTuple):
    """What the network makes of one channel."""

    mixture: Mixture
    seen: Outline  # with a row for each part of the window

    @property
    def log_size(self) -> float:
        return float(self.seen.log_size.mean())


class Physiology(NamedTuple):
    """`Populations` describes these."""

    resemblance: float  # the posterior predictive check
    balance: float
    balance_sd: float
    growth: float
    growth_sd: float
    unstable: float
    regime: str
    regime_probability: float


def is_trained_for(model: Any, band: Band) -> bool:
    """Whether training covered this mass and band. The gains' own constants do not matter."""
    return (
        isinstance(model, Wendling)
        and model._replace(**{k: getattr(Wendling(), k) for k in _IRRELEVANT}) == Wendling()
        and band[0] <= FMIN[1]
        and band[1] >= FMAX[0]
    )


def _within(band: Band) -> Band:
    return max(band[0], FMIN[0]), min(band[1], FMAX[1])


def read(data: Floats, sfreq: float, band: Band) -> list[Reading]:
    """`data` is (n_channels, n_times)."""
    n_parts = int(np.ceil(data.shape[1] / sfreq / LONGEST - 0.01))
    n_times = data.shape[1] // n_parts
    band = _within(band)
    weights = space.stored()
    seen = summaries.outline(data[:, : n_parts * n_times].reshape(-1, n_times), sfreq, band)
    inputs = summaries.summarise(seen, band).reshape(len(data), n_parts, -1).mean(axis=1)
    outputs = density.activations(weights, density.standardise(weights, inputs))[-1]
    outlines = map(Outline, *(x.reshape(len(data), n_parts, *x.shape[1:]) for x in seen))
    return list(map(Reading, map(Mixture, *density.as_mixture(outputs)), outlines))


def _log_rates(readings: Sequence[Reading], z: Floats) -> Floats:
    """Return each mean ln rate scale, given that the gains are in the cell at its row of z."""
    log_weight, mean, root = map(np.array, zip(*(each.mixture for each in readings), strict=True))
    factor = np.linalg.inv(root)
    joint = factor @ factor.mT
    gains = joint[..., :3, :3] + np.diag(_WITHIN_CELL)
    offset = z[:, None] - mean[..., :3]
    pull = np.linalg.solve(gains, offset[..., None])[..., 0]
    fit = np.vecdot(pull, offset) + np.linalg.slogdet(gains)[1]
    means = mean[..., RATE] + np.vecdot(joint[..., RATE, :3], pull)
    return np.asarray(space.RATE_SD * np.vecdot(softmax(log_weight - fit / 2, axis=1), means))


@kernel
def _centre_and_spread(marginal: Floats, z: Floats) -> tuple[float, float]:
    """Return the mean, and the deviation of a Gaussian with the same 90% interval about it.

    A posterior here is often flat or has two modes, and then its own deviation gives no such thing.
    """
    mean = dot(marginal, z)
    width = z[1] - z[0]
    low = 0.0
    high = len(z) * width
    for _ in range(_BISECTIONS):
        reach = (low + high) / 2
        held = 0.0
        for k in range(len(z)):
            inside = min(z[k] + width / 2, mean + reach) - max(z[k] - width / 2, mean - reach)
            held += marginal[k] * max(inside, 0.0) / width
        low, high = (reach, high) if held < _CREDIBLE else (low, reach)
    return mean, high / _DEVIATIONS


def estimates(reading: Reading, probability: Floats) -> tuple[Floats, Floats]:
    """Return the value of each of `PRIORS`, and the deviation of its logarithm."""
    cube = probability.reshape(space.SHAPE)
    plane = cube.sum(axis=0)
    marginals = cube.reshape(len(cube), -1).sum(axis=1), plane.sum(axis=1), plane.sum(axis=0)
    mean, spread = np.transpose(list(map(_centre_and_spread, marginals, space.AXES)))
    shares = np.exp(reading.mixture.log_weight)
    centres = reading.mixture.mean[:, RATE]
    within = np.sum(np.linalg.inv(reading.mixture.root)[:, RATE] ** 2, axis=1)
    rate = shares @ centres
    rate_sd = space.RATE_SD * np.sqrt(shares @ (within + (centres - rate) ** 2))
    return (
        np.array([*space.TYPICAL * np.exp(space.LOG_SD * mean), np.exp(space.RATE_SD * rate), 1]),
        np.array([*space.LOG_SD * spread, rate_sd, np.sqrt(_HELD_VARIANCE)]),
    )


def _predictive_checks(
    readings: Sequence[Reading], z: Floats, band: Band, seeds: Sequence[int]
) -> Floats:
    """Simulate each mass at its z, with no noise or filter besides its input, and compare."""
    n_times = readings[0].seen.waves.shape[1]
    made = []
    tempos = np.exp(np.clip(_log_rates(readings, z), -1, 1))
    for gains, rate, seed in zip(
        space.TYPICAL * np.exp(space.LOG_SD * z), tempos, seeds, strict=True
    ):
        noise = np.random.default_rng([seed, 1]).normal(
            size=(n_times + _SETTLING) * signals.OVERSAMPLING
        )
        made.append(signals.simulate(gains, rate, noise, n_times))
    seen = Outline(*map(np.concatenate, zip(*(each.seen for each in readings), strict=True)))
    again = np.repeat(made, len(seen.waves) // len(made), axis=0)
    distances = summaries.distance(seen, summaries.outline(again, SFREQ, _within(band)))
    return np.asarray(np.exp(-distances.reshape(len(made), -1).mean(axis=1)))


@functools.cache
def _atlas() -> Floats:
    """Return each cell's balance and growth, their squares, its instability, and its regime."""
    atlas = space.stored()
    values = np.array([atlas["balance"], atlas["growth"]])
    regimes = np.arange(len(space.REGIMES))
    return np.vstack([values, values**2, values[1] > 0, atlas["regime"] == regimes[:, None]])


def interpret(
    readings: Sequence[Reading], probability: Floats, band: Band, seeds: Sequence[int]
) -> list[Physiology]:
    """`probability` is (n_channels, n_cells)."""
    resemblance = _predictive_checks(
        readings, space.CELLS.T[probability.argmax(axis=1)], band, seeds
    )
    mean, square, (unstable,), regimes = np.split(_atlas() @ probability.T, [2, 4, 5])
    spread = np.sqrt(np.maximum(square - mean**2, 0.0))
    numbers = np.array([resemblance, mean[0], spread[0], mean[1], spread[1], unstable]).tolist()
    names = [space.REGIMES[k] for k in regimes.argmax(axis=0)]
    return list(
        map(Physiology._make, zip(*numbers, names, regimes.max(axis=0).tolist(), strict=True))
    )
