"""Estimate cross-spectral densities with the sampling errors that Whittle's likelihood expects.

Each channel is prewhitened by its own autoregression, the periodogram is averaged in bins, and the
colour is put back at each bin's centre. Otherwise a narrow rhythm would leak into its neighbours,
and the few Fourier coefficients that carry it would count as many.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from dcmstream._core.arrays import Complexes, Floats, row_medians
from dcmstream._preprocessing.lowpass import fit_to_filter
from dcmstream._preprocessing.mains import NOMINAL

_NARROWEST = 1.0  # Hz, of a bin
_GROWTH = 0.05  # a bin's width over its frequency, where that is wider
_NEAR_MAINS = 1.5  # Hz
_LAGS = 1 / 16  # s that the autoregression spans
_SHARPEST = 0.2  # Hz, the least half-width of its peaks: a bin cannot show a narrower one
_RIDGE = 1e-13  # share of the variance
_TAPER = 0.125  # s at each end
_SMOOTHING = 0.04  # s, of the local variance
_BURST = 2.0  # local variance over the median, above which samples are weighted down
_LINE = 7.0  # likewise for a Fourier coefficient's power over the mean; noise gets there 0.1%
_DEPENDENT = 1e-6  # share of variance
_AT_ONCE = 4096  # frequencies, in a simulation


def power_of(density: Complexes) -> Floats:
    """Return (..., n, n_freqs), from (..., n_freqs, n, n)."""
    return np.asarray(density.diagonal(axis1=-2, axis2=-1).real.mT)


class CrossSpectra(NamedTuple):
    freqs: Floats  # (n_freqs,)
    density: Complexes  # (n_freqs, n, n): one-sided, the mean of z z^H
    counts: Floats  # (n_freqs,): the independent Fourier coefficients in that mean
    seconds: float

    def weighted(self, share: float) -> "CrossSpectra":
        return self._replace(counts=share * self.counts, seconds=share * self.seconds)


class Data(NamedTuple):
    regions: list[str]
    band: tuple[float, float]
    span: tuple[float, float]
    spectra: dict[str, CrossSpectra]  # of each condition


def prepare(
    regions: list[str], spectra: dict[str, CrossSpectra], span: tuple[float, float]
) -> Data:
    """Drop the bins that short segments or a low-pass filter have left empty."""
    used = np.all([each.counts > 0 for each in spectra.values()], axis=0)
    kept = {
        name: CrossSpectra(each.freqs[used], each.density[used], each.counts[used], each.seconds)
        for name, each in spectra.items()
    }
    freqs = next(iter(kept.values())).freqs
    return Data(regions, (float(freqs[0]), float(freqs[-1])), span, kept)


def are_dependent(data: Floats) -> bool:
    """Whether a channel is a sum of others, as under an average of only these channels."""
    steps = np.diff(data)
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    return bool(np.linalg.eigvalsh(steps @ steps.T)[0] < _DEPENDENT)


def frequency_bins(band: tuple[float, float], mains: str | float) -> Floats:
    """Return each bin's edges (n_freqs, 2). Hum, or the notch that removed it, is left out."""
    edges = [band[0]]
    while (edge := edges[-1] + max(_NARROWEST, _GROWTH * edges[-1])) < band[1] + 1e-6:
        edges.append(edge)
    bins = sliding_window_view(np.interp(edges, [band[0], edges[-1]], band), 2)
    hum = {"auto": NOMINAL, "off": ()}[mains] if isinstance(mains, str) else [mains]
    lines = np.outer(hum, np.arange(1, band[1] // 50 + 2)).ravel()
    near = (lines > bins[:, :1] - _NEAR_MAINS) & (lines < bins[:, 1:] + _NEAR_MAINS)
    return np.asarray(bins[~near.any(axis=1)])


def _whitened(data: Floats, sfreq: float) -> tuple[Floats, Floats, Floats]:
    """Return each channel's whitening filter and prediction errors, and each moment's weight.

    The channels of a set share the weights, so that the filters between them stay as they were.
    """
    centred = data - data.mean(axis=-1, keepdims=True)
    n_times = data.shape[-1] - round(_LAGS * sfreq)
    lagged = sliding_window_view(centred, n_times, axis=-1)[..., ::-1, :].copy()
    n_taps = lagged.shape[-2]
    weights = np.ones((len(data), 1, n_times))
    for _ in range(2):
        gram = lagged * weights[..., None, :] ** 2 @ lagged.mT
        gram += _RIDGE * gram[..., :1, :1] * np.eye(n_taps)
        filters = np.ones(gram.shape[:-1])
        filters[..., 1:] = -np.linalg.solve(gram[..., 1:, 1:], gram[..., 1:, :1])[..., 0]
        filters *= np.exp(-2 * np.pi * _SHARPEST / sfreq * np.arange(n_taps))
        errors = np.vecmat(filters, lagged)
        variance = ndimage.gaussian_filter1d(errors**2, _SMOOTHING * sfreq)
        excess = np.max(variance / row_medians(variance), axis=1, keepdims=True)
        weights = np.sqrt(_BURST / np.maximum(excess, _BURST))
    return filters, errors, weights


def measure(
    data: Floats, sfreq: float, band: tuple[float, float], mains: str | float
) -> CrossSpectra:
    """`data` (n_channels, n_times) is one unbroken segment. Bursts and lines are weighted down.

    `mains` is the setting. Bins above a steep low-pass filter are left empty.
    """
    seconds = data.shape[1] / sfreq
    bins = frequency_bins(band, mains)
    data, sfreq, passed = fit_to_filter(data, sfreq, band)
    (density,), (counts,) = measure_sets(data[None], sfreq, bins, passed[1])
    return CrossSpectra(bins.mean(axis=1), density, counts, seconds)


def measure_sets(data: Floats, sfreq: float, bins: Floats, fmax: float) -> tuple[Complexes, Floats]:
    """Return the density and counts of each set in `data` (n_sets, n_channels, n_times)."""
    filters, errors, weights = _whitened(data, sfreq)
    n_times = weights.shape[-1]
    from_end = np.minimum(np.arange(n_times), np.arange(n_times)[::-1]) + 0.5
    taper = weights * np.sin(np.pi / 2 * np.minimum(from_end / (_TAPER * sfreq), 1)) ** 2
    energy = np.sum(taper**2, axis=-1, keepdims=True)
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)
    members = (freqs >= bins[:, :1]) & (freqs < bins[:, 1:]) & (bins[:, 1:] <= fmax)
    inside = members.any(axis=0)
    z = np.fft.rfft(errors * taper)[..., inside] * np.sqrt(2 / sfreq / energy)
    power = abs(z) ** 2
    excess = np.log(2) * np.max(power / row_medians(power), axis=1, keepdims=True)
    z *= np.sqrt(_LINE / np.maximum(excess, _LINE))

    counts = members.sum(axis=1)
    means = members[:, inside].T / np.maximum(counts, 1)
    white = np.moveaxis((z[:, :, None] * z[:, None].conj()) @ means, -1, 1)
    lags = np.arange(filters.shape[-1])
    colour = 1 / (np.exp(-2j * np.pi / sfreq * np.outer(bins.mean(axis=1), lags)) @ filters.mT)
    efficiency = energy[:, 0] ** 2 / np.sum(taper**4, axis=-1) / n_times
    return white * colour[..., None] * colour[..., None, :].conj(), efficiency * counts


def misfit(errors: Floats, counts: Floats, axis: int | tuple[int, ...]) -> Floats:
    """Return the root mean square of the errors in log power, beyond sampling's.

    The log of a mean of ν coefficients' power has the bias ψ(ν) - ln ν and variance ψ'(ν).
    """
    excess = (errors - special.digamma(counts) + np.log(counts)) ** 2 - special.polygamma(1, counts)
    return np.asarray(
        np.sqrt(np.average(excess, axis, np.broadcast_to(counts, errors.shape)).clip(0))
    )


def pool(segments: Sequence[CrossSpectra]) -> CrossSpectra:
    """Average at the segments' mean level, so that a loud one counts only by its length."""
    counts = np.array([each.counts for each in segments])
    densities = np.array([each.density for each in segments])
    seconds = [each.seconds for each in segments]
    total = counts.sum(axis=0)
    in_all = counts.all(axis=0)
    log_power = np.log(power_of(densities[:, in_all])).mean(axis=1)
    levels = np.average(log_power, axis=1, weights=total[in_all])
    scales = np.exp(np.average(levels, weights=seconds) - levels)
    shares = scales[:, None] * counts / np.where(total > 0, total, 1.0)
    density = np.einsum("sf,sfij->fij", shares, densities)
    return CrossSpectra(segments[0].freqs, density, total, sum(seconds))


def draw(
    density: Callable[[Floats], Complexes], n_times: int, sfreq: float, rng: np.random.Generator
) -> Floats:
    """Return Gaussian signals (n, n_times) that have a cross-spectral density, and a mean of 0."""
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)[1:]
    parts = np.array_split(freqs, len(freqs) // _AT_ONCE + 1)
    roots = np.concatenate([np.linalg.cholesky(density(part)) for part in parts])
    noise = rng.normal(size=(*roots.shape[:2], 2)) @ [1, 1j]
    z = np.matvec(roots, noise) * np.sqrt(n_times * sfreq) / 2
    return np.fft.irfft(np.pad(z.T, [(0, 0), (1, 0)]), n_times)
