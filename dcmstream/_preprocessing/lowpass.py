"""Find a steep low-pass filter in a window's spectrum, and lower the rate to suit it."""

import dataclasses

import numpy as np
from scipy import fft, ndimage

from dcmstream._core.arrays import Floats
from dcmstream._core.events import MIN_SFREQ
from dcmstream._preprocessing.preprocessor import NARROWEST_BAND, Window
from dcmstream._preprocessing.resample import PASSBAND, resample

Band = tuple[float, float]

_LOWEST_EDGE = 20.0  # Hz
_TRANSITION = 1.3  # the ratio of frequencies within which a filter's gain falls
_CLIFF = np.log(100.0)  # how far the power falls there
_EDGE = np.log(4.0)  # and at its edge
_RATE_STEP = 16.0  # Hz, so that the windows of a recording mostly share one rate


def filter_edge(data: Floats, sfreq: float) -> float:
    """Return where a low-pass filter has cut the spectrum off, whatever the file declares."""
    slopes = np.diff(data)
    power = abs(fft.rfft(slopes * np.kaiser(slopes.shape[1], 9.0))) ** 2 + 1e-300
    step = sfreq / slopes.shape[1]
    power = ndimage.uniform_filter1d(np.log(power), max(round(4 / step), 1), mode="mirror")
    level = np.median(power - power.mean(axis=1, keepdims=True), axis=0)
    beyond = np.maximum.accumulate(level[::-1])[::-1]
    for k in range(max(round(_LOWEST_EDGE / step), 2), int((len(level) - 1) / _TRANSITION)):
        passed = level[k // 2 : k]
        if passed.min() - beyond[round(_TRANSITION * k)] > _CLIFF:
            return max(float(step * np.argmax(beyond < np.median(passed) - _EDGE)), _LOWEST_EDGE)
    return np.inf


def fit_to_filter(data: Floats, sfreq: float, band: Band) -> tuple[Floats, float, Band]:
    """Return the samples at about twice their filter's edge, that rate, and the band left.

    An autoregression would spend its poles on the cliff, and misfit the band below.
    """
    usable = data[data.any(axis=1)]
    edge = filter_edge(usable, sfreq) if len(usable) else np.inf
    rate = float(max(_RATE_STEP * np.floor(2 * edge / _RATE_STEP), MIN_SFREQ))
    fmax = min(band[1], round(PASSBAND * rate, 1))
    if rate >= sfreq or fmax - band[0] < NARROWEST_BAND:
        return data, sfreq, band
    return resample(data, sfreq, rate), rate, (band[0], fmax)


def below_filter(window: Window) -> Window:
    """Return the window as `fit_to_filter` leaves it."""
    data, sfreq, band = fit_to_filter(window.data, window.sfreq, window.band)
    if sfreq == window.sfreq:
        return window
    data -= data.mean(axis=1, keepdims=True)
    size = np.where(data.any(axis=1), data.std(axis=1), 1.0)
    return dataclasses.replace(
        window, sfreq=sfreq, band=band, data=data / size[:, None], scale=window.scale * size
    )
