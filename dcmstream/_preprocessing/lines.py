"""Find narrow lines other than the mains in a window, and subtract them.

A machine keeps its frequency and amplitude, so one sinusoid takes its whole peak away. A rhythm of
the brain wanders, and leaves a skirt. A channel's main rhythm and its harmonics always stay.

A line stands 30 times above the spectrum around it. Where brain rhythms are likely, 300 times is
needed: below 14 Hz, and below 45 Hz unless a quarter of the channels have it.
"""

import numpy as np
from scipy import ndimage

from dcmstream._core.arrays import Bools, Floats
from dcmstream._preprocessing.sinusoids import fit_steady, subtract_where_present

_PADDING = 8
_LOWEST = 4.0  # Hz
_FLOOR = 14.0  # Hz, over which a spectrum's median is its floor
_PROMINENCE = 30.0  # a line's power over that floor
# The brain has steady rhythms of its own, up to `_FASTEST`. There a line must stand out further,
# unless it lies above `_SPINDLES` and is widespread.
_SPINDLES = 14.0
_FASTEST = 45.0
_AMONG_RHYTHMS = 300.0
_WIDESPREAD = 0.25  # share of the channels, and at least three
_NEAR = 1.5  # Hz on each side, in which a skirt is sought
_SKIRT = 5.0  # mean power left there, over the floor; or else
_PURITY = 1e-3  # that power over the line's own
_HARMONICS = 8
_MOST_TRIED = 24


def _line(data: Floats, sfreq: float, freq: float, degree: int) -> Floats:
    """Fit a sinusoid whose amplitude and phase follow a polynomial."""
    n_times = data.shape[1]
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), degree).T
    phase = 2 * np.pi * freq * np.arange(n_times) / sfreq
    waves = np.vstack([np.cos(phase) * envelopes, np.sin(phase) * envelopes], dtype=np.float64)
    return fit_steady(data, sfreq, waves, 1, np.hanning(n_times + 1)[1:-1] ** 0.5)


def _power(data: Floats, n_fft: int) -> Floats:
    tapered = np.diff(data) * np.hanning(data.shape[1] - 1)
    return np.asarray(abs(np.fft.rfft(tapered, n_fft)) ** 2)


def _floor(power: Floats, step: float) -> Floats:
    reach = round(_FLOOR / step / 2)
    padded = np.pad(power, ((0, 0), (reach, reach)), "reflect")
    median = ndimage.median_filter(padded.ravel(), 2 * reach + 1)  # far quicker in one dimension
    return np.asarray(median.reshape(padded.shape)[:, reach:-reach] / np.log(2) + 1e-300)


def _exact(data: Floats, sfreq: float, freq: float, floor: Floats) -> float:
    """Return the frequency near `freq` at which the channels peak, together."""
    n_fft = _PADDING * data.shape[1]
    score = (_power(data, n_fft) / floor[:, None]).sum(axis=0)
    centre = round(freq * n_fft / sfreq)
    low = max(centre - _PADDING, 1)
    peak = low + int(score[low : min(centre + _PADDING, len(score) - 1)].argmax())
    left, top, right = np.log(score[peak - 1 : peak + 2])
    shift = np.clip(0.5 * (left - right) / min(left - 2 * top + right, -1e-12), -1, 1)
    return float((peak + shift) * sfreq / n_fft)


def _own_rhythm(power: Floats, floor: Floats, freqs: Floats, freq: float) -> Bools:
    """Tell the channels on which `freq` is the main rhythm, or one of its harmonics."""
    plain = (
        1e-300 + power[:, 1:] / np.sin(0.5 * np.pi * freqs[1:] / freqs[-1]) ** 2
    )  # not differenced
    rows = np.arange(len(power))
    peaks = 1 + plain.argmax(axis=1)
    main = freqs[peaks]
    sharp = power[rows, peaks] > _PROMINENCE / 3 * floor[rows, peaks]
    share = (plain * (abs(freqs[1:] - main[:, None]) <= _NEAR)).sum(axis=1) / plain.sum(axis=1)
    order = np.maximum(np.round(freq / main), 1)
    fits = (abs(freq - order * main) <= order * freqs[1]) & (order <= _HARMONICS)
    return np.asarray(fits & sharp & (main < _FASTEST) & (share > 0.5))


def remove_lines(
    data: Floats, sfreq: float, spared: tuple[float, ...] = ()
) -> tuple[Floats, list[tuple[float, Bools]]]:
    """Return `data` (n_channels, n_times) without its lines, and each one's frequency and channels.

    A line must show on two channels, since one that is not shared can pass for no link. Those
    at the frequencies `spared` are left alone.
    """
    n_times = data.shape[1]
    found = list[tuple[float, Bools]]()
    freqs = np.asarray(np.fft.rfftfreq(n_times, 1 / sfreq), float)
    power = _power(data, n_times)
    floor = _floor(power, freqs[1])
    many = np.count_nonzero(power > _PROMINENCE * floor, axis=0) >= max(_WIDESPREAD * len(data), 3)
    plain = (freqs >= _FASTEST) | (many & (freqs >= _SPINDLES))
    least = np.where(plain, _PROMINENCE, _AMONG_RHYTHMS)
    untried = (freqs >= _LOWEST) & (freqs < sfreq / 2 - 1)
    for freq in spared:
        untried &= abs(freqs - freq) > _NEAR
    for _ in range(_MOST_TRIED):
        standing = power / floor * untried
        shared = np.count_nonzero(standing > least, axis=0) > 1
        if not shared.any():
            break
        peak = int((shared * np.log1p(standing).sum(axis=0)).argmax())
        untried &= abs(freqs - freqs[peak]) > 2.5 * freqs[1]
        carriers = standing[:, peak] > least[peak]
        freq = _exact(data[carriers], sfreq, freqs[peak], floor[carriers, peak])
        drift = int(freq > _FASTEST)
        near = abs(freqs - freq) <= _NEAR
        line = _line(data[carriers], sfreq, freq, drift)
        left = _power(data[carriers] - line, n_times)[:, near].mean(axis=1)
        pure = left < np.maximum(_SKIRT * floor[carriers, peak], _PURITY * power[carriers, peak])
        pure &= ~_own_rhythm(power[carriers], floor[carriers], freqs, freq)
        if pure.sum() > 1 and pure.mean() > 0.5:
            line = _line(data, sfreq, freq, 0)
            line[carriers] = _line(data[carriers], sfreq, freq, 1 + drift)
            data = subtract_where_present(data, sfreq, line, freq)
            found.append((freq, carriers))
            power = _power(data, n_times)
    return data, found
