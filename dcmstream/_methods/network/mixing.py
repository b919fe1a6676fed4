"""Undo what the electrodes mix with no delay.

x = M s

Leakage, a shared reference and a bipolar montage are all parts of M. The sources' errors are
uncorrelated, so M is taken as the symmetric root of the correlation of the channels' errors. Of all
such mixtures, that leaves each source most like its own channel.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from dcmstream._core.arrays import Bools, Complexes, Floats, row_medians
from dcmstream._methods.network.background import Background, fit_background, whitening
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.network.reference import Reference

JOINED = 0.25  # the squared correlation of two channels that share one of two like contacts
_MOST_COMMON = 4
_TAIL = 128  # samples in which a filtered flow dies away


class Mixing(NamedTuple):
    unmixing: Floats  # from channels to sources: (n, n)
    common: Floats  # from channels to the signals that many of them share: (n_common, n)
    correlation: Floats  # of the channels' errors
    mixed: Bools  # the pairs that are unmixed
    joined: Bools  # those that share a contact
    reference: Reference | None

    def coupling(self) -> Floats:
        """Return the share of one source's power that is at stake in another: (n, n)."""
        footprint = self.unmixing / self.unmixing.diagonal()
        averaged = (2 / len(footprint)) ** 2 if self.reference else 0.0
        return np.asarray(np.maximum(abs(footprint * footprint.T), JOINED * self.joined) + averaged)


def real_products(left: Complexes, right: Complexes) -> Floats:
    """Return the real part of left @ right^H, for a quarter of its cost."""
    one, other = (np.ascontiguousarray(x).view(x.real.dtype) for x in (left, right))
    return np.asarray(one @ other.mT)


def _mixed(matrix: Floats, spectra: Complexes) -> Complexes:
    """Return matrix @ spectra, without making the matrix complex."""
    parts = np.ascontiguousarray(spectra).view(spectra.real.dtype)
    return np.asarray((matrix.astype(parts.dtype) @ parts).view(spectra.dtype))


def find_mixing(
    background: Background, joined: Bools, reference: Reference | None, priors: Priors
) -> Mixing:
    """Channels that are `joined` by a contact are known to mix. Any others have to show it."""
    n, n_times = background.errors.shape
    correlation = np.asarray(np.corrcoef(background.errors * np.sqrt(background.precision)))
    if reference:
        correlation -= reference.correlation()
    variances, modes = np.linalg.eigh(correlation)
    variances = variances.clip(0) + priors.sensor_noise
    root, inverse = ((modes * variances**power) @ modes.T for power in (-0.5, -1.0))
    partial = inverse**2 / np.outer(inverse.diagonal(), inverse.diagonal())
    chi = n_times * np.maximum(correlation**2, partial)
    kept = np.where(joined, 1.0, np.clip(1 - (priors.mixed**2 / chi.clip(1e-9)) ** 2, 0, 1))
    whiteness = np.sqrt(row_medians(background.precision)[:, 0])
    by_chance = (1 + np.sqrt(n / n_times)) ** 2  # the edge of Marchenko and Pastur's law
    common = modes.T[variances > priors.common * by_chance][-_MOST_COMMON:]
    return Mixing(
        root * kept * whiteness, common * whiteness, correlation, kept > 0, joined, reference
    )


def rotated(mixing: Mixing, data: Floats, sfreq: float, priors: Priors) -> Mixing:
    """Take one Newton step on Whittle's likelihood, in the angle between each two mixed sources.

    Any rotation leaves their errors uncorrelated, but only the true one leaves no cross-spectrum
    where the two differ in colour. The prior on an angle is as wide as the two are mixed.
    """
    background = fit_background(mixing.unmixing @ data, sfreq, priors)
    errors = background.errors * np.sqrt(background.precision)
    size = np.sqrt(row_medians(background.precision))
    response = whitening(background.coefficients, errors.shape[1])
    spectra = fft.rfft(errors, norm="ortho") / response
    inverse = abs(response) ** 2
    score = 2 * real_products(spectra * inverse, spectra)
    ratios = 2 * inverse @ abs(spectra.T) ** 2
    information = np.maximum(ratios + ratios.T - 2 * errors.shape[1], 0)
    footprint = mixing.unmixing / mixing.unmixing.diagonal()
    variance = abs(footprint * footprint.T)
    angles = (score - score.T) * variance / (1 + variance * information)
    return mixing._replace(unmixing=(np.eye(len(angles)) - angles) @ (size * mixing.unmixing))


def copies_of(
    flows: Floats, errors: Floats, weights: Floats, coefficients: Floats, mixing: Mixing
) -> Floats:
    """Return what the `flows` into the other sources add to each one's errors: (n, n_times).

    An average reference copies them in a known way. So does unmixing, if an input reaches only its
    own contact and does not leak as the background does. How far that holds is estimated.
    """
    n_times = flows.shape[1]
    own = mixing.unmixing.diagonal()
    n_fft = fft.next_fast_len(n_times + _TAIL, real=True)
    response = whitening(coefficients, n_fft).astype("c8")  # the flows are no more exact
    added = fft.rfft(flows.astype("f4"), n_fft) / response
    copies = np.zeros(response.shape, "c8")
    if mixing.reference:
        copies -= _mixed(mixing.unmixing, mixing.reference.from_others(added / own[:, None]))
        errors = errors - fft.irfft(response * copies, n_fft)[:, :n_times]
    footprint = mixing.unmixing / own - np.eye(len(own))
    left = fft.rfft((weights * errors).astype("f4"), n_fft)
    score = np.sum(footprint * real_products(left * response.conj(), added), axis=0)
    powers = weights.mean(axis=1, keepdims=True) * (abs(response) ** 2 @ abs(added.T) ** 2)
    prior = 2.0 * n_fft  # which holds the estimate to 1/2, give or take as much
    local = (score + prior / 2) / (np.sum(footprint**2 * powers, axis=0) + prior)
    copies += _mixed(footprint * local.clip(0, 1), added)
    return np.asarray(fft.irfft(response * copies, n_fft)[:, :n_times], float)
