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

from dcmstream._core.arrays import Complexes, Floats, Ints, Singles
from dcmstream._core.bands import BANDS
from dcmstream._methods.network.background import gaussian
from dcmstream._methods.network.links import Space
from dcmstream._methods.network.priors import Priors

N_FFT = 256  # enough for a kernel's reach at the highest rate
_RESONANCES = np.array([4, 7, 10, 13, 17, 21, 26, 32, 39, 47, 57.0])  # Hz
_NARROWEST, _QUALITY = 5.0, 4.0  # a resonance's width in Hz, and its frequency over its width
_ONSET = 0.012  # s before a resonance starts
_EVENT = 0.1  # s that a spike or a like event lasts
_N_BRIEF = 4  # families: a fast or a slow synapse, by either route


class Kernels(NamedTuple):
    basis: Singles  # orthonormal: (n_lags, n_basis)
    synapses: Singles  # from a filter's taps to its kernels: (n_lags, n_synapses * n_basis)
    resonances: Singles  # (n_resonances, n_basis)
    n_single: int  # basis functions that are one lag each
    planes: Ints  # the two of a link's `shapes` that span each: (n_planes, 2)
    family: Ints  # of each subspace: four families of synapses, the resonances, and the whole


@functools.lru_cache(maxsize=16)
def make_kernels(sfreq: float, priors: Priors) -> Kernels:
    n_delays = max(round(priors.max_delay * sfreq) - 1, 1)
    n_lags = max(round(priors.reach * sfreq), n_delays + 8)
    knots = [float(lag) for lag in range(1, n_delays + 4)]
    while knots[-1] < n_lags:
        knots.append(knots[-1] + max(1.5, priors.widening * knots[-1]))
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
    brief = np.arange(_N_BRIEF * (n_delays + 1)).reshape(_N_BRIEF, -1)
    first = np.append(brief[:, :-1], brief.size + 2 * np.arange(len(ringing)))
    return Kernels(
        basis=basis.astype("f4"),
        synapses=synapses.astype("f4").reshape(n_lags, -1),
        resonances=resonances.astype("f4").reshape(-1, basis.shape[1]),
        n_single=n_delays + 3,
        planes=np.column_stack([first, first + 1]),
        family=np.repeat(np.arange(_N_BRIEF + 2), [*_N_BRIEF * [n_delays], len(ringing), 1]),
    )


def make_space(sfreq: float, n_times: int, priors: Priors, pooled: bool = False) -> Space:
    """If `pooled`, the columns of the signals are a square root of `n_times` samples' products."""
    kernels = make_kernels(sfreq, priors)
    rank = np.append(np.full(len(kernels.planes), 2), kernels.basis.shape[1])
    kappa = np.array(priors.sizes)[:, None] * n_times / rank
    return Space(
        planes=kernels.planes,
        family=kernels.family,
        shrinkage=0.5 * kappa / (1 + kappa),
        occam=0.5 * rank * np.log1p(kappa),
        n_times=n_times,
        spike=gaussian(priors.spike * sfreq),
        event=0 if pooled else round(_EVENT * sfreq),
    )


def filtered(kernels: Kernels, errors: Floats) -> Singles:
    """Return z: (n, n_basis, n_times)."""
    n_lags, n_basis = kernels.basis.shape
    n, n_times = errors.shape
    padded = np.zeros((n, n_lags + n_times), "f4")
    padded[:, n_lags:] = errors / (errors.std(axis=1, keepdims=True) + 1e-300)
    backwards = kernels.basis[::-1].T.copy()
    z = np.empty((n, n_basis, n_times), "f4")
    for past, out in zip(sliding_window_view(padded[:, :-1], n_times, axis=1), z, strict=True):
        np.matmul(backwards, past.copy(), out=out)  # one at a time, to stay in the cache
    return z


def shapes(kernels: Kernels, routes: Complexes) -> Singles:
    """Return the kernels that span each link's planes: (n_links, n_shapes, n_basis).

    `routes` (n_links, 2, n_freqs) lead from a source's errors to its target's.
    """
    n_lags, n_basis = kernels.basis.shape
    taps = fft.irfft(routes.astype("c8", copy=False), N_FFT)[..., :n_lags].reshape(-1, n_lags)
    brief = (taps @ kernels.synapses).reshape(len(routes), -1, n_basis)
    narrow = np.broadcast_to(kernels.resonances, (len(routes), *kernels.resonances.shape))
    return np.concatenate([brief, narrow], axis=1)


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


def family_prior(priors: Priors) -> Floats:
    brief = (1 - priors.narrow - priors.free) / _N_BRIEF
    return np.array([*_N_BRIEF * [brief], priors.narrow, priors.free])


@functools.lru_cache(maxsize=16)
def white_planes(sfreq: float, priors: Priors) -> Singles:
    """Return orthonormal axes of the planes between white signals: (2 n_planes, n_basis)."""
    kernels = make_kernels(sfreq, priors)
    spanning = shapes(kernels, np.ones((1, 2, N_FFT // 2 + 1), complex))[0, kernels.planes]
    distinct = spanning[kernels.family[:-1] >= _N_BRIEF // 2]  # as the two routes are then one
    axes = np.linalg.qr(distinct.mT)[0].transpose(2, 0, 1)
    return np.ascontiguousarray(axes.reshape(-1, axes.shape[2]), "f4")
