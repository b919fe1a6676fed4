"""Whittle's likelihood of BOLD signals, with the neural activity integrated out.

    S(ω) = Σ_aliases H G σ² G^H H^H + diag(λ² + ρ² Σ_aliases |h̄|²)        G = (iω - A)^-1

H is diagonal and holds each region's response, λ² is scanner noise, and ρ² is slow noise with the
colour of the mean response h̄, which also takes up the Balloon's distortion. Activity between the
scans counts, which a filter on the sampled activity cannot express.

θ is A, and then for all regions in turn ln σ², ln λ², ln ρ² and each weight of the response basis.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._core.jit import kernel, lean
from dcmstream._inference.scoring import Local, Outside
from dcmstream._inference.sparsity import LARGE
from dcmstream._methods.sparse.dynamics import is_allowed
from dcmstream._methods.sparse.hemodynamics import N_COMPONENTS, response_basis

Singles = NDArray[np.float32]

_TAPER = 0.15  # share of the record
_RESOLUTION = 0.004  # Hz; neighbouring bins are averaged up to this width
# Each frequency costs the cube of the regions, so a large network has fewer, and fewer still
# for the information.
_FEW_FREQS = 24
_FEW_INFORMATION_FREQS = 8
# Added to the data's spectrum and the model's. Where the response passes less than this share of
# the variance, the Balloon's distortion outweighs the activity and would be fitted as links.
_FLOOR = 0.003
_ROUNDING = 2e-7


class _Grams(NamedTuple):
    """Every dS is Σ_m c[m, p] U[m, u_p] V[m, v_p]^H plus its conjugate transpose, over aliases m.

    V is [H G σ² G^H, H G, I], and U is the last two of those. The last axis of each array holds the
    real parts of its terms, then the imaginary. A term is a frequency, a first alias and a second.
    """

    products: Singles  # V^H P V: (column, column, 2 n_terms)
    exchanged: Singles  # V^H P U, with the two aliases exchanged
    first: Singles  # c at the first alias: (parameter, 2 n_terms)
    second: Singles


@lean
def _entry(grams: _Grams, u: Ints, v: Ints, p: int, q: int) -> float:
    """Return Σ_f tr(P dS_p P dS_q) / 2."""
    products = grams.products
    shift = len(grams.products) // 3
    a = products[v[p], shift + u[q]]
    b = grams.exchanged[v[q], u[p]]
    right = products[v[p], v[q]]
    left = products[shift + u[p], shift + u[q]]
    c = grams.first[p]
    d = grams.second[q]
    n = len(a) // 2
    total = np.float32(0.0)
    for t in range(n):
        s = n + t
        ab_re = a[t] * b[t] - a[s] * b[s]
        ab_im = a[t] * b[s] + a[s] * b[t]
        rl_re = right[t] * left[t] + right[s] * left[s]
        rl_im = right[s] * left[t] - right[t] * left[s]
        real = (ab_re + rl_re) * d[t] - (ab_im - rl_im) * d[s]
        imag = (ab_im + rl_im) * d[t] + (ab_re - rl_re) * d[s]
        total += c[t] * real - c[s] * imag
    return float(total)


@kernel
def _information(grams: _Grams, u: Ints, v: Ints, rows: Ints, columns: Ints, out: Floats) -> None:
    """`columns` has a row for each of `rows`, and ends at the first that is negative."""
    for i in range(len(rows)):
        for j in range(columns.shape[1]):
            if columns[i, j] < 0:
                break
            out[i, j] = _entry(grams, u, v, rows[i], columns[i, j])


def _split(values: Complexes) -> Singles:
    """Put the first axis last, with its real parts before its imaginary ones."""
    both = np.concatenate([values.real, values.imag], dtype=np.float32)
    return np.ascontiguousarray(np.moveaxis(both, 0, -1))


class _Prediction(NamedTuple):
    """Arrays are (n_freqs, 2 aliases, ...) unless they say otherwise."""

    response: Complexes  # the diagonal of H
    resolvent: Complexes  # G
    neural: Complexes  # G σ² G^H
    noises: Floats  # (n_freqs, 2, n): the white and the slow noise
    spectrum: Complexes  # (n_freqs, n, n)
    precision: Complexes  # P, its inverse
    energy: float


def _groups(n_bins: int, n_groups: int) -> Ints:
    """Return edges, which lie closer at the low end, where a slow mode makes a spectrum steep."""
    return np.unique(np.round(n_bins * np.linspace(0, 1, n_groups + 1) ** 1.3)).astype(int)


class BoldSpectrum:
    def __init__(
        self, data: Floats, tr: float, band: tuple[float, float], n_informing: int = 20
    ) -> None:
        """`data` is (n_times, n), and `band` is in Hz.

        The information is summed over `n_informing` frequencies at most.
        """
        n_times, self._n = data.shape
        taper = signal.windows.tukey(n_times, _TAPER)
        cycles = np.fft.rfftfreq(n_times)
        kept = (cycles > 0) & (cycles < 0.5) & (cycles >= band[0] * tr) & (cycles <= band[1] * tr)
        tapered = taper[:, None] * signal.detrend(data, axis=0)
        fourier = np.fft.rfft(tapered, axis=0)[kept] / np.sqrt(taper @ taper)
        self.n_bins = len(fourier)
        first = np.arange(0, self.n_bins, max(1, int(_RESOLUTION * n_times * tr)))
        self._n_informing = _FEW_INFORMATION_FREQS if self._n > LARGE else n_informing
        if self._n > LARGE and len(first) > _FEW_FREQS:
            first = _groups(self.n_bins, _FEW_FREQS)[:-1]
        self._latest: tuple[bytes, _Prediction] | None = None
        n = self._n
        each = np.arange(self._n)
        self._u = np.concatenate([each.repeat(n), each, np.tile(n + each, 2 + N_COMPONENTS)])
        self._v = np.concatenate(
            [np.tile(each, n), n + each, np.tile(2 * n + each, 2), np.tile(each, N_COMPONENTS)]
        )
        counts = np.diff(first, append=self.n_bins)
        products = np.add.reduceat(fourier[..., None] * fourier.conj()[:, None], first)
        self._periodogram = products / counts[:, None, None] + _FLOOR * np.eye(self._n)
        self._weights = counts * np.mean(taper**2) ** 2 / np.mean(taper**4)  # bins are correlated
        aliases = (np.add.reduceat(cycles[kept], first) / counts)[:, None] - np.arange(2)
        self._omega = 2 * np.pi * aliases
        self._shapes = response_basis().transfer(aliases / tr)
        self._colours = np.stack(
            [np.ones(len(aliases)), np.sum(abs(self._shapes[..., 0]) ** 2, axis=1)], axis=1
        )

    def _predict(self, theta: Floats) -> _Prediction:
        if self._latest and self._latest[0] == theta.tobytes():
            return self._latest[1]
        n = self._n
        rows = theta[n * n :].reshape(-1, n)
        response = self._shapes[..., :1] + self._shapes[..., 1:] @ rows[3:]
        matrix = theta[: n * n].reshape(n, n)
        shifted: Complexes = 1j * np.multiply.outer(self._omega, np.eye(n)) - matrix
        resolvent = np.asarray(np.linalg.inv(shifted), complex)
        neural = (resolvent * np.exp(rows[0])) @ resolvent.conj().mT
        noises = self._colours[..., None] * np.exp(rows[1:3])
        spectrum = np.sum(response[..., None] * neural * response.conj()[..., None, :], axis=1)
        spectrum[:, np.arange(n), np.arange(n)] += noises.sum(axis=1) + _FLOOR
        precision = np.asarray(np.linalg.inv(spectrum), complex)
        volume = 2 * np.log(np.linalg.cholesky(spectrum).diagonal(0, 1, 2).real).sum(axis=1)
        squares = np.sum(self._periodogram * precision.conj(), axis=(1, 2)).real
        energy = float(self._weights @ (n * np.log(np.pi) + volume + squares))
        model = _Prediction(response, resolvent, neural, noises, spectrum, precision, energy)
        self._latest = theta.tobytes(), model
        return model

    def energy(self, theta: Floats) -> float:
        try:
            return self._predict(theta).energy if is_allowed(theta, self._n) else np.inf
        except np.linalg.LinAlgError:
            return np.inf

    def gradient(self, theta: Floats) -> Floats:
        n = self._n
        model = self._predict(theta)
        response = model.response[..., None]
        precision = model.precision
        misfit = (precision - precision @ self._periodogram @ precision) * self._weights[
            :, None, None
        ]
        driven = response * model.resolvent
        seen = response * model.neural
        pulled = misfit[:, None] @ driven
        by_links = pulled.reshape(-1, n).T @ seen.conj().reshape(-1, n)
        by_input = np.sum(driven.conj() * pulled, axis=(0, 1, 2)) * np.exp(theta[n * n : n * n + n])
        by_noise = np.einsum("fki,fii->ki", model.noises, misfit)
        through = np.einsum("faji,fji->fai", seen.conj(), misfit)
        by_response = np.einsum("fak,fai->ki", self._shapes[..., 1:], through)
        parts = 2 * by_links, by_input, by_noise, 2 * by_response
        return np.concatenate([part.real.ravel() for part in parts])

    def _grams(self, theta: Floats) -> _Grams:
        """The information is smooth in frequency, so a few bins stand for their neighbours."""
        n = self._n
        model = self._predict(theta)
        edges = _groups(len(self._weights), self._n_informing)
        few = (edges[:-1] + edges[1:] - 1) // 2
        response = model.response[few, ..., None]
        driven = response * model.resolvent[few]
        seen = response * model.neural[few]
        identity = np.broadcast_to(np.eye(n), seen.shape)
        right = np.concatenate([seen, driven, identity], axis=-1)
        pulled = model.precision[few, None] @ right  # in double precision, since terms cancel
        pairs = right.conj().mT[:, :, None] @ pulled[:, None]
        rights = _split(pairs.reshape(-1, 3 * n, 3 * n))
        exchanged = _split(pairs[..., n:].swapaxes(1, 2).reshape(-1, 3 * n, 2 * n))
        c = np.ones((len(few), 2, len(theta)), complex)
        c[..., n * n : n * n + n] = np.exp(theta[n * n : n * n + n]) / 2
        c[..., n * n + n : n * n + 3 * n] = model.noises[few].reshape(-1, 1, 2 * n) / 4
        c[..., n * n + 3 * n :] = self._shapes[few, :, 1:].repeat(n, axis=-1)
        c *= np.sqrt(2 * np.add.reduceat(self._weights, edges[:-1]))[:, None, None]
        first, second = (
            _split(c[:, k].reshape(-1, len(theta))) for k in ([0, 0, 1, 1], [0, 1, 0, 1])
        )
        return _Grams(rights, exchanged, first, second)

    def _block(self, theta: Floats, rows: Ints, columns: Ints) -> Floats:
        out = np.zeros(columns.shape)
        _information(self._grams(theta), self._u, self._v, rows, columns, out)
        return out

    def local(self, theta: Floats, free: Ints) -> Local:
        lower = self._block(theta, free, np.where(free <= free[:, None], free, -1))
        information = lower + lower.T
        # Enough to keep it positive through the rounding of single precision.
        np.fill_diagonal(information, lower.diagonal() * (1 + _ROUNDING))
        return Local(self._predict(theta).energy, self.gradient(theta)[free], information)

    def outside(self, theta: Floats, free: Ints) -> Outside:
        own = np.arange(self._n**2)
        mirror = own.reshape(self._n, -1).T.ravel()
        block = self._block(
            theta, own, np.column_stack([own, mirror, np.tile(free, (len(own), 1))])
        )
        return Outside(self.gradient(theta)[own], block[:, 0], block[:, 1], block[:, 2:])
