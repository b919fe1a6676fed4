"""Keep what conditioning takes from a window, so that a page of EEG has no holes and hides nothing.

A fit does without each window's ends, its mean, its pulses and its flagged channels. A reader
cannot: a spike may lie on the join of two windows.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.messages.base import Restoration
from dcmstream._preprocessing.resample import PASSBAND, lost_seconds, resample

_FULL_SCALE = 32767
_ABSURD = 1e30  # a sample beyond this is missing, like one that is not a number
_ENVELOPE = 3  # polynomials that a sinusoid's amplitude follows, since its frequency is not exact


@functools.lru_cache(maxsize=8)
def _sinusoids(n_times: int, cycles: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Return the basis for these cycles a sample, and the weights that estimate its amplitudes.

    The estimate is tapered, so that slow waves do not leak into it.
    """
    phases = 2 * np.pi * np.outer(cycles, np.arange(n_times))
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), _ENVELOPE - 1).T
    basis = (np.vstack([np.cos(phases), np.sin(phases)])[:, None] * envelopes).reshape(-1, n_times)
    weighted = basis * np.hanning(n_times) ** 0.5
    return basis, np.linalg.lstsq(weighted @ basis.T, weighted, rcond=1e-9)[0]


def _without(data: Floats, sfreq: float, freqs: Sequence[float]) -> Floats:
    basis, weights = _sinusoids(data.shape[1], tuple(freq / sfreq for freq in freqs))
    return np.asarray(data - data @ weights.T @ basis)


def restoration(
    recorded: Floats,
    rates: tuple[float, float],
    n_kept: int,
    mains: float | None,
    channels: Sequence[str],
    flagged: Bools,
    artefacts: Sequence[Artefact],
) -> Restoration:
    """`recorded` is in the montage at the first rate, and `n_kept` were fitted at the second."""
    native, sfreq = rates
    known = abs(recorded) < _ABSURD
    data = np.where(known, recorded, 0.0)
    level = data.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    data = (data - level) * known
    highest = min(native / 2, (1 - PASSBAND) * sfreq)
    if mains and mains < highest:
        data = _without(data, native, np.arange(mains, highest, mains).tolist())
    whole = flagged.copy()
    for artefact in artefacts:
        carriers = np.isin(channels, artefact.channels)
        whole |= carriers & (artefact.kind == "pulse")
        if artefact.frequency:
            data[carriers] = _without(data[carriers], native, [artefact.frequency])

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
    return Restoration(
        n_before=n_before,
        n_after=n_times - middle.stop,
        mean=(level + mean).ravel().tolist(),
        whole=np.flatnonzero(whole).tolist(),
        step=step.ravel().tolist(),
        ends=np.delete(counts, middle, axis=1).tobytes(),
        middles=counts[whole, middle].tobytes(),
    )
