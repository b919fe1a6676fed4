"""Whittle's likelihood of BOLD signals, with the neural activity integrated out.

    S(ω) = Σ_aliases H G σ² G^H H^H + diag(λ² + ρ² Σ_aliases |h̄|²)        G = (iω - A)^-1

H is diagonal and holds each region's response, λ² is scanner noise, and ρ² is slow noise with the
colour of the mean response h̄, which also takes up the Balloon's distortion. Activity between the
scans counts, which a filter on the sampled activity cannot express.

θ is A, and then for all regions in turn ln σ², ln λ², ln ρ² and each weight of the response basis.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._core.jit import kernel
from dcmstream._inference.sparsity import Local
from dcmstream._methods.sparse.dynamics import is_allowed
from dcmstream._methods.sparse.hemodynamics import N_COMPONENTS, response_basis

_TAPER = 0.15  # share of the record
_RESOLUTION = 0.004  # Hz; neighbouring bins are averaged up to this width
_INFORMATION_FREQS = 20
# Added to the data's spectrum and the model's. Where the response passes less than this share of
# the variance, the Balloon's distortion outweighs the activity and would be fitted as links.
_FLOOR = 0.003


@kernel
def _information(
    lefts: Complexes, rights: Complexes, mixed: Complexes, u: Ints, v: Ints, c: Complexes
) -> Floats:
    """Return Σ_f tr(P dS_p P dS_q) / 2, where dS_p = Σ_m c[m, p] U[m, u_p] V[m, v_p]^H + h.c.

    `lefts` is U^H P U, `rights` is V^H P V and `mixed` is V^H P U. Each is (column, column, term),
    where a term is 4 x frequency + 2 x first alias + second alias. `c` is (2, parameter, term), at
    the first alias and at the second.
    """
    size, n_terms = len(u), lefts.shape[2]
    result = np.zeros((size, size))
    for p in range(size):
        for q in range(p + 1):
            total = 0.0
            for t in range(n_terms):
                other = t ^ 3 if (t & 3) == 1 or (t & 3) == 2 else t  # the aliases exchanged
                twice = mixed[v[p], u[q], t] * mixed[v[q], u[p], other] * c[1, q, t]
                once = rights[v[p], v[q], t] * (lefts[u[p], u[q], t] * c[1, q, t]).conjugate()
                total += (c[0, p, t] * (twice + once)).real
            result[p, q] = result[q, p] = total
    return result


class _Prediction(NamedTuple):
    """Arrays are (n_freqs, 2 aliases, ...) but for the last two."""

    response: Complexes  # the diagonal of H
    resolvent: Complexes  # G
    neural: Complexes  # G σ² G^H
    noises: Floats  # (n_freqs, 2, n): the white and the slow noise
    spectrum: Complexes  # (n_freqs, n, n)


class BoldSpectrum:
    def __init__(self, data: Floats, tr: float, band: tuple[float, float]) -> None:
        """`data` is (n_times, n), and `band` is in Hz."""
        n_times, self._n = data.shape
        taper = signal.windows.tukey(n_times, _TAPER)
        cycles = np.fft.rfftfreq(n_times)
        kept = (cycles > 0) & (cycles < 0.5) & (cycles >= band[0] * tr) & (cycles <= band[1] * tr)
        tapered = taper[:, None] * signal.detrend(data, axis=0)
        fourier = np.fft.rfft(tapered, axis=0)[kept] / np.sqrt(taper @ taper)
        self.n_bins = len(fourier)
        first = np.arange(0, self.n_bins, max(1, int(_RESOLUTION * n_times * tr)))
        counts = np.diff(first, append=self.n_bins)
        products = np.add.reduceat(fourier[..., None] * fourier.conj()[:, None], first)
        self._periodogram = products / counts[:, None, None] + _FLOOR * np.eye(self._n)
        self._weights = counts * np.mean(taper**2) ** 2 / np.mean(taper**4)  # bins are correlated
        aliases = (np.add.reduceat(cycles[kept], first) / counts)[:, None] - np.arange(2)
        self._omega, self._shapes = 2 * np.pi * aliases, response_basis().transfer(aliases / tr)
        self._colours = np.stack(
            [np.ones(len(aliases)), np.sum(abs(self._shapes[..., 0]) ** 2, axis=1)], axis=1
        )

    def _predict(self, theta: Floats) -> _Prediction:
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
        return _Prediction(response, resolvent, neural, noises, spectrum)

    def _energy(self, spectrum: Complexes) -> float:
        squares = np.einsum("fab,fba->f", self._periodogram, np.linalg.inv(spectrum)).real
        return float(self._weights @ (np.linalg.slogdet(np.pi * spectrum)[1] + squares))

    def energy(self, theta: Floats) -> float:
        if not is_allowed(theta, self._n):
            return np.inf
        return self._energy(self._predict(theta).spectrum)

    def local(self, theta: Floats, free: Ints) -> Local:
        """Every dS is c U[:, u] V[:, v]^H plus its conjugate transpose, summed over aliases."""
        n, model = self._n, self._predict(theta)
        response, each = model.response, np.arange(n)
        identity = np.broadcast_to(np.eye(n), model.neural.shape)
        driven, seen = response[..., None] * model.resolvent, response[..., None] * model.neural
        left = np.concatenate([driven, identity], axis=-1)
        right = np.concatenate([seen, driven, identity], axis=-1)
        u = np.concatenate([each.repeat(n), each, np.tile(n + each, 2 + N_COMPONENTS)])
        v = np.concatenate(
            [np.tile(each, n), n + each, np.tile(2 * n + each, 2), np.tile(each, N_COMPONENTS)]
        )
        c = np.ones((*self._omega.shape, len(theta)), complex)
        c[..., n * n : n * n + n] = np.exp(theta[n * n : n * n + n]) / 2
        c[..., n * n + n : n * n + 3 * n] = model.noises.reshape(-1, 1, 2 * n) / 4
        c[..., n * n + 3 * n :] = self._shapes[..., 1:].repeat(n, axis=-1)
        u, v, c = u[free], v[free], c[..., free]

        precision = np.linalg.inv(model.spectrum)
        misfit = (precision - precision @ self._periodogram @ precision)[:, None]
        products = (right.conj().mT @ (misfit @ left))[..., v, u]
        gradient = 2 * self._weights @ np.sum(c * products, axis=1).real

        # The information is smooth in frequency, so a few bins stand for their neighbours. They
        # lie closer at the low end, where a slow mode makes it steep.
        edges = np.unique(np.round(len(c) * np.linspace(0, 1, _INFORMATION_FREQS + 1) ** 1.3))
        few = ((edges[:-1] + edges[1:] - 1) // 2).astype(int)
        left, right, precision = left[few], right[few], precision[few, None]
        c = (
            c[few]
            * np.sqrt(2 * np.add.reduceat(self._weights, edges[:-1].astype(int)))[:, None, None]
        )

        def gram(first: Complexes, second: Complexes) -> Complexes:
            pairs = first.conj().mT[:, :, None] @ (precision @ second)[:, None]
            return np.ascontiguousarray(pairs.reshape(-1, *pairs.shape[3:]).transpose(1, 2, 0))

        by_term = np.stack([c[:, [0, 0, 1, 1]], c[:, [0, 1, 0, 1]]]).reshape(2, -1, len(free))
        grams = gram(left, left), gram(right, right), gram(right, left)
        information = _information(*grams, u, v, np.ascontiguousarray(by_term.mT))
        return Local(self._energy(model.spectrum), gradient, information)
