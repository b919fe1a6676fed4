"""What band power cannot tell of a second of samples: spike-and-wave, blinks and splices."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._core.arrays import Bools, Complexes, Floats

_RATE = 64  # samples of an envelope in a frame
_ORDER = 6  # of the autoregression that predicts across a splice


class Waveforms(NamedTuple):
    spike_band: tuple[float, float] = (12.0, 40.0)  # Hz
    period: tuple[float, float] = (0.22, 0.43)  # s from one spike to the next
    between: tuple[float, float] = (0.08, 0.16)  # s, at which a faster rhythm would repeat too
    periodic: float = 0.25  # the envelope's autocorrelation at the first, less that at the second
    blink_peak: float = 4.5  # Hz, the fastest blinking
    blink_band: float = 24.0  # Hz, up to which a blink has power
    frontal: float = 2.0  # times the median channel's power, and as near to the runner-up's
    jump: float = 6.0  # times the largest prediction error of the time before
    before: float = 0.15  # s


def is_spike_and_wave(data: Floats, sfreq: float, shapes: Waveforms) -> bool:
    """Whether most of the channels spike together, about three times a second."""
    slopes = np.diff(data)
    freqs = np.fft.rfftfreq(slopes.shape[1], 1 / sfreq)
    band = (shapes.spike_band[0] <= freqs) & (freqs <= shapes.spike_band[1])
    envelopes = abs(np.fft.ifft(np.fft.rfft(slopes)[:, band], _RATE))
    typical = np.median(envelopes / (envelopes.mean(axis=1, keepdims=True) + 1e-300), axis=0)
    typical -= typical.mean()
    echo = np.correlate(typical, typical, "full")[_RATE - 1 :]
    at_period, between = (
        echo[round(least * _RATE) : round(most * _RATE) + 1].max()
        for least, most in (shapes.period, shapes.between)
    )
    return bool(at_period - max(between, 0.0) > shapes.periodic * echo[0])


def has_splice(data: Floats, sfreq: float, shapes: Waveforms) -> bool:
    """Whether most channels jump at one sample, without warning, and each by its own amount."""
    slopes = np.diff(data - data.mean(axis=0))
    slopes /= slopes.std(axis=1, keepdims=True) + 1e-300
    lagged = sliding_window_view(slopes, _ORDER + 1, axis=1).reshape(-1, _ORDER + 1)
    taps = np.linalg.inv(lagged.T @ lagged + 1e-9 * len(lagged) * np.eye(_ORDER + 1))[-1]
    errors = np.median(abs(lagged @ taps).reshape(len(data), -1), axis=0)
    n_before = round(shapes.before * sfreq)
    earlier = sliding_window_view(errors[:-1], n_before).max(axis=1)
    return bool((errors[n_before:] > shapes.jump * earlier).any())


def without_blinks(spectra: Complexes, freqs: Floats, eyes: Bools, shapes: Waveforms) -> Complexes:
    """Regress the mean of the `eyes` out of every channel, if it is slow and larger than they."""
    reach = (freqs > 1) & (freqs < shapes.blink_band)
    part = spectra[:, reach]
    blink = part[eyes].mean(axis=0)
    power = np.sort((abs(part) ** 2).sum(axis=1))
    size = np.vdot(blink, blink).real
    usual = np.median(power)
    frontal = size > max(shapes.frontal * usual, power[-2] / shapes.frontal)
    if not (frontal and freqs[reach][abs(blink).argmax()] < shapes.blink_peak):
        return spectra
    cleaned = spectra.copy()
    cleaned[:, reach] -= np.outer((part @ blink.conj()).real / (size + usual), blink)
    return cleaned
