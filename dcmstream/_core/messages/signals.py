"""The conditioned samples behind a result, packed small enough to publish and store."""

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.messages.base import Signal

ABSENT = -32768  # the count of a sample that was not a number


def _counts(samples: bytes, n_rows: int) -> Floats:
    counts = np.frombuffer(samples, "<i2").reshape(n_rows, -1)
    return np.where(counts == ABSENT, np.nan, counts)


def unpack_signal(signal: Signal) -> Floats:
    """Return (n_channels, n_times) in the recording's unit."""
    counts = _counts(signal.samples, len(signal.channels))
    return np.asarray(counts * np.array(signal.step)[:, None])


def cleaned_signal(signal: Signal) -> Floats:
    """Return the whole window (n_channels, n_times) as it was fitted, and NaN where it was not."""
    middle = unpack_signal(signal)
    middle[~middle.any(axis=1)] = np.nan
    if kept := signal.restoration:
        middle += np.array(kept.mean)[:, None]
        ends = kept.n_before, kept.n_after
    else:
        lost = max(round((signal.t_end - signal.t_start) * signal.sfreq) - middle.shape[1], 0)
        ends = lost // 2, lost - lost // 2
    return np.pad(middle, ((0, 0), ends), constant_values=np.nan)


def restore_signal(signal: Signal) -> Floats:
    """Return the whole window (n_channels, n_times) as recorded, as far as the run kept that."""
    if (kept := signal.restoration) is None:
        return cleaned_signal(signal)
    middle = unpack_signal(signal)
    step = np.array(kept.step)[:, None]
    ends = _counts(kept.ends, len(middle)) * step
    if kept.whole:
        middle[kept.whole] = _counts(kept.middles, len(kept.whole)) * step[kept.whole]
    whole = np.hstack([ends[:, : kept.n_before], middle, ends[:, kept.n_before :]])
    return np.asarray(whole + np.array(kept.mean)[:, None])
