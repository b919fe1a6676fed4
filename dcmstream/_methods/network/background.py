"""What a channel does without any link: an autoregression, driven by noise that comes in bursts.

x[t] = Σ_k a_k x[t - k] + c + σ[t] ε[t]

Each row is one channel. Arrays of errors start `order` samples after the signals do.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dcmstream._core.arrays import Complexes, Floats, Singles
from dcmstream._core.jit import kernel
from dcmstream._inference.linalg import cholesky, dot, solve
from dcmstream._methods.network.priors import Priors

_RIDGE = 1e-9
_MEDIAN_SQUARE = 0.455  # of a standard normal
_RECENT = [0, 1, 3]  # the rows of the past that can act nonlinearly
_DAMPING = 0.995  # a sample, which keeps a filter's inverse finite


class Background(NamedTuple):
    past: Floats  # the last `order` samples and a constant: (n, order + 1, n_times)
    coefficients: Floats  # a: (n, order)
    errors: Floats  # (n, n_times)
    precision: Floats  # 1 / σ²: (n, n_times)


@kernel
def _regress(design: Floats, response: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    n, size, n_times = design.shape
    coefficients = np.empty((n, size))
    errors = response.copy()
    factors = np.empty((n, size, size))
    weighted = np.empty((size, n_times))
    for i in range(n):
        for k in range(size):
            for t in range(n_times):
                weighted[k, t] = design[i, k, t] * weights[i, t]
            coefficients[i, k] = dot(weighted[k], response[i])
        np.dot(weighted, design[i].T, factors[i])
        for k in range(size):
            factors[i, k, k] += _RIDGE * factors[i, k, k] + 1e-12
        if not cholesky(factors[i]):
            raise np.linalg.LinAlgError("The past of a channel is not finite.")
        solve(factors[i], coefficients[i])
        for k in range(size):
            for t in range(n_times):
                errors[i, t] -= coefficients[i, k] * design[i, k, t]
    return coefficients, errors, factors


def regress(design: Floats, response: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return weighted least-squares coefficients, the errors, and the Cholesky factors."""
    return _regress(*map(np.ascontiguousarray, (design, response, weights)))


@kernel
def orthonormal(design: Floats, scale: Floats, factors: Floats) -> Singles:
    """Return orthonormal rows that span each design, weighted by `scale`."""
    out = np.empty(design.shape, np.float32)
    rows = np.empty_like(design[0])
    for i in range(len(design)):
        for k in range(len(rows)):
            for t in range(design.shape[2]):
                rows[k, t] = design[i, k, t] / factors[i, k, k]
            row = rows[k]
            for j in range(k):
                amount = factors[i, k, j] / factors[i, k, k]
                earlier = rows[j]
                for t in range(len(row)):
                    row[t] -= amount * earlier[t]
            for t in range(len(row)):
                out[i, k, t] = row[t] * scale[i, t]
    return out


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
    for t in range(len(padded)):
        k = t - reach
        if not 0 <= k < n_times:
            k = min(k % period, period - repeats - k % period)
        padded[t] = errors[k] * errors[k]
    local = np.zeros(n_times, np.float32)
    for k in range(len(window)):
        shifted = padded[k:]
        for t in range(n_times):
            local[t] += window[k] * shifted[t]
    return local


@kernel
def _precision(errors: Singles, floors: Floats, window: Singles) -> Floats:
    weights = np.empty(errors.shape)
    for i, row in enumerate(weights):
        local = local_power(errors[i], window, 0)
        total = 0.0
        for t in range(len(row)):
            row[t] = 1 / (local[t] + floors[i])
            total += row[t] * (errors[i, t] * errors[i, t] + 1e-30)
        for t in range(len(row)):
            row[t] *= len(row) / total
    return weights


def precision(errors: Floats, sfreq: float, priors: Priors) -> Floats:
    """Return 1 / σ²[t], scaled so that the weighted errors have unit variance."""
    singles = errors.astype("f4", order="C")
    middle = (errors.shape[1] - 1) / 2
    medians = np.sort(abs(singles))[:, [int(middle), int(middle + 0.5)]].astype(float)
    usual = np.mean(medians**2, axis=1) / _MEDIAN_SQUARE + 1e-30
    return _precision(singles, priors.floor * usual, gaussian(priors.burst * sfreq))


def background_order(sfreq: float, priors: Priors) -> int:
    return max(round(priors.memory * sfreq), 6)


def fit_background(data: Floats, sfreq: float, priors: Priors) -> Background:
    """`data` is (n, n_times), or (n_trials, n, n_times), whose errors are laid end to end."""
    order = background_order(sfreq, priors)
    trials = data.reshape(-1, *data.shape[-2:])
    present = np.hstack(list(trials[..., order:]))
    lags = sliding_window_view(trials, order, axis=2)[:, :, :-1, ::-1].transpose(1, 3, 0, 2)
    past = np.empty((len(present), order + 1, *lags.shape[2:]))
    past[:, :order] = lags
    past[:, order] = 1.0
    past = past.reshape(len(present), order + 1, -1)
    weights = np.ones(present.shape)
    for _ in range(2):
        coefficients, errors, _ = regress(past, present, weights)
        weights = precision(errors, sfreq, priors)
    return Background(past, coefficients[:, :order], errors, weights)


def with_saturation(past: Floats, present: Floats, weights: Floats, priors: Priors) -> Floats:
    """Add powers of a sigmoid of the recent past, for each channel that is clearly nonlinear.

    A population fires as a sigmoid of its potential. Unexplained, that would hide its inputs.
    """
    recent = past[:, _RECENT] - present.mean(axis=1)[:, None, None]
    firing = np.tanh(recent / (1.5 * present.std(axis=1)[:, None, None]))
    design = np.concatenate([past, firing * firing, firing * firing * firing], axis=1)
    errors = regress(design, present, weights)[1]
    linear = np.mean(weights * errors**2, axis=1) > 1 - priors.nonlinear
    design[linear, past.shape[1] :] = 0.0
    return past if linear.all() else design


def whitening(coefficients: Floats, n_fft: int) -> Complexes:
    """Return the frequency response from each signal to its errors."""
    damped = coefficients * _DAMPING ** np.arange(1, coefficients.shape[1] + 1)
    return np.asarray(fft.rfft(np.column_stack([np.ones(len(damped)), -damped]), n_fft))


def forecast_error(background: Background, data: Floats, ahead: int) -> Floats:
    """Return the share of each channel's variance that its past cannot tell `ahead` samples on."""
    past, future = background.past[..., :-ahead], data[:, ahead - background.past.shape[2] :]
    errors = regress(past, future, np.ones(future.shape))[1]
    return np.asarray(errors.var(axis=1) / future.var(axis=1) + 1e-12)
