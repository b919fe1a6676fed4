"""Find mains interference in a window and subtract it."""

import numpy as np

from dcmstream._core.arrays import Floats

NOMINAL = (50.0, 60.0)
_TOLERANCE = 0.5  # Hz: the grid's error and the amplifier clock's together
_GRID_STEP = 0.02  # Hz
_FLANKS = np.concatenate([np.arange(-7.0, -1.9, 0.5), np.arange(2.0, 7.1, 0.5)])  # Hz from the line
_PROMINENCE = 25.0  # a line's power over the median of its flanks; noise seldom gets there
_DRIFT_DEGREE = 2  # of the polynomial that the fundamental's amplitude and phase may follow


def _power(tapered: Floats, sfreq: float, freqs: Floats) -> Floats:
    phase = 2 * np.pi * np.outer(np.arange(tapered.shape[1]) / sfreq, freqs)
    return np.asarray((tapered @ np.cos(phase)) ** 2 + (tapered @ np.sin(phase)) ** 2)


def find_mains(data: Floats, sfreq: float, known: float | None = None) -> Floats | None:
    """Return the exact frequency of the hum on each channel of `data`, or None if none hums.

    A line counts as hum unless its channel has a stronger one at half the frequency: a seizure's
    25 Hz rhythm has a harmonic at 50 Hz. Channels with too little hum to measure get the median of
    the others. With `known`, only the exact frequency is sought.
    """
    tapered = np.diff(data) * np.hanning(data.shape[1] - 1)
    offsets = np.arange(-_TOLERANCE, _TOLERANCE + _GRID_STEP / 2, _GRID_STEP)
    best, found = 0.0, None if known is None else np.full(len(data), known)
    for nominal in NOMINAL if known is None else (known,):
        line = _power(tapered, sfreq, nominal + offsets)
        floor = np.median(_power(tapered, sfreq, nominal + _FLANKS), axis=1)
        half = _power(tapered, sfreq, (nominal + offsets) / 2).max(axis=1)
        peak, exact = line.max(axis=1), nominal + offsets[line.argmax(axis=1)]
        humming = (peak > _PROMINENCE * floor) & (peak > half) & (floor > 0)
        strength = np.log(peak[humming] / floor[humming]).sum()
        if strength > best:
            best, found = strength, np.where(humming, exact, np.median(exact[humming]))
    return found


def remove_mains(data: Floats, sfreq: float, mains: Floats, highest: float) -> Floats:
    """Regress out each channel's hum, and its harmonics up to `highest` Hz, wherever they alias to.

    Unlike a notch filter this neither rings nor leaves a hole in the spectrum. The fit is made to
    second differences, so that slow waves a thousand times larger do not leak into it.
    """
    n_times = data.shape[1]
    envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), _DRIFT_DEGREE).T
    cleaned = data.copy()
    for freq in np.unique(mains):
        phase = 2 * np.pi * freq * np.arange(n_times) / sfreq
        regressors = np.concatenate(
            [
                wave(harmonic * phase) * (envelopes if harmonic == 1 else envelopes[:1])
                for harmonic in range(1, max(1, int(highest / freq)) + 1)
                for wave in (np.cos, np.sin)
            ]
        )
        projector = np.linalg.pinv(np.diff(regressors, 2), rcond=1e-6)
        cleaned[mains == freq] -= np.diff(data[mains == freq], 2) @ projector @ regressors
    return cleaned
