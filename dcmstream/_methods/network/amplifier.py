"""Undo what the amplifier does to time: a low-pass filter, and a skew between its boards."""

import numpy as np
from scipy import fft

from dcmstream._core.arrays import Floats
from dcmstream._methods.network.background import Background, whitening
from dcmstream._methods.network.mixing import real_products
from dcmstream._preprocessing.lowpass import filter_edge
from dcmstream._preprocessing.resample import PASSBAND, resample

_FASTEST = 256.0  # Hz
_SKEWS = np.linspace(-2.0, 2.0, 65)  # samples
_MOST_SKEW = 1.25
_ALIKE, _MOST = 0.4, 0.8  # how near to its board's skew a channel lies, and the share that must
_CLEAR = 16.0  # χ² of a correlation with the reference, and of its gain from a shift


def within_band(data: Floats, sfreq: float, fmax: float) -> tuple[Floats, float]:
    """Lower the rate until the band fills it.

    Whitening would blow up what a filter left of the rest, and smear every delay.
    """
    edge = filter_edge(data, sfreq)
    wanted = float(round(min(fmax / PASSBAND, 2 * edge, _FASTEST)))
    return (data, sfreq) if wanted > 0.9 * sfreq else (resample(data, sfreq, wanted), wanted)


def find_skews(background: Background) -> Floats:
    """Return the samples by which each channel is late with the reference that most share."""
    errors = background.errors * np.sqrt(background.precision)
    n, n_times = errors.shape
    response = whitening(background.coefficients, n_times)
    spectra = fft.rfft(errors) * response.conj() / abs(response)  # whitened with no phase
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)
    advance = np.exp(2j * np.pi * np.outer(_SKEWS, fft.rfftfreq(n_times)))
    rows = np.arange(n)
    whole = advance[np.isin(_SKEWS, (-1, 0, 1)), None]
    shared = np.sum(real_products((spectra * whole).astype("c8"), spectra.astype("c8")) ** 2, 0)
    common = spectra[np.argmax(shared.sum(axis=1) - shared.diagonal())][None]
    for _ in range(2):
        common = common / (np.linalg.norm(common, axis=1, keepdims=True) + 1e-300)
        correlation = real_products(spectra * common.conj(), advance.conj())
        best = abs(correlation).argmax(axis=1)
        peak = correlation[rows, best]
        carries = (n_times * peak**2 > _CLEAR) & (abs(_SKEWS[best]) < _SKEWS[-1])
        aligned = spectra * advance[best] * (carries * peak.clip(-0.7, 0.7))[:, None]
        common = aligned.sum(axis=0) - aligned
    if carries.sum() < max(3, n / 2):
        return np.zeros(n)
    usual = int(np.quantile(best[carries], 0.5, method="lower"))
    skews = _SKEWS[best] - _SKEWS[usual]
    gain = n_times * np.log((1 - correlation[:, usual] ** 2 + 1e-9) / (1 - peak**2 + 1e-9))
    clear = carries & (gain > _CLEAR) & (abs(skews) <= _MOST_SKEW)
    skew = float(np.median(skews[clear])) if clear.any() else 0.0
    board, others = (carries & (abs(skews - each) < _ALIKE * abs(skew)) for each in (skew, 0.0))
    boards = min(board.sum(), others.sum()) > 1 and np.sum(board | others) >= _MOST * carries.sum()
    return np.asarray(skew * board * (boards and clear[board].mean() >= 0.5))


def advanced(data: Floats, skews: Floats) -> Floats:
    """Move each channel earlier by its `skews`, in samples."""
    mirrored = np.hstack([data, data[:, ::-1]])
    turn = np.exp(2j * np.pi * np.outer(skews, fft.rfftfreq(mirrored.shape[1])))
    return np.asarray(fft.irfft(fft.rfft(mirrored) * turn)[:, : data.shape[1]])
