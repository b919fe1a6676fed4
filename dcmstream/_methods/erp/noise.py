"""The colours that noise may have in time, and the maps that make each white.

Noise is a second-order autoregression plus a *background* that is flat up to the alpha band. EEG
falls by about 10 dB just above that band, which no autoregression of low order can follow.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats

# The autoregression forgets within this many seconds. With no limit a response passes for noise.
_MEMORY = 0.04
_FIRST_LAGS = (0.0, 0.25, 0.5, 0.75, 1.0)  # partial autocorrelation, as a share of that limit
_SECOND_LAGS = (0.0, -0.3, -0.6, -0.8, -0.9)  # the lowest are for data that were low-pass filtered
_BACKGROUNDS = (0.0, 1.0, 3.0, 10.0, 30.0)  # variance over that of the innovations
_CORNER = 12.5  # Hz, of the background's Butterworth spectrum
_ORDER = 6
_HIGHEST = 20.0  # Hz
_MAX_WAVES = 128


class Colour(NamedTuple):
    """Indices of the levels above."""

    first: int = 0
    second: int = 0
    background: int = 0

    def moved(self, move: tuple[int, int, int]) -> "Colour":
        """Return the colour some levels away, or as far that way as there is one."""
        highest = [len(levels) - 1 for levels in (_FIRST_LAGS, _SECOND_LAGS, _BACKGROUNDS)]
        return Colour(*np.clip(np.add(self, move), 0, highest).tolist())


WHITE = Colour()
MODERATE = Colour(first=len(_FIRST_LAGS) // 2)
COLOURS = [
    Colour(*levels) for levels in np.ndindex(len(_FIRST_LAGS), len(_SECOND_LAGS), len(_BACKGROUNDS))
]
MOVES = (-1, 0, 0), (0, 0, 1), (1, 0, 0), (0, 1, 0), (0, 0, -1), (0, -1, 0)


class Whitener(NamedTuple):
    """Filter the errors, then take V'V times the result from it."""

    taps: Floats  # (3, 3): weights of lags 0 to 2, at the first, second and later samples
    waves: Floats  # V: (n_waves, n_times)
    log_determinant: float
    colour: Colour


def rms(waves: Floats) -> Floats:
    """Return each row's root mean square, from (n_conditions, n_rows, n_times)."""
    return np.asarray(np.sqrt(np.mean(waves**2, axis=(0, 2))))


def cosines(n_cosines: int, n_times: int) -> Floats:
    return np.cos(np.pi * np.outer(range(n_cosines), np.arange(n_times) + 0.5) / n_times)


def background(times: Floats) -> Floats:
    """Return waves B, such that B'B is the covariance of a background whose variance is 1."""
    step = 0.5 / (len(times) * np.diff(times).min())  # Hz between cosines
    freqs = step * np.arange(min(int(_HIGHEST / step) + 1, _MAX_WAVES, len(times)))
    power = 1 / (1 + (freqs / _CORNER) ** (2 * _ORDER))
    return np.asarray(np.sqrt(2 * power / power.sum())[:, None] * cosines(len(freqs), len(times)))


def as_matrix(colour: Colour, times: Floats, n_cosines: int) -> tuple[Floats, float]:
    """Return a map that whitens and takes out a drift, and the logarithm of its volume.

    The drift has a flat prior, so its integral is part of that volume.
    """
    taps, waves, volume, _ = whitener(colour, times)
    n = len(times)
    rows = taps[np.minimum(range(len(times)), 2)]
    matrix = sum(rows[:, [lag]] * np.eye(n, k=-lag) for lag in range(3))
    matrix = matrix - waves.T @ (waves @ matrix)
    axes, triangle = np.linalg.qr(matrix @ cosines(n_cosines, n).T, mode="complete")
    return axes[:, n_cosines:].T @ matrix, volume - float(np.log(abs(triangle.diagonal())).sum())


def whitener(colour: Colour, times: Floats) -> Whitener:
    """The first two samples have less past to be predicted from, and so weigh less."""
    limit = np.arctanh(np.exp(-np.diff(times).min() / _MEMORY))
    first = np.tanh(limit * _FIRST_LAGS[colour.first])
    second = _SECOND_LAGS[colour.second]
    taps = np.array([[1, 0, 0], [1, -first, 0], [1, -first * (1 - second), -second]])
    taps[0] *= np.sqrt(1 - first**2)
    taps[:2] *= np.sqrt(1 - second**2)
    volume = float(np.log(taps[:, 0]).sum())
    if not colour.background:
        return Whitener(taps, np.zeros((0, len(times))), volume, colour)
    waves = np.sqrt(_BACKGROUNDS[colour.background]) * background(times)
    weights = taps[np.minimum(range(len(times)), 2)]
    padded = np.pad(waves, [(0, 0), (2, 0)])
    waves = weights[:, 0] * waves + weights[:, 1] * padded[:, 1:-1] + weights[:, 2] * padded[:, :-2]
    _, sizes, axes = np.linalg.svd(waves, full_matrices=False)
    kept = 1 / np.sqrt(1 + sizes**2)
    shrunk = np.ascontiguousarray(np.sqrt(1 - kept)[:, None] * axes)
    return Whitener(taps, shrunk, volume + float(np.log(kept).sum()), colour)
