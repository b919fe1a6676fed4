"""The conditioned samples behind a result, packed small enough to publish and store."""

import numpy as np

from dcmstream._arrays import Floats
from dcmstream._conditioning.conditioner import Window
from dcmstream._results.messages import Signal

_FULL_SCALE = 32767


def pack_signal(window: Window) -> Signal:
    peaks = np.maximum(abs(window.data).max(axis=1), 1.0)
    counts = np.round(window.data * (_FULL_SCALE / peaks)[:, None]).astype("<i2")
    return Signal(
        t_start=window.t_start,
        t_end=window.t_end,
        sfreq=window.sfreq,
        band=window.band,
        channels=list(window.channels),
        step=(window.scale * peaks / _FULL_SCALE).tolist(),
        samples=counts.tobytes(),
    )


def unpack_signal(signal: Signal) -> Floats:
    """Return (n_channels, n_times) in the recording's unit."""
    counts = np.frombuffer(signal.samples, "<i2").reshape(len(signal.channels), -1)
    return np.asarray(counts * np.array(signal.step)[:, None])
