"""The size of each weighed link at each frequency.

    influence_ij(f) = ln(1 + |b_ij(f)|² S_j(f) / σ_i²)

S_j is the spectrum of the source's errors within the span. A target's kernels b are fitted
together, under Gaussian priors whose variances are learnt by MacKay's updates.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from dcmstream._core.arrays import Floats
from dcmstream._methods.connectivity.design import Design
from dcmstream._methods.connectivity.links import Weighed, loaded

_UPDATES = 8
_LEVEL = 0.95


class Spectra(NamedTuple):
    """Matrices are to row from column. A link that was not weighed has no upper bound or delay."""

    influence: Floats  # (n_outputs, n, n)
    lower: Floats
    upper: Floats
    delay: Floats  # seconds: (n, n)


def solve(products: Floats, ridge: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and the sum of squared errors, for any stack of products."""
    gram = loaded(products[..., :-1, :-1]) + np.diag(ridge)
    coefficients = np.asarray(np.linalg.solve(gram, products[..., :-1, -1:])[..., 0], float)
    return coefficients, squared_errors(products, coefficients)


def squared_errors(products: Floats, coefficients: Floats) -> Floats:
    both = np.concatenate([coefficients, -np.ones((*coefficients.shape[:-1], 1))], axis=-1)
    return np.asarray(np.vecdot((products @ both[..., None])[..., 0], both))


def learn_ridge(design: Design, products: Floats) -> Floats:
    """Return the noise's variance over each coefficient's prior variance; 0 for a target's own."""
    priors = design.sources.priors
    own = design.n_own
    ridge = np.zeros(len(products) - 1)
    if len(ridge) == own:
        return ridge
    root = np.linalg.cholesky(loaded(products))[own:, own:]
    products = root @ root.T
    information = products.diagonal()[:-1]
    penalty = information * design.n_basis / (priors.size * design.n_samples)

    def local(values: Floats) -> Floats:
        kernels = values.reshape(-1, design.n_basis)
        return np.asarray(ndimage.gaussian_filter1d(kernels, priors.smoothness).ravel())

    for _ in range(_UPDATES):
        covariance = np.linalg.inv(products[:-1, :-1] + np.diag(penalty))
        mean = covariance @ products[:-1, -1]
        determined = 1 - penalty * covariance.diagonal()
        noise = squared_errors(products, mean) / max(design.n_samples - own - determined.sum(), 1)
        penalty = noise * local(determined.clip(0)) / local(mean**2 + 1e-300)
        penalty = penalty.clip(1e-9 * information, 1e3 * information)
    ridge[own:] = penalty
    return ridge


def influence(design: Design, products: Floats, ridge: Floats, freqs: Floats) -> Floats:
    """Turn `products` (n_fits, size, size) into (n_fits, n_senders, n_outputs).

    Each output is the mean over a row of `freqs`.
    """
    basis = design.kernels.basis
    coefficients, noise = solve(products, ridge)
    kernels = coefficients[:, design.n_own :].reshape(len(products), -1, design.n_basis)
    angles = 2 * np.pi * np.outer(np.arange(len(basis)), freqs) / design.sources.rates.sfreq
    gain = (kernels @ (basis.T @ np.cos(angles))) ** 2 + (kernels @ (basis.T @ np.sin(angles))) ** 2

    # The first basis functions are single lags, so their products give Bartlett's spectrum.
    lags = np.arange(design.kernels.n_single - 1)
    rows = design.n_own + design.n_basis * np.arange(kernels.shape[1])[:, None] + lags
    covariance = products[:, rows[:, :, None], rows[:, None]].reshape(*kernels.shape[:2], -1)
    power = covariance @ np.cos(angles[abs(lags[:, None] - lags).ravel()]) / len(lags)
    nats = np.log1p(gain * power.clip(0) / noise[:, None, None])
    return np.asarray(nats.reshape(*kernels.shape[:2], *freqs.shape).mean(axis=-1))


def _delays(design: Design, coefficients: Floats) -> Floats:
    taps = abs(coefficients[design.n_own :].reshape(-1, design.n_basis) @ design.kernels.basis.T)
    begun = taps >= design.sources.priors.onset * taps.max(axis=1, keepdims=True)
    return np.asarray((1 + begun.argmax(axis=1)) / design.sources.rates.sfreq)


def spectra(found: Weighed, freqs: Floats) -> Spectra:
    """The interval is a jackknife over blocks of trials, for the root of the influence."""
    design = found.design
    n = found.design.n
    shape = (len(freqs), *found.evidence.shape)
    size = np.zeros(shape)
    margin = np.full(shape, np.nan)
    delay = np.full(shape[1:], np.nan)
    for i, blocks in found.products.items():
        senders = found.senders[i]
        total = blocks.sum(axis=0)
        ridge = learn_ridge(design, total)
        roots = np.sqrt(influence(design, np.vstack([total[None], total - blocks]), ridge, freqs))
        error = roots[1:].std(axis=0) * np.sqrt(len(blocks) - 1)
        size[:, i, senders] = roots[0].T
        margin[:, i, senders] = stats.t.ppf((1 + _LEVEL) / 2, len(blocks) - 1) * error.T
        delay[i, senders] = _delays(design, solve(total, ridge)[0])
    size = size[..., :n]
    margin = margin[..., :n]
    return Spectra(size**2, np.fmax(size - margin, 0) ** 2, (size + margin) ** 2, delay[:, :n])
