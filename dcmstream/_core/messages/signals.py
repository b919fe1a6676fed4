"""The conditioned samples behind a result, packed small enough to publish and store."""

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.messages.base import Signal


def _counts(samples: bytes, n_rows: int) -> Floats:
    return np.frombuffer(samples, "<i2").reshape(n_rows, -1).astype(float)


def unpack_signal(signal: Signal) -> Floats:
    """Return (n_channels, n_times) in the recording's unit."""
    counts = _counts(signal.samples, len(signal.channels))
    return np.asarray(counts * np.array(signal.step)[:, None])


def restore_signal(signal: Signal) -> Floats:
    """Return the whole window (n_channels, n_times) with its artefacts, but without hum.

    With no restoration, as in an older run, what conditioning took away is NaN.
    """
    middle, kept = unpack_signal(signal), signal.restoration
    if kept is None:
        lost = max(round((signal.t_end - signal.t_start) * signal.sfreq) - middle.shape[1], 0)
        middle[~middle.any(axis=1)] = np.nan
        return np.pad(middle, ((0, 0), (lost // 2, lost - lost // 2)), constant_values=np.nan)
    step = np.array(kept.step)[:, None]
    ends = _counts(kept.ends, len(middle)) * step
    if kept.whole:
        middle[kept.whole] = _counts(kept.middles, len(kept.whole)) * step[kept.whole]
    whole = np.hstack([ends[:, : kept.n_before], middle, ends[:, kept.n_before :]])
    return np.asarray(whole + np.array(kept.mean)[:, None])
