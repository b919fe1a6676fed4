"""The shapes that a link may have, and the evidence for it.

A link adds Σ_k b_k z_k[t] to its target's errors, where z_k is the source's own errors through the
k-th of some basis functions. They are single lags at first, and widen with the lag. A priori, b
lies in one of many planes, or else anywhere:

- a fast or slow synapse at any delay, which enters the target's dynamics or adds to its signal;
- a resonance at any frequency and with any phase, which starts abruptly or builds up.

With g the score of b at zero and H its information, a subspace B of r dimensions has

    χ² = g' B (B' H B)^-1 B' g        ln BF = χ² κ / (2 + 2κ) - r ln(1 + κ) / 2

for a Zellner prior of size κ. The link's Bayes factor is the mean over subspaces and sizes.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dcmstream._core.arrays import Complexes, Floats, Singles
from dcmstream._core.bands import BANDS
from dcmstream._methods.network.priors import Priors

N_FFT = 256  # enough for a kernel's reach at the highest rate
_WIDENING = 0.2  # a basis function's width over its lag
_RESONANCES = np.array([4, 7, 10, 13, 17, 21, 26, 32, 39, 47, 57.0])  # Hz
_NARROWEST, _QUALITY = 5.0, 4.0  # a resonance's width in Hz, and its frequency over its width
_ONSET = 0.012  # s before a resonance starts


class Kernels(NamedTuple):
    basis: Singles  # orthonormal: (n_lags, n_basis)
    synapses: Singles  # from a filter's taps to its kernels: (n_lags, 2, n_delays + 1, n_basis)
    resonances: Singles  # (n_resonances, 2, n_basis)
    n_single: int  # basis functions that are one lag each
    counts: tuple[int, ...]  # subspaces in each family: four of synapses, resonances, and all


@functools.lru_cache(maxsize=16)
def make_kernels(sfreq: float, priors: Priors) -> Kernels:
    n_delays = max(round(priors.max_delay * sfreq) - 1, 1)
    n_lags = max(round(priors.reach * sfreq), n_delays + 8)
    knots = [float(lag) for lag in range(1, n_delays + 4)]
    while knots[-1] < n_lags:
        knots.append(knots[-1] + max(1.5, _WIDENING * knots[-1]))
    lags = np.arange(1, n_lags + 1)
    hats = np.array([np.interp(lags, knots, row) for row in np.eye(len(knots))[:-1]]).T
    left, _, right = np.linalg.svd(hats, full_matrices=False)
    basis = left @ right

    late = lags - np.arange(1, n_delays + 2)[:, None] - np.arange(n_lags)[:, None, None]
    slow = (late + 1).clip(0) * np.exp(-late.clip(0) / (priors.time_constant * sfreq))
    synapses = np.stack([late == 0, slow], axis=1) @ basis

    freqs = _RESONANCES[: np.searchsorted(_RESONANCES, 0.4 * sfreq), None]
    t = (lags / sfreq - _ONSET).clip(0)
    decay = np.pi * np.maximum(_NARROWEST, freqs / _QUALITY)
    abrupt = -np.expm1(-t / priors.time_constant) * np.exp(-decay * t)
    gradual = t**2 * np.exp(-1.5 * decay * t)
    ringing = np.vstack([each * np.exp(2j * np.pi * freqs * t) for each in (abrupt, gradual)])
    resonances = np.stack([ringing.real, ringing.imag], axis=1) @ basis
    counts = (*4 * [n_delays], len(ringing), 1)
    return Kernels(
        basis.astype("f4"), synapses.astype("f4"), resonances.astype("f4"), n_delays + 3, counts
    )


def filtered(kernels: Kernels, errors: Floats) -> Singles:
    """Return z: (n, n_basis, n_times)."""
    n_lags = len(kernels.basis)
    padded = np.pad(errors / (errors.std(axis=1, keepdims=True) + 1e-300), ((0, 0), (n_lags, 0)))
    past = sliding_window_view(padded[:, :-1].astype("f4"), errors.shape[1], axis=1)
    return np.asarray(kernels.basis[::-1].T.copy() @ past.copy())


def planes(kernels: Kernels, routes: Complexes, information: Singles) -> Singles:
    """Return two axes of unit information for each plane: (n_links, 2, n_planes, n_basis).

    `routes` (n_links, n_routes, n_freqs) lead from a source's errors to its target's.
    """
    n, (n_lags, n_basis) = len(routes), kernels.basis.shape
    taps = fft.irfft(routes, N_FFT)[..., :n_lags].astype("f4").reshape(-1, n_lags)
    brief = taps @ kernels.synapses.reshape(n_lags, -1)
    brief = brief.reshape(n, -1, *kernels.synapses.shape[2:])
    narrow = np.broadcast_to(kernels.resonances, (n, *kernels.resonances.shape))
    first = np.concatenate([brief[:, :, :-1].reshape(n, -1, n_basis), narrow[:, :, 0]], axis=1)
    second = np.concatenate([brief[:, :, 1:].reshape(n, -1, n_basis), narrow[:, :, 1]], axis=1)
    first /= np.sqrt(np.vecdot(first @ information, first))[..., None]
    second -= np.vecdot(first @ information, second)[..., None] * first
    second /= np.sqrt(np.vecdot(second @ information, second) + 1e-20)[..., None]
    return np.stack([first, second], axis=1)


def band_influence(taps: Singles, share: Floats, sfreq: float) -> Floats:
    """Return the mean of ln(1 + |b(f)|² / σ²) in each band: (n_links, n_bands).

    A band is cut off at the Nyquist frequency, and is 0 if it lies beyond.
    """
    power = abs(fft.rfft(taps, N_FFT)) ** 2 / (np.vecdot(taps, taps)[:, None] + 1e-20)
    freqs = fft.rfftfreq(N_FFT, 1 / sfreq)[:, None]
    low, high = np.transpose([*BANDS.values()])
    inside = (low <= freqs) & (freqs <= high)
    nats = np.log1p(power * (share / (1 - share))[:, None])
    return np.asarray(nats @ inside / inside.sum(axis=0).clip(1))


def family_prior(kernels: Kernels, priors: Priors) -> Floats:
    brief = (1 - priors.narrow - priors.free) / (len(kernels.counts) - 2)
    return np.array([*(len(kernels.counts) - 2) * [brief], priors.narrow, priors.free])


def bayes_factors(
    kernels: Kernels, chi: Singles, families: Floats, n_times: int, priors: Priors
) -> tuple[Floats, Singles]:
    """Return each link's log Bayes factor, and the posterior of its subspaces.

    `chi` is (n_links, n_subspaces), and `families` the prior (n_links, n_families).
    """
    rank = np.append(np.full(chi.shape[1] - 1, 2), kernels.basis.shape[1])
    kappa = np.array(priors.sizes)[:, None, None] * n_times / rank
    logs = chi * (0.5 * kappa / (1 + kappa)).astype("f4")
    logs -= (0.5 * rank * np.log1p(kappa)).astype("f4")
    top = logs.max(axis=0).max(axis=1, keepdims=True)
    odds = np.exp(np.maximum(logs - top, -40)).mean(axis=0)
    odds *= np.repeat(families / kernels.counts, kernels.counts, axis=1)
    total = odds.sum(axis=1, keepdims=True)
    return (top + np.log(total))[:, 0].astype(float), odds / total


def screen(kernels: Kernels, scores: Singles, n_times: int, priors: Priors) -> Singles:
    """Return rough log Bayes factors from `scores` (n_links, n_basis) of unit information."""
    white = np.ones((1, 1, N_FFT // 2 + 1), complex)
    first, second = planes(kernels, white, np.eye(scores.shape[1], dtype="f4"))[0]
    kappa = float(np.sqrt(priors.sizes[0] * priors.sizes[1])) * n_times / 2
    logs = ((first @ scores.T) ** 2 + (second @ scores.T) ** 2) * (0.5 * kappa / (1 + kappa))
    top = logs.max(axis=0)
    return np.asarray(top + np.log(np.exp(np.maximum(logs - top, -40)).mean(axis=0) / (1 + kappa)))
