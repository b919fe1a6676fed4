"""The probable links and the backgrounds as one vector autoregression of the sources.

s[t] = Σ_k A_k s[t - k] + e[t]
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal
from scipy.sparse import csgraph

from dcmstream._core.arrays import Bools, Complexes, Floats, Ints
from dcmstream._methods.connectivity.design import Design
from dcmstream._methods.connectivity.influence import learn_ridge, solve, squared_errors


class Dynamics(NamedTuple):
    lags: Floats  # A: (n_lags, n, n)
    covariance: Floats  # of e

    def polynomial(self, z: Complexes) -> Complexes:
        """Return I - Σ_k A_k z^-k: (len(z), n, n)."""
        powers = z[:, None] ** -np.arange(1, len(self.lags) + 1)
        return np.asarray(np.eye(len(self.covariance)) - np.tensordot(powers, self.lags, 1))

    def without(self, silenced: Ints) -> "Dynamics":
        kept = np.delete(np.arange(len(self.covariance)), silenced)
        return Dynamics(self.lags[:, kept[:, None], kept], self.covariance[np.ix_(kept, kept)])

    def poles(self) -> Complexes:
        """A loop's poles do not depend on the rest of the network, so each is solved alone."""
        n_loops, labels = csgraph.connected_components(self.lags.any(axis=0), connection="strong")
        poles = []
        for loop in range(n_loops):
            top = np.hstack(list(self.without(np.flatnonzero(labels != loop)).lags))
            companion = np.eye(top.shape[1], k=-len(top))
            companion[: len(top)] = top
            poles.append(linalg.eigvals(companion))
        return np.concatenate(poles)

    def shape_of(self, pole: complex) -> Floats:
        """Return each source's share in the power of a mode."""
        return np.asarray(abs(np.linalg.svd(self.polynomial(np.array([pole]))[0])[2][-1]) ** 2)

    def powers(self, cycles: Floats, choices: Sequence[Sequence[int]]) -> Floats:
        """Return each source's mean spectral density, with each choice of sources silenced.

        `cycles` are frequencies, a sample. Silencing S leaves s - H[:, S] H[S, S]⁻¹ s[S], where H
        is the transfer function. The result is (n_choices, n), and 0 for a silenced source.
        """
        transfer = np.linalg.inv(self.polynomial(np.exp(2j * np.pi * cycles)))
        spectra = transfer @ self.covariance @ transfer.conj().mT
        powers = []
        for choice in choices:
            off = np.array(choice, int)
            gain = transfer[:, :, off] @ np.linalg.inv(transfer[:, off[:, None], off])
            change = gain @ spectra[:, off[:, None], off] - 2 * spectra[:, :, off]
            powers.append((spectra.diagonal(0, 1, 2) + np.vecdot(gain, change)).real.mean(axis=0))
        return np.array(powers)

    def simulate(self, n_times: int, rng: np.random.Generator) -> Floats:
        """Start from rest, and return (n, n_times)."""
        n_lags, n = self.lags.shape[:2]
        noise = rng.multivariate_normal(np.zeros(n), self.covariance, n_times, method="eigh")
        data = np.vstack([np.zeros((n_lags, n)), noise])
        weights = np.hstack(list(self.lags[::-1]))
        for t in range(n_times):
            data[t + n_lags] += weights @ data[t : t + n_lags].ravel()
        return data[n_lags:].T


def _coefficients(design: Design, i: int, senders: Ints) -> Floats:
    (products,) = design.products(i, senders, np.array([0, design.n_samples]))
    return solve(products, learn_ridge(design, products))[0]


def fit_dynamics(design: Design, links: Bools) -> Dynamics:
    sources = design.sources
    basis = design.kernels.basis
    lags = np.zeros((len(basis) + design.order, design.n, design.n))
    residuals = np.empty((design.n, design.n_samples))
    for i, row in enumerate(links):
        senders = np.flatnonzero(row)
        coefficients = _coefficients(design, i, senders)
        residuals[i] = design.residuals(i, senders, coefficients)
        own, kernels = np.split(coefficients[1:], [design.order])
        lags[: design.order, i, i] = own
        for j, kernel in zip([i, *senders], kernels.reshape(-1, design.n_basis), strict=True):
            whitening = np.r_[1, -sources.coefficients[j]] / sources.noise[j]
            lags[:, i, j] += signal.convolve(basis @ kernel, whitening)
    return Dynamics(lags, np.cov(residuals))


def prediction_errors(seen: Design, unseen: Design, links: Bools) -> Floats:
    """Return each source's weighted squared errors in each unseen block: (n, n_blocks)."""
    errors = []
    for i, row in enumerate(links):
        senders = np.flatnonzero(row)
        products = unseen.products(i, senders, unseen.blocks())
        errors.append(squared_errors(products, _coefficients(seen, i, senders)))
    return np.array(errors)
