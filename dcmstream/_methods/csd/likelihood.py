"""Whittle's likelihood of cross-spectra Ŝ that are each the mean of ν Fourier coefficients:

    -ln p = Σ_f ν (tr(S^-1 Ŝ) + ln |π S|)

It has no precision to estimate, so the free energy is a log evidence as it stands. An unstable
network has no spectrum. So the prior falls smoothly to zero with each stability margin m, by the
factor exp(-(_MARGIN / m - 1)² / 2) where m is under _MARGIN, which is counted here.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._core.jit import kernel
from dcmstream._inference import interpreted, laplace
from dcmstream._methods.csd.model import Circuit, Prediction, margin_slopes, margins
from dcmstream._methods.csd.network import Model
from dcmstream._methods.csd.spectra import CrossSpectra

_MARGIN = 0.05


class Whittle(NamedTuple):
    model: Model
    spectra: list[CrossSpectra]  # of each condition

    def is_stable(self, theta: Floats) -> bool:
        return all(margins(self.model.circuit, own).all() for own in self.model.loads @ theta)


@kernel
def _hermitian_parts(half: Complexes, weights: Floats) -> Floats:
    """Return a row for each D + D^H, with its imaginary part added to its real part.

    That keeps all inner products. `half` is D, and there is a weight for each frequency.
    """
    size, n_freqs, n, _ = half.shape
    rows = np.empty((size, n_freqs, n, n))
    for q in range(size):
        for f in range(n_freqs):
            for a in range(n):
                for b in range(n):
                    entry = half[q, f, a, b] + half[q, f, b, a].conjugate()
                    rows[q, f, a, b] = weights[f] * (entry.real + entry.imag)
    return rows.reshape(size, -1)


def _terms(
    circuit: Circuit, theta: Floats, loads: Floats, data: CrossSpectra
) -> tuple[float, Floats, Floats]:
    """Return the energy, and its gradient and Fisher information by the columns of `loads`."""
    stability = margins(circuit, theta)
    if not stability.all():
        raise np.linalg.LinAlgError("The network is unstable")
    prediction = Prediction(circuit, theta, data.freqs)
    factor = np.linalg.cholesky(prediction.density)
    whitener = np.linalg.inv(factor).astype(complex)
    white = whitener @ data.density @ whitener.conj().mT
    log_determinant = np.log(np.pi * factor.diagonal(axis1=1, axis2=2).real ** 2).sum(axis=1)
    energy = data.counts @ (white.trace(axis1=1, axis2=2).real + log_determinant)
    half = np.ascontiguousarray(prediction.derivatives(whitener))
    root = np.sqrt(data.counts)[:, None, None]
    jacobian = _hermitian_parts(half, root.ravel())
    errors = root * (np.eye(white.shape[-1]) - white.real - white.imag)
    gradient = jacobian @ errors.ravel()
    information = jacobian @ jacobian.T
    for k in np.flatnonzero(stability < _MARGIN).tolist():
        excess = _MARGIN / stability[k] - 1
        slopes = -_MARGIN / stability[k] ** 2 * margin_slopes(circuit, theta, k)
        energy += excess**2 / 2
        gradient += excess * slopes
        information += np.outer(slopes, slopes)
    return float(energy), gradient @ loads, loads.T @ information @ loads


@interpreted.likelihood(Whittle)
def _evaluate(problem: Whittle, theta: Floats, free: Ints, terms: laplace.Terms) -> None:
    model = problem.model
    for part in terms:
        part.fill(0.0)
    for loads, data in zip(model.loads, problem.spectra, strict=True):
        try:
            energy, gradient, information = _terms(
                model.circuit, loads @ theta, loads[:, free], data
            )
        except np.linalg.LinAlgError:
            terms.energy[0] = np.inf
            return
        terms.energy[0] += energy
        terms.gradient[0] += gradient
        terms.information[0] += information
