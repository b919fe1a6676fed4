"""What a channel does without any link: an autoregression, driven by noise that comes in bursts.

x[t] = Σ_k a_k x[t - k] + c + σ[t] ε[t]

Each row is one channel. Arrays of errors start `order` samples after the signals do.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dcmstream._core.arrays import Complexes, Floats, Ints, Singles, row_medians
from dcmstream._core.jit import kernel, lean
from dcmstream._inference.linalg import assign, cholesky, dot, solve
from dcmstream._methods.network.priors import Priors

_RIDGE = 1e-9
_MEDIAN_SQUARE = 0.455  # of a standard normal
_RECENT = [0, 1, 3]  # the regressors of the past that can act nonlinearly
_DAMPING = 0.995  # a sample, which keeps a filter's inverse finite


class Past(NamedTuple):
    """Each channel's regressors. They are stretches of its row, and overlap to stay in cache."""

    samples: Floats  # (n, any)
    starts: Ints  # of each regressor
    sizes: Ints  # how many of them each channel has


def past_of(rows: Floats) -> Past:
    """`rows` is (n, n_regressors, n_times)."""
    n, size, n_times = rows.shape
    samples = np.ascontiguousarray(rows.reshape(n, -1))
    return Past(samples, n_times * np.arange(size), np.full(n, size))


class Background(NamedTuple):
    past: Past  # the last `order` samples and a constant
    coefficients: Floats  # a: (n, order)
    errors: Floats  # (n, n_times)
    precision: Floats  # 1 / σ²: (n, n_times)


@lean
def _products(weighted: Floats, samples: Floats, starts: Ints, products: Floats) -> None:
    """Multiply by each regressor, four at a time so that `weighted` is read less often."""
    last = len(starts) - 1
    for j in range(0, len(starts), 4):
        places = j, min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a = samples[starts[places[0]] :]
        b = samples[starts[places[1]] :]
        c = samples[starts[places[2]] :]
        d = samples[starts[places[3]] :]
        with_a = with_b = with_c = with_d = 0.0
        for t in range(len(weighted)):
            with_a += weighted[t] * a[t]
            with_b += weighted[t] * b[t]
            with_c += weighted[t] * c[t]
            with_d += weighted[t] * d[t]
        for k, product in enumerate((with_a, with_b, with_c, with_d)):
            products[places[k]] = product


@kernel
def _regress(past: Past, response: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    n, n_times = response.shape
    coefficients = np.zeros((n, len(past.starts)))
    errors = response.copy()
    factors = np.zeros((n, len(past.starts), len(past.starts)))
    weighted = np.empty(n_times)
    for i, size in enumerate(past.sizes):
        factor = np.empty((size, size))
        for k in range(size):
            row = past.samples[i, past.starts[k] :]
            for t in range(n_times):
                weighted[t] = row[t] * weights[i, t]
            coefficients[i, k] = dot(weighted, response[i])
            _products(weighted, past.samples[i], past.starts[: k + 1], factor[k])
            factor[k, k] += _RIDGE * factor[k, k] + 1e-12
        if not cholesky(factor):
            raise np.linalg.LinAlgError("The past of a channel is not finite.")
        solve(factor, coefficients[i])
        left = errors[i]
        for k in range(size):
            assign(factors[i, k], factor[k, : k + 1])
            row = past.samples[i, past.starts[k] :]
            amount = coefficients[i, k]
            for t in range(n_times):
                left[t] -= amount * row[t]
    return coefficients, errors, factors


def regress(past: Past, response: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return weighted least-squares coefficients, the errors, and the Cholesky factors."""
    return _regress(past, np.ascontiguousarray(response), np.ascontiguousarray(weights))


@kernel
def orthonormal(past: Past, scale: Floats, factors: Floats, out: Singles) -> None:
    """Write orthonormal rows that span each channel's regressors, weighted by `scale`."""
    n_times = scale.shape[1]
    rows = np.empty((len(past.starts), n_times))
    spanning = np.empty_like(rows)
    for i, size in enumerate(past.sizes):
        inverse = np.eye(size)
        for k in range(size):
            assign(rows[k], past.samples[i, past.starts[k] : past.starts[k] + n_times])
            for j in range(k + 1):
                for m in range(j, k):
                    inverse[k, j] -= factors[i, k, m] * inverse[m, j]
                inverse[k, j] /= factors[i, k, k]
        np.dot(inverse, rows[:size], spanning[:size])
        for k in range(size):
            for t in range(n_times):
                out[i, k, t] = spanning[k, t] * scale[i, t]


def gaussian(width: float) -> Singles:
    """Return a window of unit sum, whose standard deviation is `width` samples."""
    reach = round(3 * width)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.asarray(window / window.sum(), "f4")


@kernel
def local_power(errors: Singles, window: Singles, repeats: int) -> Singles:
    """Smooth the squares, mirrored at the ends. An end sample is repeated 0 or 1 times."""
    n_times = len(errors)
    reach = len(window) // 2
    period = 2 * (n_times - 1 + repeats)
    padded = np.empty(n_times + 2 * reach, np.float32)
    middle = padded[reach:]
    for t in range(n_times):
        middle[t] = errors[t] * errors[t]
    for k in range(reach):
        for t in (k - reach, n_times + k):
            padded[reach + t] = middle[min(t % period, period - repeats - t % period)]
    local = np.zeros(n_times, np.float32)
    for k in range(0, reach + 1, 2):  # four taps at a time, as the window is symmetric
        outer = window[k] / np.float32(1 + (k == reach))
        j = min(k + 1, reach)
        inner = window[j] / np.float32(1 + (j == reach)) * np.float32(j > k)
        first = padded[k:]
        second = padded[j:]
        third = padded[2 * reach - j :]
        fourth = padded[2 * reach - k :]
        for t in range(n_times):
            local[t] += outer * (first[t] + fourth[t]) + inner * (second[t] + third[t])
    return local


@kernel
def _precision(errors: Singles, floors: Floats, window: Singles) -> Floats:
    weights = np.empty(errors.shape)
    for i in range(len(weights)):
        row = weights[i]
        own = errors[i]
        local = local_power(own, window, 0)
        floor = floors[i]
        total = 0.0
        for t in range(len(row)):
            row[t] = 1 / (local[t] + floor)
            total += row[t] * (own[t] * own[t] + 1e-30)
        for t in range(len(row)):
            row[t] *= len(row) / total
    return weights


def precision(errors: Floats, sfreq: float, priors: Priors) -> Floats:
    """Return 1 / σ²[t], scaled so that the weighted errors have unit variance."""
    singles = errors.astype("f4", order="C")
    usual = row_medians(singles * singles)[:, 0].astype(float) / _MEDIAN_SQUARE + 1e-30
    return _precision(singles, priors.floor * usual, gaussian(priors.burst * sfreq))


def background_order(sfreq: float, priors: Priors) -> int:
    return max(round(priors.memory * sfreq), 6)


def fit_background(data: Floats, sfreq: float, priors: Priors) -> Background:
    """`data` is (n, n_times), or (n_trials, n, n_times), whose errors are laid end to end."""
    order = background_order(sfreq, priors)
    present = np.hstack(list(data.reshape(-1, *data.shape[-2:])[..., order:]))
    n, n_times = present.shape
    if data.ndim == 2:
        starts = np.append(np.arange(order)[::-1], order + n_times)
        past = Past(np.hstack([data, np.ones(present.shape)]), starts, np.full(n, order + 1))
    else:
        lags = sliding_window_view(data, order, axis=2)[:, :, :-1, ::-1].transpose(1, 3, 0, 2)
        past = past_of(np.hstack([lags.reshape(n, order, -1), np.ones((n, 1, n_times))]))
    weights = np.ones(present.shape)
    for _ in range(2):
        coefficients, errors, _ = regress(past, present, weights)
        weights = precision(errors, sfreq, priors)
    return Background(past, coefficients[:, :order], errors, weights)


def with_saturation(past: Past, present: Floats, weights: Floats, priors: Priors) -> Past:
    """Add powers of a sigmoid of the recent past, for each channel that is clearly nonlinear.

    A population fires as a sigmoid of its potential. Unexplained, that would hide its inputs.
    `past` is of one trial. Only the channels that `present` has are kept.
    """
    samples = past.samples[: len(present)]
    length = past.starts[-1]
    centred = samples[:, :length] - present.mean(axis=1, keepdims=True)
    firing = np.tanh(centred / (1.5 * present.std(axis=1, keepdims=True)))
    recent = samples.shape[1] + past.starts[_RECENT]
    starts = np.concatenate([past.starts, recent, recent + length])
    samples = np.hstack([samples, firing * firing, firing * firing * firing])
    errors = regress(Past(samples, starts, np.full(len(samples), len(starts))), present, weights)[1]
    linear = np.mean(weights * errors**2, axis=1) > 1 - priors.nonlinear
    return Past(samples, starts, np.where(linear, len(past.starts), len(starts)))


def whitening(coefficients: Floats, n_fft: int) -> Complexes:
    """Return the frequency response from each signal to its errors."""
    damped = coefficients * _DAMPING ** np.arange(1, coefficients.shape[1] + 1)
    return np.asarray(fft.rfft(np.column_stack([np.ones(len(damped)), -damped]), n_fft))


def forecast_error(background: Background, data: Floats, ahead: int) -> Floats:
    """Return the share of each channel's variance that its past cannot tell `ahead` samples on."""
    future = data[:, ahead - background.errors.shape[1] :]
    errors = regress(background.past, future, np.ones(future.shape))[1]
    return np.asarray(errors.var(axis=1) / future.var(axis=1) + 1e-12)
