"""Estimate each channel's gains from a window, and say what they mean and how well they fit."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from dcmstream._core.arrays import Floats
from dcmstream._methods.physiology import density, signals, space, summaries
from dcmstream._methods.physiology.density import TEMPO, Mixture
from dcmstream._methods.physiology.summaries import FMAX, FMIN, LONGEST, SFREQ, Band, Outline
from dcmstream._models.base import Parameter
from dcmstream._models.wendling import Wendling

_SETTLING = 192  # samples that a simulation runs before it is compared
_TEMPO_VARIANCE = 0.052  # of ln tempo in training
_HELD_VARIANCE = 1e-6
_IRRELEVANT = (*space.GAINS, "coupling", "efferent_rate")  # constants, to one mass of any gains
_WITHIN_CELL = space.STEPS**2 / 12
_SQUARES = space.CELLS**2
_PRIOR_VARIANCE = space.LOG_SD**2 * (_SQUARES @ space.PRIOR + _WITHIN_CELL)

# `responsiveness` stands in for the sigmoid in a linearised mass. This one is not linearised.
PRIORS = (
    *map(Parameter, space.GAINS, space.TYPICAL.tolist(), _PRIOR_VARIANCE.tolist()),
    Parameter("tempo", 1.0, _TEMPO_VARIANCE),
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

    resemblance: float
    balance: float
    balance_sd: float
    growth: float
    growth_sd: float
    unstable: float
    regime: str
    regime_probability: float


def was_learnt(model: Any, band: Band) -> bool:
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
    n_times, band, weights = data.shape[1] // n_parts, _within(band), space.stored()
    seen = summaries.outline(data[:, : n_parts * n_times].reshape(-1, n_times), sfreq, band)
    inputs = summaries.summarise(seen, band).reshape(len(data), n_parts, -1).mean(axis=1)
    outputs = density.activations(weights, density.standardise(weights, inputs))[-1]
    outlines = map(Outline, *(np.split(field, len(data)) for field in seen))
    return list(map(Reading, map(Mixture, *density.as_mixture(outputs)), outlines))


def _log_tempo(mixture: Mixture, z: Floats) -> float:
    """Return the mean of ln tempo, given that the gains are in the cell at z."""
    factor = np.linalg.inv(mixture.root)
    joint = factor @ factor.mT
    gains, offset = joint[:, :3, :3] + np.diag(_WITHIN_CELL), z - mixture.mean[:, :3]
    precision, cross = np.linalg.inv(gains), joint[:, TEMPO, :3]
    pull = np.einsum("kij,kj->ki", precision, offset)
    fit = np.vecdot(pull, offset) + np.linalg.slogdet(gains)[1]
    shares = softmax(mixture.log_weight - fit / 2)
    means = mixture.mean[:, TEMPO] + np.vecdot(cross, pull)
    return float(space.TEMPO_SD * shares @ means)


def estimates(reading: Reading, probability: Floats) -> tuple[Floats, Floats]:
    """Return the value of each of `PRIORS`, and the deviation of its logarithm."""
    mean = space.CELLS @ probability
    variance = _SQUARES @ probability - mean**2 + _WITHIN_CELL
    shares, centres = np.exp(reading.mixture.log_weight), reading.mixture.mean[:, TEMPO]
    within = np.sum(np.linalg.inv(reading.mixture.root)[:, TEMPO] ** 2, axis=1)
    tempo = shares @ centres
    tempo_sd = space.TEMPO_SD * np.sqrt(shares @ (within + (centres - tempo) ** 2))
    return (
        np.array([*space.TYPICAL * np.exp(space.LOG_SD * mean), np.exp(space.TEMPO_SD * tempo), 1]),
        np.array([*space.LOG_SD * np.sqrt(variance), tempo_sd, np.sqrt(_HELD_VARIANCE)]),
    )


def _resemblance(reading: Reading, z: Floats, band: Band, rng: np.random.Generator) -> float:
    """Simulate the mass at z, with no noise or filter besides its input, and compare."""
    n_times = reading.seen.waves.shape[1]
    tempo = np.exp(np.clip(_log_tempo(reading.mixture, z), -1, 1))
    noise = rng.normal(size=(n_times + _SETTLING) * signals.OVERSAMPLING)
    made = signals.simulate(space.TYPICAL * np.exp(space.LOG_SD * z), tempo, noise, n_times)
    outline = summaries.outline(made[None], SFREQ, _within(band))
    return float(np.exp(-summaries.distance(reading.seen, outline).mean()))


def _moments(values: Floats, probability: Floats) -> tuple[float, float]:
    mean = float(values @ probability)
    return mean, float(np.sqrt((values - mean) ** 2 @ probability))


def interpret(
    reading: Reading, probability: Floats, band: Band, rng: np.random.Generator
) -> Physiology:
    atlas = space.stored()
    regimes = np.bincount(atlas["regime"].astype(int), probability, len(space.REGIMES))
    return Physiology(
        _resemblance(reading, space.CELLS[:, probability.argmax()], band, rng),
        *_moments(atlas["balance"], probability),
        *_moments(atlas["growth"], probability),
        float((atlas["growth"] > 0) @ probability),
        space.REGIMES[regimes.argmax()],
        float(regimes.max()),
    )
