"""The conditioned samples behind a result, packed small enough to publish and store."""

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.messages.base import Signal


def unpack_signal(signal: Signal) -> Floats:
    """Return (n_channels, n_times) in the recording's unit."""
    counts = np.frombuffer(signal.samples, "<i2").reshape(len(signal.channels), -1)
    return np.asarray(counts * np.array(signal.step)[:, None])
