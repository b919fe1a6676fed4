"""Keep what conditioning takes from a window, so that a page of EEG has no holes and hides nothing.

A fit does without each window's ends, its mean, its artefacts and its flagged channels. A reader
cannot: a spike may lie on the join of two windows.
"""

import math

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.messages.base import Restoration
from dcmstream._core.messages.signals import ABSENT
from dcmstream._preprocessing.resample import lost_seconds, resample

_FULL_SCALE = 32767
_ABSURD = 1e30  # a sample beyond this is missing, like one that is not a number


def restoration(
    recorded: Floats, rates: tuple[float, float], n_kept: int, whole: Bools
) -> Restoration:
    """`recorded` is in the montage at the first rate, and `n_kept` were fitted at the second.

    `whole` tells the channels whose fitted samples are not the recorded ones.
    """
    native, sfreq = rates
    known = abs(recorded) < _ABSURD
    data = np.where(known, recorded, 0.0)
    level = data.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    data = (data - level) * known

    # Padding by a whole number of new samples keeps them in step with those that were fitted.
    n_before = math.floor(lost_seconds(native, sfreq) * sfreq)
    n_times = max(round(data.shape[1] * sfreq / native), n_before + n_kept)
    if sfreq < native:
        padding = round(n_before * native / sfreq), math.ceil((n_before + 6) * native / sfreq)
        data = np.pad(data, ((0, 0), padding), "reflect", reflect_type="odd")
        data = resample(data, native, sfreq)[:, :n_times]
    middle = slice(n_before, n_before + n_kept)
    mean = data[:, middle].mean(axis=1, keepdims=True)
    data = data - mean
    step = abs(data).max(axis=1, keepdims=True) / _FULL_SCALE
    counts = np.round(data / np.where(step > 0, step, 1.0)).astype("<i2")
    nearest = (np.arange(n_times) * native / sfreq).round().astype(int)
    counts[~known.take(nearest, axis=1, mode="clip")] = ABSENT
    return Restoration(
        n_before=n_before,
        n_after=n_times - middle.stop,
        mean=(level + mean).ravel().tolist(),
        whole=np.flatnonzero(whole).tolist(),
        step=step.ravel().tolist(),
        ends=np.delete(counts, middle, axis=1).tobytes(),
        middles=counts[whole, middle].tobytes(),
        as_recorded=True,
    )
