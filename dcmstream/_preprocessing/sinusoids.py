"""Subtract steady sinusoids from a window, without putting them where there were none.

Each is fitted by weighted least squares, in which a burst of spikes counts for little. It is
subtracted only where it is present, and faded out where that would double the power.
"""

import numpy as np
from scipy import ndimage

from dcmstream._core.arrays import Floats
from dcmstream._preprocessing.activity import FAST, fast_power, local_mean

_STRETCH = 0.125  # s, over which power is local
_USUAL = 2.0  # times the lower quartile of local power, up to which a stretch has its full weight
_LOUDER = 2.0  # times its power, which subtracting a sinusoid that is there seldom gives a stretch
_BELOW = 0.7  # of a sinusoid's frequency, above which that power is measured


def fit_steady(
    data: Floats, sfreq: float, waves: Floats, order: int, taper: Floats | float = 1.0
) -> Floats:
    """Return the part of `data` (n_channels, n_times) that `waves` explain.

    `waves` is (n_waves, n_times), or that for each channel.

    The fit is made to differences of this `order`, so that large slow waves do not leak into it.
    Each stretch is weighted by `taper` over its residual power. Plain least squares would take a
    burst of spikes for a sinusoid that lasts through the window.
    """
    basis = np.diff(waves, order)
    residual = target = np.diff(data, order)
    for _ in range(2):
        power = local_mean(residual**2, _STRETCH * sfreq)
        usual = _USUAL * np.sort(power)[:, power.shape[1] // 4, None]
        usual = np.maximum(usual, 1e-6 * power.max(axis=1, keepdims=True) + 1e-300)
        weighted = basis * (taper * usual / np.maximum(power, usual))[:, None]
        gram = weighted @ basis.mT
        # An alias may fall on another, or on 0 Hz.
        gram += 1e-11 * gram.max(axis=(1, 2), keepdims=True) * np.eye(gram.shape[1])
        amounts = np.linalg.solve(gram, weighted @ target[:, :, None]).mT
        residual = target - (amounts @ basis)[:, 0]
    return np.asarray((amounts @ waves)[:, 0])


def subtract_where_present(data: Floats, sfreq: float, fitted: Floats, freq: float) -> Floats:
    """Subtract `fitted`, whose lowest frequency is `freq`, but fade it out where it is absent.

    Hum comes and goes with a loose contact. Where it has gone, subtracting it would add it.
    """
    cut = min(_BELOW * freq, FAST)
    length = _STRETCH * sfreq * FAST / cut  # so that it holds several cycles of a slow line
    cleaned = data - fitted
    before, after = (fast_power(each, cut / sfreq, length) for each in (data, cleaned))
    absent = after > _LOUDER * before
    rows = absent.any(axis=1)
    around = ndimage.maximum_filter1d(absent[rows], 2 * round(length) + 1)
    cleaned[rows] += fitted[rows] * local_mean(around.astype(float), length)
    return cleaned
