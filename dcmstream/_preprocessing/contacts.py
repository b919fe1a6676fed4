"""Find the contacts that have come loose, or that carry far more noise than brain.

Such a contact is much louder than its peers at the top of the band, and what it records is seen by
no other contact. A seizure is loud too, but it is rhythmic, and its neighbours share it. A spike
is soon over.

It has three times the others' amplitude and, at the top of the band, ten times the power of the
loudest, and it jumps or hisses for a fifth of the window or more. A contact whose hum comes and
goes is noisy too, if what cannot be removed has ten times the power that the loudest others have
within 8 Hz of the mains.
"""

import numpy as np
from scipy import ndimage

from dcmstream._core.arrays import Bools, Floats, row_medians

_FEWEST = 4  # contacts, for there to be peers
_LOUD = 10.0  # times the power, in the band `_HIGH`, of the loudest peers
_PEERS = 0.85  # the quantile that those are, so that a few contacts may be loose together
_LARGE = 3.0  # times the peers' median deviation
_UNLIKE = 3.0  # robust deviations of the peers' log power, which is wide if their gains differ
_LOW, _HIGH = (0.01, 0.12), (0.35, 0.8)  # shares of the Nyquist frequency
_ROUGH = 25.0  # times the peers' median power of the second difference
_LASTING = 0.2  # the share of the window for which it must be so, which two spikes do not fill
_SHARED = 0.6  # correlation of slopes with another contact
_RHYTHMIC = 0.45  # autocorrelation, a period or more later
_JUMPY = 6.0  # kurtosis of the slope
_HISSING = 10.0  # times louder at the top of the band than at its foot, against the peers


def _is_rhythmic(samples: Floats) -> bool:
    """Whether the waveform, or the pattern of its jumps, returns after first falling away."""
    for series in (samples, np.convolve(abs(np.diff(samples)), np.ones(5), "valid")):
        power = abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
        echo = np.fft.irfft(power)[: len(series) // 2]
        if (echo[np.cumsum(echo < 0) > 0] > _RHYTHMIC * echo[0]).any():
            return True
    return False


def find_noisy(data: Floats) -> Bools:
    """Judge usable contacts (n_contacts, n_times), as recorded but at the rate of the analysis."""
    noisy = np.zeros(len(data), bool)
    if len(data) < _FEWEST:
        return noisy
    slopes = np.diff(data)
    power = abs(np.fft.rfft(slopes * np.hanning(slopes.shape[1]))) ** 2 + 1e-300
    bands = (
        slice(*np.round(np.multiply(band, power.shape[1])).astype(int)) for band in (_LOW, _HIGH)
    )
    low, high = (np.log(row_medians(power[:, band])[:, 0]) for band in bands)  # which skips lines
    low = low - np.median(low)
    high = high - np.median(high)
    loud = high > np.quantile(high, _PEERS, method="lower") + np.log(_LOUD)
    loud &= high > _UNLIKE * np.median(abs(high)) / 0.6745
    loud &= data.std(axis=1) > _LARGE * np.median(data.std(axis=1))
    if not loud.any():
        return noisy
    rough = ndimage.uniform_filter1d(np.diff(slopes) ** 2, data.shape[1] // 16)
    loud &= (rough > _ROUGH * np.median(rough)).mean(axis=1) > _LASTING
    slopes -= slopes.mean(axis=1, keepdims=True)
    slopes /= slopes.std(axis=1, keepdims=True)
    for k in np.flatnonzero(loud):
        shared = np.delete(abs(slopes @ slopes[k]), k).max() / slopes.shape[1] > _SHARED
        # A contact that merely has a higher gain is neither.
        odd = np.mean(slopes[k] ** 4) > _JUMPY or high[k] - low[k] > np.log(_HISSING)
        noisy[k] = odd and not shared and not _is_rhythmic(data[k])
    return noisy
