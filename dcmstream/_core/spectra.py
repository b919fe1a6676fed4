"""A pair's spectra, in the form in which people read them."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats


class Spectra(NamedTuple):
    """Rows are the powers of a and b, their coherence, and the phase of S_ab in degrees."""

    freqs: Floats
    measured: Floats  # (4 rows, n_freqs)
    fitted: Floats | None  # (4 hypotheses, 4 rows, n_freqs); NaN where nothing was fitted


def readable(spectra: Floats) -> Floats:
    """Turn rows of S_aa, S_bb, Re S_ab and Im S_ab into those of `Spectra`."""
    power_a, power_b, real, imaginary = np.moveaxis(spectra, -2, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        coherence = (real**2 + imaginary**2) / (power_a * power_b)
    phase = np.where(coherence > 1e-9, np.degrees(np.arctan2(imaginary, real)), np.nan)
    return np.stack([power_a, power_b, coherence, phase], axis=-2)
