"""Lower the sampling rate of a window by any ratio, from that window's samples alone.

The filter is a Kaiser-windowed sinc (80 dB), and nothing is padded. A rate is never raised, since
interpolated samples would make the autoregression singular.
"""

import functools

import numpy as np
from scipy import sparse, special

from dcmstream._core.arrays import Floats

PASSBAND = 0.4  # share of the new rate below which there is neither droop nor aliasing
_ATTENUATION = 80.0  # dB
_SINC_REACH, _SINC_BETA = 8, 6.0  # zero crossings on each side, and the Kaiser window's shape


@functools.lru_cache(maxsize=16)
def lowpass_taps(factor: int) -> Floats:
    """Return a short filter of unit gain that keeps one `factor`th of the band."""
    times = np.arange(-_SINC_REACH * factor, _SINC_REACH * factor + 1)
    taps = np.sinc(times / factor) * np.kaiser(len(times), _SINC_BETA)
    return np.asarray(taps / taps.sum())


def _reach(sfreq: float, new_sfreq: float) -> float:
    """Return half the filter's length, in old samples."""
    width = (1 - 2 * PASSBAND) * new_sfreq
    return (_ATTENUATION - 7.95) / (2.285 * 2 * np.pi * width) / 2 * sfreq


def lost_seconds(sfreq: float, new_sfreq: float) -> float:
    """Return how long after a window's first sample its first resampled one lies."""
    return 0.0 if new_sfreq == sfreq else float(np.ceil(_reach(sfreq, new_sfreq)) / sfreq)


@functools.lru_cache(maxsize=8)
def _operator(n_times: int, sfreq: float, new_sfreq: float) -> sparse.csr_array:
    """Return a Kaiser-windowed sinc, cut off at the new Nyquist frequency, for each new sample."""
    reach = _reach(sfreq, new_sfreq)
    centres = np.arange(np.ceil(reach), n_times - 2 - np.ceil(reach), sfreq / new_sfreq)
    columns = np.ceil(centres - reach).astype(int)[:, None] + np.arange(int(2 * reach) + 1)
    distance = columns - centres[:, None]
    inside = np.clip(1 - (distance / reach) ** 2, 0, None)
    taps = special.i0(0.1102 * (_ATTENUATION - 8.7) * np.sqrt(inside)) * (inside > 0)
    taps *= np.sinc(distance * new_sfreq / sfreq)
    taps /= taps.sum(axis=1, keepdims=True)
    starts = np.arange(len(centres) + 1) * columns.shape[1]
    return sparse.csr_array((taps.ravel(), columns.ravel(), starts), (len(centres), n_times))


def resample(data: Floats, sfreq: float, new_sfreq: float) -> Floats:
    """Resample `data` (n_channels, n_times) to a rate no higher than its own.

    Nothing is padded or borrowed from a neighbouring window, so about 13 new samples are lost at
    each end. Aliases fall only above `PASSBAND * new_sfreq`. That keeps the spectrum smooth up to
    the Nyquist frequency, where a cliff would use up an autoregressive model's poles.
    """
    if new_sfreq > sfreq:
        raise ValueError(f"new_sfreq must be at most sfreq ({sfreq}), got {new_sfreq}")
    if new_sfreq == sfreq:
        return data
    return np.ascontiguousarray((_operator(data.shape[1], sfreq, new_sfreq) @ data.T).T)
