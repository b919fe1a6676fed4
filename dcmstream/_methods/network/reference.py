"""Take an average reference out, as far as that can be done.

x_i = s_i - r

The mean r is lost with the montage, and every channel then carries some of every other. If the
sources s are independent with spectra v_i(f), the best estimate of r weighs channel i by its share
of the precision 1 / v_i. A channel less that estimate from the *other* channels has errors that
their past cannot tell, so it is the one to predict. Expectation maximisation finds the spectra.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from dcmstream._core.arrays import Complexes, Floats

_AVERAGED = 0.15  # the sum of averaged channels, at most, over that of as many unrelated ones
_N_BANDS = 18
_KNEE = 0.06  # share of the Nyquist frequency, above which the bands widen in proportion
_ITERATIONS = 5


def _bands(n_freqs: int) -> Floats:
    """Return overlapping triangles that sum to one: (n_bands, n_freqs)."""
    place = np.log1p(np.linspace(0, 1, n_freqs) / _KNEE) / np.log1p(1 / _KNEE) * (_N_BANDS - 1)
    return np.asarray(np.maximum(1 - abs(place - np.arange(_N_BANDS)[:, None]), 0))


class Reference(NamedTuple):
    shares: Floats  # of each channel in the estimate of r: (n, n_bands)
    scale: Floats  # the unit of each channel: (n, 1)

    def from_others(self, spectra: Complexes | Floats) -> Complexes:
        """Return each channel's weighted mean of the others, from 0 Hz to the Nyquist frequency."""
        shares = self.shares @ _bands(spectra.shape[1])
        parts = shares * spectra * self.scale
        return np.asarray((parts.sum(axis=0) - parts) / (1 - shares) / self.scale)

    def targets(self, data: Floats) -> Floats:
        return np.asarray(data - fft.idct(self.from_others(fft.dct(data))))

    def senders(self, data: Floats) -> Floats:
        """Use one weight for all frequencies, since a filter would let the future in."""
        return np.asarray(data - self.shares.mean(axis=1) @ (data * self.scale) / self.scale)

    def correlation(self) -> Floats:
        """Return the correlation that the reference alone gives the errors of the targets."""
        bands = _bands(256)
        odds = np.sqrt(self.shares / (1 - self.shares)) @ bands
        return np.asarray(-odds @ odds.T / bands.shape[1] * (1 - np.eye(len(odds))))


def find_reference(data: Floats, scale: Floats) -> Reference | None:
    """Return None unless the channels, times `scale`, sum to nothing."""
    unit = scale[:, None] / scale.max()
    slopes = np.diff(data) * unit
    if len(data) < 3 or np.linalg.norm(slopes.sum(axis=0)) > _AVERAGED * np.linalg.norm(slopes):
        return None
    spectra = fft.dct(data * unit)
    bands = _bands(data.shape[1])
    spectra /= np.sqrt(ndimage.gaussian_filter1d(np.mean(spectra**2, axis=0), 3) + 1e-300)
    pooling = bands.T / bands.sum(axis=1)
    variances = spectra**2 @ pooling
    for _ in range(_ITERATIONS):
        precisions = 1 / (variances @ bands)
        doubt = 1 / precisions.sum(axis=0)
        variances = (
            (spectra - doubt * np.sum(spectra * precisions, axis=0)) ** 2 + doubt
        ) @ pooling
    return Reference(1 / variances / np.sum(1 / variances, axis=0), unit)
