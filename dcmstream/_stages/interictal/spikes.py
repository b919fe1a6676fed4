"""Find spikes by their envelope (Janca et al. 2015, Brain Topogr. 28), and which came first.

The envelope of the background is taken as log-normal, with the mean m and variance v of its
logarithm over the last few seconds. A spike is a peak above

    threshold (median + mode) = threshold (exp(m) + exp(m - v)).

The paper's band reaches 60 Hz and has a notch. This one ends below either mains, so nothing rings.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from dcmstream._core.arrays import Complexes, Floats, Ints

RATE = 128  # Hz, of the envelope


class Criteria(NamedTuple):
    threshold: float
    rise: tuple[float, float] = (6.0, 14.0)  # Hz, over which the filter opens
    fall: tuple[float, float] = (37.0, 48.0)  # and closes
    memory: int = 5  # s of background
    polyspike: float = 0.12  # s, within which peaks make one spike
    doubt: float = 10.0  # s for which a contact is passed over, once it has seemed loose
    spread: float = 0.05  # s from one channel's spike to the next's, within a discharge
    together: float = 0.008  # s, within which neither is earlier


def ramp(values: Floats, start: float, stop: float) -> Floats:
    """Rise from 0 to 1 as half a cosine."""
    return np.asarray(np.sin(np.pi / 2 * ((values - start) / (stop - start)).clip(0, 1)) ** 2)


def log_envelope(spectra: Complexes, freqs: Floats, n_times: int, criteria: Criteria) -> Floats:
    """Return the logarithm of the band's envelope, (n_channels, n_times), up to a constant."""
    gain = ramp(freqs, *criteria.rise) * (1 - ramp(freqs, *criteria.fall))
    analytic = fft.ifft(spectra * gain.astype(np.float32), n_times)
    return np.asarray(np.log(np.maximum(abs(analytic), np.finfo(np.float32).tiny)), float)


def log_threshold(mean: Floats, variance: Floats, criteria: Criteria) -> Floats:
    return np.asarray(np.log(criteria.threshold) + mean + np.logaddexp(0, -variance))


def find_peaks(
    logs: Floats, thresholds: Floats, within: slice, criteria: Criteria
) -> tuple[Ints, Floats]:
    """Return each spike's channel, and its seconds from the start of `logs`, to under a sample.

    A polyspike is timed by its first peak of at least half the height of those around it.
    """
    suspects = np.flatnonzero(logs[:, within].max(axis=1) > thresholds)
    logs = logs[suspects]
    reach = round(criteria.polyspike * RATE)
    highest = ndimage.maximum_filter1d(logs, 2 * reach + 1)
    least = np.maximum(thresholds[suspects, None], highest - np.log(2))
    peaks = (logs == ndimage.maximum_filter1d(logs, 3)) & (logs > least)
    recent = ndimage.maximum_filter1d(np.roll(peaks, 1, axis=1), reach, origin=(reach - 1) // 2)
    rows, samples = np.nonzero((peaks & ~recent)[:, within])
    samples = samples + within.start
    before, peak, later = (logs[rows, samples + step] for step in (-1, 0, 1))
    vertex = (later - before) / (2 * (2 * peak - before - later) + 1e-12)
    return suspects[rows], (samples + vertex) / RATE


def leads(channels: Ints, times: Floats, criteria: Criteria) -> tuple[Ints, Ints]:
    """Return the channel of each spike that led a travelling discharge, and of each that followed.

    A discharge that reaches all its channels at once may be one source seen from afar.
    """
    order = np.argsort(times, kind="stable")
    channels = channels[order]
    times = times[order]
    begins = np.diff(times, prepend=-np.inf) > criteria.spread
    discharge = begins.cumsum() - 1
    late = times - times[begins][discharge] > criteria.together
    return channels[~late & np.isin(discharge, discharge[late])], channels[late]
