"""Keep bursts, spikes and leftover rhythms from passing for evidence. Each row is one signal."""

import functools

import numpy as np
from scipy import fft, ndimage

from dcmstream._core.arrays import Floats, Ints

_BURST, _CALM = 0.066, 2.0  # s for which the noise must rise, and by how much, to be weighted down
_LEVERAGE = 8.0  # the most that one stretch of the past may weigh, over the upper quartile
_DRIFT = 0.12  # s over which the remaining changes of variance are followed
_EVENT, _MOST = 0.03, 2.0  # s that an event lasts, and the deviations of score that it can supply
_NEARBY = 3.5  # Hz over which the noise's colour is measured
_WHITE = 1.2  # the ratio that white noise often reaches by chance


def _samples(seconds: float, sfreq: float) -> int:
    return max(round(seconds * sfreq), 3)


def steadying(errors: Floats, sfreq: float) -> Floats:
    """Return 1 / σ[t], which follows a burst or a seizure's growth, but not a single spike."""
    power, width = ndimage.uniform_filter1d(errors**2, 3), _samples(_BURST, sfreq) | 1
    power = np.array([ndimage.median_filter(row, width, mode="mirror") for row in power])
    power = ndimage.gaussian_filter1d(power, 3.0, mode="mirror")
    floor = np.maximum(_CALM * np.median(power, axis=1), 1e-3 * np.mean(errors**2, axis=1))
    floor = floor[:, None] + 1e-300
    return np.asarray(np.sqrt(floor / np.maximum(power, floor)))


def humbling(samples: Floats, span: int) -> Floats:
    """Return weights that keep one huge spike from fitting the model to itself alone."""
    steps = np.diff(samples, prepend=samples[:, :1]) ** 2
    load = np.array([np.convolve(row, np.ones(span), "valid") for row in steps])
    most = _LEVERAGE * np.quantile(load, 0.75, axis=1, keepdims=True) + 1e-300
    return np.asarray(np.sqrt(most / np.maximum(ndimage.maximum_filter1d(load, 9), most)))


@functools.lru_cache(maxsize=8)
def _smoother(n_times: int, spread: int) -> tuple[Ints, Floats]:
    """Return a signal's times, mirrored at both ends to a fast length, and a Gaussian's gains."""
    reach = 3 * spread
    n_fft, times = fft.next_fast_len(n_times + 2 * reach, real=True), np.arange(-reach, reach + 1)
    mirrored = np.pad(np.arange(n_times), (reach, n_fft - n_times - reach), "symmetric")
    taps = np.zeros(n_fft)
    taps[times] = np.exp(-0.5 * (times / spread) ** 2)
    return np.roll(mirrored, -reach), fft.rfft(taps / taps.sum()).real


def local_power(errors: Floats, sfreq: float) -> Floats:
    times, gains = _smoother(errors.shape[1], _samples(_DRIFT, sfreq))
    smooth = fft.irfft(fft.rfft((errors * errors).take(times, axis=1)) * gains, len(times))
    return np.asarray(np.maximum(smooth[:, : errors.shape[1]], 0.0))


def without_single_events(scores: Floats, width: int) -> Floats:
    """Return the sum of each row of standardised `scores`, with its two largest events capped.

    Two spikes that coincide are one observation, however many deviations they are worth.
    """
    total, rows, left = scores.sum(axis=1), np.arange(len(scores))[:, None], scores.copy()
    last, around = scores.shape[1] - 1, np.arange(-2 * width, 2 * width + 1)
    for _ in range(2):
        core = ndimage.uniform_filter1d(left, width)
        times = core.argmax(axis=1)[:, None] + around
        mirrored = np.where(times < 0, -1 - times, np.minimum(times, 2 * last + 1 - times))
        whole = left[rows, mirrored[:, :-1].clip(0, last)].sum(axis=1)
        total -= np.maximum(np.maximum(width * core.max(axis=1), whole) - _MOST, 0.0)
        left[rows, times.clip(0, last)] = 0.0
    return np.asarray(np.maximum(total, 0.0))


def colour(inputs: Floats, errors: Floats, width: int) -> Floats:
    """Return the noise's power at each input's frequencies over its mean power, and at least 1.

    Where a rhythm is left in the errors, any other rhythm of that frequency seems to predict them.
    """
    share = np.vecdot(inputs, errors) / (np.vecdot(inputs, inputs) + 1e-300)
    n_fft = fft.next_fast_len(errors.shape[1], real=True)
    terms = fft.rfft(np.array([inputs, errors - inputs * share[:, None]]), n_fft)
    where, noise = terms.real**2 + terms.imag**2 + 1e-150
    noise = ndimage.uniform_filter1d(noise, width, mode="mirror")
    ratio = np.vecdot(where, noise) / where.sum(axis=1) / noise.mean(axis=1)
    return np.asarray(np.maximum(ratio / _WHITE, 1.0))


def trust(inputs: Floats, errors: Floats, chi: Floats, sfreq: float) -> Floats:
    """Return the share of χ² that rests neither on single events nor on coloured noise."""
    size = np.sqrt(chi) + 1e-12
    kept = without_single_events(inputs * errors / size[:, None], _samples(_EVENT, sfreq))
    width = max(round(_NEARBY * errors.shape[1] / sfreq), 3) | 1
    return np.asarray(np.minimum(kept / size, 1.0) ** 2 / colour(inputs, errors, width))
