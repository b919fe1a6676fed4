"""Each target's regression on its own past and on its sources' errors, as sums of products.

The products of any trials add up. So a fit to some of them, as for a permutation or an interval,
needs no further pass over the samples, and memory does not grow with the number of links.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._core.arrays import Floats, Ints, Singles
from dcmstream._methods.connectivity.segment import Segment
from dcmstream._methods.connectivity.sources import Sources
from dcmstream._methods.network.background import past_of, precision, regress
from dcmstream._methods.network.kernels import make_kernels

_BLOCKS = 20
_FEWEST_TRIALS = 8


def lead(order: int, n_times: int) -> int:
    """Return how many samples at a trial's start have too little past to be predicted."""
    return int(np.clip(n_times // 4, order, 3 * order))


class Design:
    """A target's rows are `n_own` for itself, `n_basis` for each sender, and last its present."""

    def __init__(self, segment: Segment, sources: Sources) -> None:
        priors = sources.priors.network
        self.sources = sources
        self.kernels = make_kernels(sources.rates.nominal, priors)
        self.n_trials, self.n = segment.data.shape[:2]
        self.order = order = sources.coefficients.shape[1]
        n_lags, self.n_basis = self.kernels.basis.shape
        self.n_own = order + 1 + self.n_basis
        first = max(segment.first, lead(order, segment.data.shape[2]))
        start = max(first - order - n_lags, 0)
        self.length = segment.last - first
        self.n_samples = self.n_trials * self.length

        signals = sources.senders @ (segment.data[..., start : segment.last] - sources.mean)
        self._signals = signals[..., -self.length - order :].swapaxes(0, 1)
        self._errors = np.zeros((len(sources.senders), self.n_trials, n_lags + self.length), "f4")
        for j, coefficients in enumerate(sources.coefficients):
            errors = np.convolve(signals[:, j].ravel(), np.r_[1, -coefficients])[:-order]
            errors = errors.reshape(self.n_trials, -1)[:, order:]
            self._errors[j, :, -errors.shape[1] :] = errors / sources.noise[j]

        self.errors = np.empty((self.n, self.n_samples))  # given its own past, within the span
        for i in range(self.n):
            past, present = np.split(self._own(i), [-1])
            self.errors[i] = regress(past_of(past[None]), present, np.ones(present.shape))[1]
        self.weights = precision(self.errors, sources.rates.nominal, priors)

    def _own(self, i: int) -> Floats:
        """Return a constant, the last samples with the latest first, and the present."""
        rows = np.ones((self.order + 2, self.n_trials, self.length))
        lags = sliding_window_view(self._signals[i], self.length, axis=1).swapaxes(0, 1)
        rows[1:-1] = lags[-2::-1]
        rows[-1] = lags[-1]
        return rows.reshape(len(rows), -1)

    def filtered(self, j: int) -> Singles:
        """Return a sender's errors through each basis function: (n_basis, n_samples)."""
        lags = sliding_window_view(self._errors[j, :, :-1], self.length, axis=1).swapaxes(0, 1)
        return np.asarray(self.kernels.basis[::-1].T.copy() @ lags.reshape(len(lags), -1))

    def rows(self, i: int, senders: Ints) -> list[Floats | Singles]:
        """A target's own errors lengthen its memory, or else its targets would stand in for it."""
        own = self._own(i)
        return [own[:-1], self.filtered(i), *map(self.filtered, senders), own[-1:]]

    def trials(self) -> Ints:
        """Return the edges of the trials, among the samples."""
        return np.arange(self.n_trials + 1) * self.length

    def blocks(self) -> Ints:
        """Return the edges of a few blocks, which are whole trials if there are enough."""
        if self.n_trials < _FEWEST_TRIALS:
            return np.linspace(0, self.n_samples, _BLOCKS + 1).astype(int)
        edges = np.linspace(0, self.n_trials, min(self.n_trials, _BLOCKS) + 1)
        return np.asarray(edges.round().astype(int) * self.length)

    def residuals(self, i: int, senders: Ints, coefficients: Floats) -> Floats:
        return np.asarray(np.r_[-coefficients, 1] @ np.vstack(self.rows(i, senders)))

    def products(self, i: int, senders: Ints, edges: Ints) -> Floats:
        """Return the rows' weighted products between each two edges: (n_parts, size, size)."""
        rows = self.rows(i, senders)
        scale = np.sqrt(self.weights[i])
        products = []
        for start, stop in itertools.pairwise(edges):
            part = np.vstack([each[:, start:stop] for each in rows], dtype=float)
            part *= scale[start:stop]
            products.append(part @ part.T)
        return np.array(products)
