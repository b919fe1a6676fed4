"""What a channel does without any link: an autoregression, driven by noise that comes in bursts.

x[t] = Σ_k a_k x[t - k] + c + σ[t] ε[t]

Each row is one channel. Arrays of errors start `order` samples after the signals do.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from dcmstream._core.arrays import Complexes, Floats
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


def regress(design: Floats, response: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return weighted least-squares coefficients, and what makes the design orthonormal."""
    weighted = design * weights[:, None]
    gram = weighted @ design.mT
    gram += np.eye(gram.shape[1]) * (_RIDGE * gram + 1e-12)
    root = np.linalg.inv(np.linalg.cholesky(gram))
    return (root.mT @ (root @ (weighted @ response[..., None])))[..., 0], root


def precision(errors: Floats, sfreq: float, priors: Priors) -> Floats:
    """Return 1 / σ²[t], scaled so that the weighted errors have unit variance."""
    power = errors**2 + 1e-30
    usual = np.median(power, axis=1, keepdims=True) / _MEDIAN_SQUARE
    local = ndimage.gaussian_filter1d(power, priors.burst * sfreq, mode="mirror", truncate=3)
    weights = 1 / (local + priors.floor * usual)
    return np.asarray(weights / np.mean(weights * power, axis=1, keepdims=True))


def background_order(sfreq: float, priors: Priors) -> int:
    return max(round(priors.memory * sfreq), 6)


def fit_background(data: Floats, sfreq: float, priors: Priors) -> Background:
    """`data` is (n, n_times), or (n_trials, n, n_times), whose errors are laid end to end."""
    order = background_order(sfreq, priors)
    trials = data.reshape(-1, *data.shape[-2:])
    present = np.hstack(list(trials[..., order:]))
    lags = sliding_window_view(trials, order, axis=2)[:, :, :-1, ::-1].transpose(1, 3, 0, 2)
    past = np.ones((len(present), order + 1, *lags.shape[2:]))
    past[:, :order] = lags
    past = past.reshape(len(present), order + 1, -1)
    weights = np.ones(present.shape)
    for _ in range(2):
        coefficients = regress(past, present, weights)[0]
        errors = present - (coefficients[:, None] @ past)[:, 0]
        weights = precision(errors, sfreq, priors)
    return Background(past, coefficients[:, :order], errors, weights)


def with_saturation(past: Floats, present: Floats, weights: Floats, priors: Priors) -> Floats:
    """Add powers of a sigmoid of the recent past, for each channel that is clearly nonlinear.

    A population fires as a sigmoid of its potential. Unexplained, that would hide its inputs.
    """
    recent = past[:, _RECENT] - present.mean(axis=1)[:, None, None]
    firing = np.tanh(recent / (1.5 * present.std(axis=1)[:, None, None]))
    design = np.concatenate([past, firing * firing, firing * firing * firing], axis=1)
    errors = present - (regress(design, present, weights)[0][:, None] @ design)[:, 0]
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
    errors = future - (regress(past, future, np.ones(future.shape))[0][:, None] @ past)[:, 0]
    return np.asarray(errors.var(axis=1) / future.var(axis=1) + 1e-12)
