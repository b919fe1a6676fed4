"""Describe windows by their spectrum and the shape of their waves, whatever their rate and gain.

The network was trained on exactly these numbers, so any change here means training it again.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dcmstream._core.arrays import Floats

SFREQ = 256.0
FMIN = (1.0, 8.0)  # Hz: the range of a band's lower edge in training
FMAX = (20.0, 100.0)  # and of its upper edge
LONGEST = 4.0  # s; a longer window is described by the mean of its parts

_CENTRES = np.concatenate([np.arange(1.0, 14.0), np.geomspace(14.0, 100.0, 29)])  # Hz
_OCTAVES = np.array([2.5, 6.0, 13.0, 27.0, 60.0])  # Hz, the centres of a filter bank
_LEVELS = np.array([0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99])
_LAGS = (1, 2, 3, 5, 7, 10, 14, 20, 28, 40)  # samples
_ORDER = 10  # of the autoregression that the nonlinear terms must improve on
_DELAYS = np.array([1.0, 2.5, 4.5, 7.0, 11.0, 17.0, 25.0])  # samples: knots of those terms
_RIDGE = 1e-5
_FLOOR = 1e-8  # share of the variance below which a band counts as empty

Band = tuple[float, float]


class Outline(NamedTuple):
    """Signals (n, n_times) at `SFREQ`, within a band, of unit variance and positive skew."""

    waves: Floats
    log_size: Floats  # (n,) ln of the deviation that each had within the band
    power: Floats  # (n, n_centres), shares of the variance
    quantiles: Floats  # (n, n_levels)


def _single(values: Floats) -> Floats:
    return np.asarray(values, np.float32)


def _triangles(centres: Floats, freqs: Floats) -> Floats:
    return np.array([np.interp(freqs, centres, row) for row in np.eye(len(centres))])


@functools.lru_cache(maxsize=16)
def _filters(n_times: int) -> tuple[Floats, Floats, Floats]:
    """Return a taper, weights from the slope's periodogram to band powers, and the filter bank."""
    freqs = fft.rfftfreq(2 * n_times, 1 / SFREQ)
    undo_slope = (2 * np.sin(np.pi * np.maximum(freqs, 1.0) / SFREQ)) ** -2
    bank = _triangles(np.log(_OCTAVES), np.log(np.maximum(freqs[:-1], 0.1)))
    inside = 1 - abs(np.linspace(-1, 1, n_times - 1))
    taper = np.sin(0.5 * np.pi * np.minimum(inside / 0.2, 1)) ** 2  # Tukey's
    weights = (_triangles(_CENTRES, freqs) * undo_slope).T
    return _single(taper), _single(weights), _single(bank)


def _quantiles(values: Floats) -> Floats:
    ranks = np.round(_LEVELS * (values.shape[1] - 1)).astype(int)
    return np.sort(values, axis=1)[:, ranks]


def _unit(values: Floats) -> Floats:
    return np.asarray(values / np.sqrt(np.mean(values * values, axis=-1, keepdims=True) + _FLOOR))


def outline(data: Floats, sfreq: float, band: Band) -> Outline:
    """Cosine transforms limit the band and change the rate, since they make no step at the ends."""
    n_times = round(data.shape[1] * SFREQ / sfreq)
    terms = fft.dct(data, norm="forward")[:, :n_times]
    freqs = np.arange(terms.shape[1]) * sfreq / (2 * data.shape[1])
    terms *= np.clip(2 * freqs / band[0] - 1, 0, 1) * np.clip(10 * (1 - freqs / band[1]), 0, 1)
    waves = fft.idct(terms, n=n_times, norm="forward")
    size = np.maximum(waves.std(axis=1), 1e-30)
    waves = _single(waves / size[:, None])
    waves *= np.where(np.sum(waves * waves * waves, axis=1) < 0, -1.0, 1.0)[:, None]
    taper, weights, _ = _filters(n_times)
    spectrum = fft.rfft(np.diff(waves) * taper, 2 * n_times)
    power = (spectrum.real**2 + spectrum.imag**2) @ weights / n_times**2
    return Outline(waves, np.log(size), power + _FLOOR, _quantiles(waves))


def distance(one: Outline, other: Outline) -> Floats:
    """Return how far power must move, in octaves, plus how far values must, in deviations."""
    below = [np.cumsum(x.power, axis=1) / x.power.sum(axis=1, keepdims=True) for x in (one, other)]
    octaves = abs(below[0] - below[1])[:, :-1] @ np.diff(np.log2(_CENTRES))
    return np.asarray(octaves + abs(one.quantiles - other.quantiles).mean(axis=1))


def _lagged(waves: Floats) -> list[Floats]:
    """Moments of the change over each lag: they tell a spike, or a sawtooth, from a sine."""
    columns = []
    for lag in _LAGS:
        change = waves[:, lag:] - waves[:, :-lag]
        level = waves[:, lag:] + waves[:, :-lag]
        square = change * change
        variance = square.mean(axis=1) + _FLOOR
        scale = square.shape[1] * variance
        columns += [
            np.log(variance),
            np.vecdot(square, change) / (scale * np.sqrt(variance)),
            np.vecdot(square, level) / scale,
            np.log(np.vecdot(square, square) / (scale * variance) + _FLOOR),
        ]
    return columns


def _coupled(waves: Floats) -> list[Floats]:
    """How the power in each octave follows the phase, and the power, of each octave below."""
    n_times = waves.shape[1]
    terms = fft.dct(waves, norm="forward")[:, None] * _filters(n_times)[2]
    real = _unit(fft.idct(terms, norm="forward"))
    imaginary = _unit(fft.idst(np.roll(terms, -1, axis=-1), norm="forward"))
    power = (real * real + imaginary * imaginary) / 2
    high, low = np.tril_indices(len(_OCTAVES))
    moments = [(power @ other.mT)[:, high, low] / n_times for other in (real, imaginary, power)]
    return [moments[0], moments[1], np.log(moments[2] + _FLOOR)]


def _bends(waves: Floats) -> list[Floats]:
    """How powers of the recent past improve on a linear prediction: the shape of the sigmoid.

    Returns the linear weights and their error, then each term's score alone, and given the others.
    """
    reach = int(_DELAYS[-1])
    smooth = _single(_triangles(_DELAYS, np.arange(reach, 0.0, -1.0))[:-1])
    soft = np.tanh(0.5 * waves)
    powers = np.stack([waves * soft, waves * soft * soft], axis=1)
    past = np.ascontiguousarray(sliding_window_view(powers[..., :-1], reach, axis=-1)) @ smooth.T
    lags = sliding_window_view(waves[:, reach - _ORDER :], _ORDER + 1, axis=-1).mT
    design = np.concatenate([lags, past[:, 0].mT, past[:, 1].mT], axis=1, dtype=float)
    design -= design.mean(axis=2, keepdims=True)
    gram = design @ design.mT / design.shape[2] + _RIDGE * np.eye(design.shape[1])
    weights = np.linalg.solve(gram[:, :_ORDER, :_ORDER], gram[:, :_ORDER, _ORDER:])
    rest = gram[:, _ORDER:, _ORDER:] - gram[:, _ORDER:, :_ORDER] @ weights
    scales = np.sqrt(np.einsum("nii->ni", rest))
    rest /= scales[:, None] * scales[:, :, None]
    alone = rest[:, 0, 1:]
    terms = rest[:, 1:, 1:] + 0.01 * np.eye(rest.shape[1] - 1)
    given = np.linalg.solve(terms, alone[..., None])[..., 0]
    left = np.log(1 - np.vecdot(alone, given))
    return [weights[..., 0], np.log(scales) / 4, 10 * alone, 4 * given, 10 * left]


def summarise(seen: Outline, band: Band) -> Floats:
    """Return the network's input (n, n_summaries), which ends with the band and the duration."""
    waves = seen.waves
    context = np.log([*band, waves.shape[1] / SFREQ])
    shape = [seen.quantiles, _quantiles(_unit(np.diff(waves))), *_lagged(waves)]
    shape += _coupled(waves) + _bends(waves)
    return np.column_stack(
        [
            np.log(seen.power),
            np.sqrt(seen.power),
            np.arcsinh(np.column_stack(shape)),
            np.tile(context, (len(waves), 1)),
        ]
    )
