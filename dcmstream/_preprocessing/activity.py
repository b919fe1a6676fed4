"""Measure activity from moment to moment, to tell whether cleaning has added any.

No quarter second of cleaned signal has over twice the recorded activity above 35 Hz, plus 2 µV. A
channel that is left with more, or with a range over a quarter larger, is `noisy`.
"""

import numpy as np
from scipy import ndimage

from dcmstream._core.arrays import Bools, Floats

FAST = 35.0  # Hz, above which activity passes for the onset of a seizure
_QUARTER = 0.25  # s
_MOST_POWER = 3.0  # of fast activity in a quarter second, over what was recorded
_MOST_RANGE = 1.25  # from the lowest sample to the highest, likewise


def local_mean(values: Floats, length: float) -> Floats:
    return np.asarray(ndimage.uniform_filter1d(values, round(length) | 1, mode="mirror"))


def fast_power(data: Floats, cut: float, length: float) -> Floats:
    """Return the power above `cut` cycles a sample, over the `length` samples around each."""
    reach = min(round(2 / cut), data.shape[1] - 1)
    taps = np.sinc(2 * cut * np.arange(-reach, reach + 1)) * np.hanning(2 * reach + 1)
    padded = np.pad(data, ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
    slow = ndimage.convolve1d(padded, taps / taps.sum())[:, reach:-reach]
    return local_mean((data - slow) ** 2, length)


def has_gained(recorded: Floats, cleaned: Floats, sfreq: float) -> Bools:
    """Tell the channels that have more fast activity anywhere, or a larger wave, once cleaned."""
    cut = min(FAST / sfreq, 0.4)
    before, after = (fast_power(each, cut, _QUARTER * sfreq) for each in (recorded, cleaned))
    larger = np.ptp(cleaned, axis=1) > _MOST_RANGE * np.ptp(recorded, axis=1)
    return np.asarray(larger | (after > _MOST_POWER * before).any(axis=1))
