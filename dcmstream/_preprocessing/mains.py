"""Find mains interference in a window and subtract it."""

import functools

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._preprocessing.sinusoids import fit_steady, subtract_where_present
from dcmstream._registry import Config

NOMINAL = (50.0, 60.0)
_LINE = 2.5  # Hz from the mains or a harmonic, within which a bin is hum
_TOLERANCE = 0.5  # Hz: the grid's error and the amplifier clock's together
_GRID_STEP = 0.02  # Hz
_FLANKS = np.concatenate([np.arange(-7.0, -1.9, 0.5), np.arange(2.0, 7.1, 0.5)])  # Hz from the line
_PROMINENCE = 25.0  # a line's power over the median of its flanks; noise seldom gets there
_DRIFT_DEGREE = 2  # of the polynomial that the fundamental's amplitude and phase may follow
_SKIRT = 8.0  # Hz on each side, over which hum that comes and goes is spread
_WANDER = 2.0  # Hz, by which its frequency then seems to stray, on average
_SWAMPED = 10.0  # times the power that the loudest other contacts have there
_AT_ONCE = 16  # channels, whose waves stay in the cache
_PEERS = 0.85  # the quantile that those are, so that a few contacts may be loose together


def possible_mains(config: Config, stated: float | None = None) -> tuple[float, ...]:
    """A rhythm is not seen while it passes through these, so one is better than both."""
    known = stated if isinstance(config.mains, str) else float(config.mains)
    return (known,) if known and known in NOMINAL else NOMINAL


def near_mains(freqs: Floats, mains: tuple[float, ...]) -> Bools:
    """Return which frequencies are those of hum, or of its harmonics."""
    multiples = np.maximum(np.round(freqs[:, None] / mains), 1)
    return np.asarray((abs(freqs[:, None] - multiples * mains) <= _LINE).any(axis=1))


@functools.lru_cache(maxsize=16)
def _waves(n_times: int, sfreq: float, freqs: tuple[float, ...]) -> Floats:
    phase = 2 * np.pi * np.outer(np.arange(n_times) / sfreq, freqs)
    return np.array([np.cos(phase), np.sin(phase)])


def _power(tapered: Floats, sfreq: float, freqs: Floats) -> Floats:
    cosine, sine = tapered @ _waves(tapered.shape[1], sfreq, tuple(freqs.tolist()))
    return np.asarray(cosine**2 + sine**2)


def find_mains(data: Floats, sfreq: float, known: float | None = None) -> Floats | None:
    """Return the exact frequency of the hum on each channel of `data`, or None if none hums.

    A line counts as hum unless its channel has a stronger one at half the frequency: a seizure's
    25 Hz rhythm has a harmonic at 50 Hz. Channels with too little hum to measure get the median of
    the others. With `known`, only the exact frequency is sought.
    """
    tapered = np.diff(data) * np.hanning(data.shape[1] - 1)
    offsets = np.arange(-_TOLERANCE, _TOLERANCE + _GRID_STEP / 2, _GRID_STEP)
    best = 0.0
    found = None if known is None else np.full(len(data), known)
    for nominal in NOMINAL if known is None else (known,):
        line = _power(tapered, sfreq, nominal + offsets)
        floor = np.median(_power(tapered, sfreq, nominal + _FLANKS), axis=1)
        half = _power(tapered, sfreq, (nominal + offsets) / 2).max(axis=1)
        peak = line.max(axis=1)
        exact = nominal + offsets[line.argmax(axis=1)]
        humming = (peak > _PROMINENCE * floor) & (peak > half) & (floor > 0)
        strength = np.log(peak[humming] / floor[humming]).sum()
        if strength > best:
            best = strength
            found = np.where(humming, exact, np.median(exact[humming]))
    return found


def remove_mains(data: Floats, sfreq: float, mains: Floats, highest: float) -> Floats:
    """Regress out each channel's hum, and its harmonics up to `highest` Hz, wherever they alias to.

    Unlike a notch filter this neither rings nor leaves a hole in the spectrum.
    """
    n_times = data.shape[1]
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), _DRIFT_DEGREE).T
    freqs, which = np.unique(mains, return_inverse=True)
    harmonics = np.arange(1, max(1, int(highest / freqs[0])) + 1)[:, None]
    multiples = freqs[:, None, None] * harmonics
    turns = np.exp(2j * np.pi * multiples * np.arange(n_times) / sfreq)
    turns *= (multiples <= highest) | (harmonics == 1)
    turns = np.concatenate([turns[:, :1] * envelopes, turns[:, 1:]], axis=1)
    waves = np.concatenate([turns.real, turns.imag], axis=1)
    steady = np.empty(data.shape)
    for first in range(0, len(data), _AT_ONCE):
        rows = slice(first, first + _AT_ONCE)
        steady[rows] = fit_steady(data[rows], sfreq, waves[which[rows]], 2)
    return subtract_where_present(data, sfreq, steady, freqs[0])


def _spectra(data: Floats) -> Floats:
    return np.asarray(abs(np.fft.rfft(np.diff(data), data.shape[1])) ** 2 + 1e-300)


def _wander(data: Floats, sfreq: float, nominal: float) -> Floats:
    """Return how far the instantaneous frequency near `nominal` lies from it, weighted by power."""
    offsets = np.fft.fftfreq(data.shape[1], 1 / sfreq) - nominal
    band = np.fft.fft(np.diff(data), data.shape[1]) * (abs(offsets) <= _SKIRT)
    wave = np.fft.ifft(band)
    turning = (wave.conj() * np.fft.ifft(band * offsets)).real
    return np.asarray(abs(turning).sum(axis=1) / (abs(wave) ** 2).sum(axis=1))


def find_swamped(data: Floats, sfreq: float, known: float | None = None) -> Bools:
    """Return the contacts whose hum is too unsteady to remove, and far above the others' signal.

    A loose contact picks up hum that swells and fades. Unlike a rhythm, it keeps its frequency.
    """
    swamped = np.zeros(len(data), bool)
    freqs = np.fft.rfftfreq(data.shape[1], 1 / sfreq)
    spectra = _spectra(data)
    for nominal in NOMINAL if known is None else (known,):
        if nominal + _SKIRT > sfreq / 2:
            continue
        near = abs(freqs - nominal) <= _SKIRT
        power = spectra[:, near].sum(axis=1)
        limit = _SWAMPED * np.quantile(power, _PEERS, method="lower")
        suspects = (power > limit) & (power > spectra.sum(axis=1) / 2)
        suspects[suspects] = _wander(data[suspects], sfreq, nominal) < _WANDER
        if suspects.any() and (exact := find_mains(data[suspects], sfreq, nominal)) is not None:
            left = remove_mains(data[suspects], sfreq, exact, nominal)
            swamped[suspects] = _spectra(left)[:, near].sum(axis=1) > limit
    return swamped
