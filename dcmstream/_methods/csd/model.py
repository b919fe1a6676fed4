"""The cross-spectra that a network of linearised masses predicts, and their derivatives.

Region i's sending populations z_i answer its afferents through its closed-loop transfer T_i:

    z_i = T_i(s) (Σ_j W_ij exp(-s d_ij) z_j, u_i) + b_i        y = G (I + M) v + c + noise

where v is the first of each z, u is white input, and b is the synaptic background: white noise
through an inhibitory synapse, 1 / ((1 + s inhibition_time) (1 + s rise_time)). A smooth `residual`
factor on the power of u and b takes up what the mass cannot make, so that no link has to. G holds
the channels' gains, M the zero-lag mixing, and c is one source that all channels see at once.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._models.linear import BACKWARD, FORWARD, INPUT, LinearMass

N_BUMPS = 12  # of the residual, evenly spaced in √f
N_RESIDUAL = N_BUMPS + 1  # with its tilt
N_COMMON = 4  # terms of the common source's log power, a polynomial in ln f
OF_SOURCES = ("input", "rise_time", "power")  # a region's quantities after its mass's
_STEP = 1e-6  # of the differences within a region
_BUMP = 0.7  # its standard deviation, over the spacing
NYQUIST = 2j * np.pi * np.append(0.0, np.geomspace(0.5, 1000.0, 128))
TYPICAL = 2j * np.pi * np.arange(1.0, 101.0)


class Quantities(NamedTuple):
    """One condition's θ in parts. Each is a logarithm, unless it has a sign."""

    local: Floats  # (n, n_local): the mass's kinds, then `OF_SOURCES`
    residual: Floats  # (n, N_RESIDUAL)
    gain: Floats  # (n,), of power
    noise: Floats  # (n,)
    strength: Floats  # (n_links,), signed
    delay: Floats  # (n_links,)
    mixing: Floats  # (n (n - 1),), signed: off the diagonal, row by row
    loading: Floats  # (n,), signed; empty for one region
    common: Floats  # (N_COMMON,); likewise


class Circuit(NamedTuple):
    mass: LinearMass
    scales: Floats  # (3,): what each port's transfer is divided by
    band: tuple[float, float]
    n_regions: int
    targets: Ints  # (n_links,)
    sources: Ints
    routes: Floats  # (n_links, 2): whether it is forward, and backward; a lateral one is both

    @property
    def has_loop(self) -> bool:
        reach = np.zeros((self.n_regions, self.n_regions))
        reach[self.targets, self.sources] = 1.0
        return bool(np.linalg.matrix_power(reach, self.n_regions).any())

    def split(self, theta: Floats) -> Quantities:
        n = self.n_regions
        n_local = len(self.mass.kinds) + len(OF_SOURCES)
        n_links = len(self.targets)
        sizes = [n * n_local, n * N_RESIDUAL, n, n, n_links, n_links, n * (n - 1), n]
        edges = [0, *itertools.accumulate(sizes), len(theta)]
        local, residual, *others = (theta[a:b] for a, b in itertools.pairwise(edges))
        return Quantities(local.reshape(n, -1), residual.reshape(n, -1), *others)


def port_scales(mass: LinearMass) -> Floats:
    """Return the mass's greatest gain from each port, at its typical values.

    Strengths and inputs are measured against it, and so mean much the same in every mass.
    """
    typical = np.log([kind.value for kind in mass.kinds.values()])
    return np.asarray(abs(mass.closed_loop(typical, TYPICAL)[0][:, 0]).max(axis=0))


def _transfers(circuit: Circuit, local: Floats, s: Complexes) -> Complexes:
    """Return (..., n_freqs, n_senders, 4): from the afferents, and from u and b of unit power."""
    n_kinds = len(circuit.mass.kinds)
    values = np.exp(local)[..., None]
    drive, rise, power = (values[..., n_kinds + k, :] for k in range(len(OF_SOURCES)))
    decay = values[..., list(circuit.mass.kinds).index("inhibition_time"), :]
    own = circuit.mass.closed_loop(local, s)[0]
    transfer = np.zeros((*own.shape[:-1], 4), complex)
    np.multiply(own, 1 / circuit.scales, out=transfer[..., :-1])
    transfer[..., INPUT] *= np.sqrt(power * drive)[..., None]
    transfer[..., 0, -1] = np.sqrt(power) / ((1 + s * decay) * (1 + s * rise))
    return transfer


def source_power(circuit: Circuit, local: Floats, freqs: Floats) -> Floats:
    """Return the power that u and b each give a region by itself: (..., n_freqs, 2)."""
    transfer = _transfers(circuit, local, np.asarray(2j * np.pi * freqs, complex))
    return np.asarray(abs(transfer[..., 0, INPUT:]) ** 2, float)


def residual_basis(band: tuple[float, float], freqs: Floats) -> Floats:
    """Return (N_RESIDUAL, n_freqs): bumps whose squares sum to 1 at each frequency, then a tilt.

    The tilt is an amplifier's roll-off. Without it, a link can win by making a spectrum steeper.
    """
    places = np.interp(np.sqrt(freqs), np.sqrt(band), [0, N_BUMPS - 1])
    bumps = np.exp(-0.5 * ((places - np.arange(N_BUMPS)[:, None]) / _BUMP) ** 2)
    return np.vstack([bumps / np.linalg.norm(bumps, axis=0), np.interp(freqs, band, [-0.5, 0.5])])


def common_basis(band: tuple[float, float], freqs: Floats) -> Floats:
    places = np.interp(np.log(freqs), np.log(band), [-1, 1])
    return np.asarray(np.polynomial.legendre.legvander(places, N_COMMON - 1).T)


def _afferents(circuit: Circuit, parts: Quantities, s: Complexes) -> Complexes:
    """Return W exp(-s d), to each region's two ports from each sender: (n_freqs, n, 2, n_z)."""
    n = circuit.n_regions
    weights = np.zeros((len(s), n, 2, n, len(circuit.mass.senders)), complex)
    delayed = parts.strength[:, None] * np.exp(-np.outer(np.exp(parts.delay), s))
    for i, j, route, weight in zip(*circuit[-3:], delayed, strict=True):
        weights[:, i, FORWARD, j, 0] += route[FORWARD] * weight
        weights[:, i, BACKWARD, j, -1] += route[BACKWARD] * weight
    return weights.reshape(len(s), n, 2, -1)


def _system(transfer: Complexes, afferents: Complexes) -> Complexes:
    """Return I - T W, from T (n_freqs, n, n_senders, n_ports)."""
    size = afferents.shape[-1]
    return np.asarray(np.eye(size) - (transfer[..., :INPUT] @ afferents).reshape(-1, size, size))


def _margins(determinant: Complexes) -> Floats:
    """Return how near each Nyquist curve comes to the origin, or 0 if it circles it."""
    steps = np.diff(determinant)
    starts = determinant[..., :-1]
    turned = np.angle(1 + steps / starts).sum(axis=-1)
    along = np.clip(-(starts * steps.conj()).real / (abs(steps) ** 2 + 1e-300), 0, 1)
    stable = (abs(turned) < np.pi) & (starts[..., 0].real > 0)
    return np.where(stable, abs(starts + along * steps).min(axis=-1), 0.0)


def mass_margins(mass: LinearMass, local: Floats) -> Floats:
    """Return the stability margin of the mass at each row, from det(I - loop)."""
    return _margins(mass.closed_loop(local, NYQUIST)[1])


def margins(circuit: Circuit, theta: Floats) -> Floats:
    """Return each region's stability margin, then that of any loops through the links."""
    parts = circuit.split(theta)
    transfer, determinant = circuit.mass.closed_loop(parts.local, NYQUIST)
    if not circuit.has_loop:
        return _margins(determinant)
    system = _system(transfer.swapaxes(0, 1) / circuit.scales, _afferents(circuit, parts, NYQUIST))
    return _margins(np.vstack([determinant, np.linalg.det(system)]))


def margin_slopes(circuit: Circuit, theta: Floats, k: int) -> Floats:
    """Differentiate the k-th of the margins by θ."""
    slopes = np.zeros(len(theta))
    places = circuit.split(np.arange(len(theta), dtype=float))
    n_kinds = len(circuit.mass.kinds)
    if k < circuit.n_regions:
        moved = places.local[k, :n_kinds].astype(int)
        rows = theta[moved] + _STEP * np.eye(n_kinds + 1, n_kinds, -1)
        here, *others = mass_margins(circuit.mass, rows)
    else:
        moved = np.r_[places.local[:, :n_kinds].ravel(), places.strength, places.delay].astype(int)
        rows = theta + _STEP * (np.append(-1, moved)[:, None] == np.arange(len(theta)))
        here, *others = (margins(circuit, row)[k] for row in rows)
    slopes[moved] = (np.array(others) - here) / _STEP
    return slopes


class Prediction:
    """One condition's cross-spectral `density`: (n_freqs, n, n)."""

    def __init__(self, circuit: Circuit, theta: Floats, freqs: Floats) -> None:
        n = circuit.n_regions
        self._circuit = circuit
        self._parts = parts = circuit.split(theta)
        self._s = s = np.asarray(2j * np.pi * freqs, complex)
        self._bumps = residual_basis(circuit.band, freqs)
        self._port_gains = np.ones((n, len(s), 1, 4))
        self._port_gains[..., INPUT:] = np.exp(parts.residual @ self._bumps / 2)[..., None, None]
        self._plain = _transfers(circuit, parts.local, s)
        self._transfer = (self._plain * self._port_gains).swapaxes(0, 1)
        self._afferents = _afferents(circuit, parts, s)
        spread = np.linalg.inv(_system(self._transfer, self._afferents))
        self._spread = spread.reshape(*spread.shape[:2], n, -1)  # to z, from what is added to it
        # To z from each region's u and b: (n_freqs, n_z, 2 n).
        driven = self._spread.swapaxes(1, 2) @ self._transfer[..., INPUT:]
        self._driven = driven.swapaxes(1, 2).reshape(len(s), -1, 2 * n)
        self._recorded = slice(None, None, len(circuit.mass.senders))
        mixing = np.eye(n)
        mixing[~np.eye(n, dtype=bool)] = parts.mixing
        self._mixing = np.exp(parts.gain / 2)[:, None] * mixing
        self._seen = self._mixing @ self._driven[:, self._recorded]
        self.density: Complexes = self._seen @ self._seen.conj().mT + np.diag(np.exp(parts.noise))
        if n > 1:
            self._terms = common_basis(circuit.band, freqs)
            self._common = np.exp(parts.common @ self._terms)[:, None]
            self.density += self._common[..., None] * np.outer(parts.loading, parts.loading)

    def _by_local(self) -> Complexes:
        """Return the transfers' derivatives: (n, n_local, n_freqs, n_senders, 4)."""
        local = self._parts.local
        moved = _transfers(self._circuit, local[:, None] + _STEP * np.eye(len(local.T)), self._s)
        return np.asarray((moved - self._plain[:, None]) * (self._port_gains[:, None] / _STEP))

    def derivatives(self, whitener: Complexes) -> Complexes:
        """Return D (n_quantities, n_freqs, n, n), such that L (∂S/∂θ) L^H = D + D^H.

        `whitener` is L. Any quantity scales some signal x on its way to the channels, so its D is
        the path from there to L y, times the covariance of x with L y.
        """
        circuit = self._circuit
        parts = self._parts
        n_freqs, n, n_senders, _ = self._transfer.shape
        seen = (whitener @ self._seen).conj().mT
        of_senders = self._driven @ seen
        of_recorded = of_senders[:, self._recorded]
        of_afferents = self._afferents @ of_senders[:, None]
        of_ports = np.concatenate([of_afferents, seen.reshape(n_freqs, n, 2, n)], axis=2)
        spread = self._spread[:, self._recorded].reshape(n_freqs, n, -1)
        paths = (whitener @ self._mixing @ spread).reshape(n_freqs, n, n, n_senders)
        paths = paths.transpose(2, 0, 1, 3)  # from each region's senders
        channels = whitener.transpose(2, 0, 1)  # from each channel

        def outer(path: Complexes, covariance: Complexes) -> Complexes:
            return path[..., :, None] * covariance[..., None, :]

        by_local = self._by_local().swapaxes(1, 2)
        changes = by_local.reshape(n, n_freqs, -1, 4) @ of_ports.swapaxes(0, 1)
        changes = changes.reshape(*by_local.shape[:-1], n).swapaxes(1, 2)
        local = sum(outer(paths[:, None, ..., k], changes[..., k, :]) for k in range(n_senders))
        assert isinstance(local, np.ndarray)
        by_power = local[:, -1:]
        residual = by_power * self._bumps[:, :, None, None]
        gain = outer(channels, (self._mixing @ of_recorded).swapaxes(0, 1) / 2)
        noise = outer(channels, channels.conj() * np.exp(parts.noise)[:, None, None] / 2)

        entries = (paths @ self._transfer.swapaxes(0, 1)[..., :INPUT])[circuit.targets]
        sent = of_senders.reshape(n_freqs, n, n_senders, n)[:, circuit.sources][:, :, [0, -1]]
        lags = -np.outer(np.exp(parts.delay), self._s)[..., None, None]
        strength = np.exp(lags) * ((entries * circuit.routes[:, None, None]) @ sent.swapaxes(0, 1))
        delay = strength * lags * parts.strength[:, None, None, None]
        rows, columns = np.nonzero(~np.eye(n, dtype=bool))
        scaled = channels * np.exp(parts.gain / 2)[:, None, None]
        mixing = outer(scaled[rows], of_recorded.swapaxes(0, 1)[columns])
        blocks = [local, residual, gain, noise, strength, delay, mixing]
        if n > 1:
            path = whitener @ parts.loading
            of_common = self._common * path.conj()
            blocks += [
                outer(channels, of_common),
                outer(self._terms[..., None] * path / 2, of_common),
            ]
        return np.concatenate([block.reshape(-1, n_freqs, n, n) for block in blocks])
