"""The evidence that one channel's past predicts another, beyond what is already in the model.

    x_i[t] = Σ_k a_k x_i[t - k] + Σ_j Σ_k b_jk x_j[t - k] + σ[t] e[t]

A link's kernel b_j lies in one of many subspaces: two neighbouring lags at any delay, entering the
target's dynamics or added to its signal, or else all lags at once. With g the score of b_j at zero
and V its variance, a subspace B of r dimensions has

    χ² = g' B (B' V B)^-1 B' g        ln BF = χ² κ / (2 + 2κ) - r ln(1 + κ) / 2

for a Zellner prior of size κ, and the link's Bayes factor is the mean over subspaces and sizes.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage

from dcmstream._core.arrays import Floats, Ints

_REACH, _LATEST = 0.055, 0.035  # s: of a kernel, and of its start
_MEMORY = (0.047, 0.094)  # s of a channel's own past: as a rule, and if the longer predicts better
_SIZES = np.array([0.05, 0.3])  # a link's power over the noise's, a priori
_FREE_SHARE = 0.2  # prior probability that a kernel needs all its lags
_RIDGE = 1e-9

_BURST, _CALM = 0.066, 2.0  # s for which the noise must rise, and by how much, to be weighted down
_LEVERAGE = 8.0  # the most that one stretch of the past may weigh, over the upper quartile
_DRIFT = 0.12  # s over which the remaining changes of variance are followed
_EVENT, _MOST = 0.03, 2.0  # s that an event lasts, and the deviations of score that it can supply
_NEARBY = 3.5  # Hz over which the noise's colour is measured
_WHITE = 1.2  # the ratio that white noise often reaches by chance


class Shape(NamedTuple):
    """The model's sizes in samples, at one rate."""

    sfreq: float
    n_lags: int
    orders: tuple[int, int]
    pairs: Floats  # (n_delays, n_lags, 2)

    @classmethod
    def at(cls, sfreq: float) -> "Shape":
        n_lags, (short, long) = max(round(_REACH * sfreq), 4), np.multiply(_MEMORY, sfreq)
        delays = range(max(round(_LATEST * sfreq), 2))
        pairs = np.array([np.eye(n_lags, 2, -delay) for delay in delays])
        return cls(sfreq, n_lags, (max(round(short), 6), max(round(long), 10)), pairs)

    def samples(self, seconds: float) -> int:
        return max(round(seconds * self.sfreq), 3)

    def lagged(self, samples: Floats) -> Floats:
        """Return (..., 1 + longest order, n_times): each row is one sample further back."""
        return sliding_window_view(samples, self.orders[1] + 1, axis=-1)[..., ::-1].swapaxes(-1, -2)


def regress(design: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return what least squares on `design` (p, n_times) leaves of `rows`, and its weights."""
    gram = design @ design.T
    gram[np.diag_indices_from(gram)] *= 1 + _RIDGE
    weights = np.asarray(np.linalg.solve(gram, design @ rows.T), float)
    return rows - weights.T @ design, weights


def own_past(shape: Shape, lagged: Floats) -> tuple[Floats, Floats]:
    """Return a channel's own regressors, of the order with the better AIC, and its errors."""
    fits, n_times = [], lagged.shape[1]
    for order in shape.orders:
        design = np.vstack([lagged[1 : order + 1], np.ones(n_times)])
        errors = regress(design, lagged[:1])[0][0]
        fits.append((n_times * np.log(errors @ errors + 1e-300) + 2 * order, design, errors))
    return min(fits, key=lambda fit: fit[0])[1:]


def log_bayes_factor(chi: Floats, rank: int, n_times: int) -> Floats:
    """Average over the subspaces along the last axis of `chi`, and over the sizes of a link."""
    kappa = _SIZES * n_times / rank
    logs = 0.5 * chi[..., None] * kappa / (1 + kappa) - 0.5 * rank * np.log1p(kappa)
    top = logs.max(axis=(-2, -1))
    return np.asarray(top + np.log(np.exp(logs - top[..., None, None]).mean(axis=(-2, -1))))


def _steadying(shape: Shape, errors: Floats) -> Floats:
    """Return 1 / σ[t], which follows a burst or a seizure's growth, but not a single spike."""
    power = ndimage.uniform_filter1d(errors**2, 3)
    power = ndimage.median_filter(power, shape.samples(_BURST) | 1, mode="mirror")
    power = ndimage.gaussian_filter1d(power, 3.0, mode="mirror")
    floor = max(_CALM * np.median(power), 1e-3 * np.mean(errors**2)) + 1e-300
    return np.asarray(np.sqrt(floor / np.maximum(power, floor)))


def _humbling(shape: Shape, samples: Floats) -> Floats:
    """Return weights that keep one huge spike from fitting the model to itself alone."""
    span = shape.orders[1] + 1
    load = np.convolve(np.diff(samples, prepend=samples[0]) ** 2, np.ones(span), "valid")
    most = _LEVERAGE * np.quantile(load, 0.75) + 1e-300
    return np.asarray(np.sqrt(most / np.maximum(ndimage.maximum_filter1d(load, 9), most)))


def without_single_events(scores: Floats, width: int) -> Floats:
    """Return the sum of each row of standardised `scores`, with its two largest events capped.

    Two spikes that coincide are one observation, however many deviations they are worth.
    """
    total, times, left = scores.sum(axis=1), np.arange(scores.shape[1]), scores.copy()
    for _ in range(2):
        core, whole = (n * ndimage.uniform_filter1d(left, n, axis=1) for n in (width, 4 * width))
        rows, peaks = np.arange(len(left)), core.argmax(axis=1)
        total -= np.maximum(np.maximum(core, whole)[rows, peaks] - _MOST, 0.0)
        left[abs(times - peaks[:, None]) <= 2 * width] = 0.0
    return np.asarray(np.maximum(total, 0.0))


def colour(inputs: Floats, errors: Floats, width: int) -> Floats:
    """Return the noise's power at each input's frequencies over its mean power, and at least 1.

    Where a rhythm is left in the errors, any other rhythm of that frequency seems to predict them.
    """
    left = errors - inputs * ((inputs @ errors) / ((inputs**2).sum(axis=1) + 1e-300))[:, None]
    where, noise = (
        abs(np.fft.rfft([inputs, left], fft.next_fast_len(len(errors), real=True))) ** 2 + 1e-150
    )
    noise = ndimage.uniform_filter1d(noise, width, axis=1, mode="mirror")
    ratio = (where * noise).sum(axis=1) / where.sum(axis=1) / noise.mean(axis=1)
    return np.asarray(np.maximum(ratio / _WHITE, 1.0))


class Target:
    """One channel, and the few sources that might drive it."""

    def __init__(self, shape: Shape, samples: Floats, sources: Floats) -> None:
        lagged = shape.lagged(samples)
        own, weights = own_past(shape, lagged)[0], _humbling(shape, samples)
        weights *= _steadying(shape, regress(own * weights, lagged[:1] * weights)[0][0])
        self._shape, self._own, self._present = shape, own * weights, lagged[0] * weights
        self._sources = shape.lagged(sources)[:, 1 : shape.n_lags + 1] * weights

    def _subspace_scores(
        self, scores: Floats, variances: Floats, bases: Floats
    ) -> tuple[Floats, Floats]:
        """Return χ² (n_sources, n_subspaces), and each source's kernel in its best subspace."""
        along = bases.mT @ scores[:, None, :, None]
        weights = np.linalg.solve(bases.mT @ variances[:, None] @ bases, along)
        chi = (along * weights).sum(axis=(2, 3))
        return chi, (bases @ weights)[np.arange(len(chi)), chi.argmax(axis=1), :, 0]

    def _trust(self, inputs: Floats, errors: Floats, chi: Floats) -> Floats:
        """Return the share of χ² that rests neither on single events nor on coloured noise."""
        shape, size = self._shape, np.sqrt(chi) + 1e-12
        kept = without_single_events(inputs * errors / size[:, None], shape.samples(_EVENT))
        width = max(round(_NEARBY * len(errors) / shape.sfreq), 3) | 1
        return np.asarray(np.minimum(kept / size, 1.0) ** 2 / colour(inputs, errors, width))

    def weigh(self, given: list[int], tested: list[int] | Ints) -> tuple[Floats, Floats]:
        """Return the log Bayes factor for adding each `tested` source to those `given`.

        Also returns the errors of the model without them.
        """
        shape, n_times = self._shape, len(self._present)
        design = np.vstack([self._own, *self._sources[given]])
        rest, weights = regress(design, np.vstack([self._present, *self._sources[tested]]))
        errors, lags = rest[0], rest[1:].reshape(-1, shape.n_lags, n_times)
        if not len(lags):
            return np.zeros(0), errors
        spread = shape.samples(_DRIFT)
        power = ndimage.gaussian_filter1d(errors**2, spread, mode="mirror", truncate=3.0)
        power *= n_times / (n_times - len(design))
        scores, variances = lags @ errors, (lags * power) @ lags.mT
        # A source that the model holds already, as a copy or a sum, has nothing left to add.
        variances += (100 * _RIDGE * power.sum() + 1e-300) * np.eye(shape.n_lags)

        whitener = np.concatenate(
            [[1.0], -weights[: len(self._own) - 1, 0], np.zeros(shape.n_lags)]
        )
        added = linalg.toeplitz(whitener[: shape.n_lags], np.zeros(shape.n_lags)) @ shape.pairs
        families = np.concatenate([shape.pairs, added]), np.eye(shape.n_lags)[None]
        (brief, kernels), (free, free_kernels) = (
            self._subspace_scores(scores, variances, bases) for bases in families
        )

        def mixture(trust: Floats) -> tuple[Floats, Floats]:
            first = np.log1p(-_FREE_SHARE) + log_bayes_factor(trust * brief, 2, n_times)
            second = np.log(_FREE_SHARE) + log_bayes_factor(trust * free, shape.n_lags, n_times)
            return first, second

        trust = np.ones((len(lags), 1))
        first, second = mixture(trust)
        if (promising := np.logaddexp(first, second) > 0).any():
            chi = np.where(first > second, brief.max(axis=1), free[:, 0])[promising]
            best = np.where((first > second)[:, None], kernels, free_kernels)[promising]
            inputs = np.einsum("jk,jkt->jt", best, lags[promising])
            trust[promising, 0] = self._trust(inputs, errors, chi)
            first, second = mixture(trust)
        return np.logaddexp(first, second), errors
