"""Linear stochastic dynamics, dx = A x dt + diag(σ) dW, sampled without approximation.

    x[k + 1] = F x[k] + w[k]      F = exp(A)      Cov w = Q = ∫_0^1 exp(A t) σ² exp(A' t) dt

Time is counted in samples throughout the engine. θ is A, row after row, and then each ln σ².
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from dcmstream._core.arrays import Floats, Ints
from dcmstream._inference.scoring import Local, Outside

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_TIMES = (_POINTS + 1) / 2  # symmetric: reversing gives 1 - t
_SHARES = _WEIGHTS / 2
_LARGEST = 50.0  # of any parameter
_SLOWEST = 1e-7  # decay of any mode, per sample


def is_allowed(theta: Floats, n: int) -> bool:
    """Whether θ is of a sane size, and its A is stable."""
    matrix = theta[: n * n].reshape(n, n)
    return bool(abs(theta).max() < _LARGEST and np.linalg.eigvals(matrix).real.max() < -_SLOWEST)


def discretise(matrix: Floats, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """Return F, Q and the stationary covariance, for a stable A."""
    transition = linalg.expm(matrix)
    stationary = linalg.solve_continuous_lyapunov(matrix, -np.diag(variances))
    process = stationary - transition @ stationary @ transition.T
    return transition, (process + process.T) / 2, stationary


class Transitions(NamedTuple):
    """The likelihood of a path of x, which depends on three mean products alone."""

    present: Floats  # of x[k] x[k]'
    cross: Floats  # of x[k] x[k - 1]'
    past: Floats  # of x[k - 1] x[k - 1]'
    n_steps: float

    @classmethod
    def of(cls, data: Floats) -> "Transitions":
        """`data` is (n_times, n)."""
        now = data[1:]
        before = data[:-1]
        count = len(data) - 1
        return cls(now.T @ now / count, now.T @ before / count, before.T @ before / count, count)

    def _whiten(self, theta: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
        """Return the energy, F, the stationary covariance, W = Q^-1/2 and the errors' W S W'."""
        n = len(self.past)
        transition, process, stationary = discretise(
            theta[: n * n].reshape(n, n), np.exp(theta[n * n :])
        )
        factor = np.linalg.cholesky(process)
        whiten = np.linalg.inv(factor)
        mixed = self.cross @ transition.T
        errors = self.present - mixed - mixed.T + transition @ self.past @ transition.T
        errors = whiten @ errors @ whiten.T
        each = np.log(factor.diagonal()).sum() + (errors.trace() + n * np.log(2 * np.pi)) / 2
        return self.n_steps * float(each), transition, stationary, whiten, errors

    def energy(self, theta: Floats) -> float:
        try:
            return self._whiten(theta)[0] if is_allowed(theta, len(self.past)) else np.inf
        except np.linalg.LinAlgError:
            return np.inf

    def local(self, theta: Floats, free: Ints) -> Local:
        """Differentiate by quadrature, which unlike eigenvectors suits a defective A too.

        dF = ∫ exp(A t) dA exp(A (1 - t)) dt
        dQ = ∫ exp(A t) [dA Q(1 - t) + Q(1 - t) dA' + dσ²] exp(A' t) dt
        """
        n = len(self.past)
        energy, transition, stationary, whiten, errors = self._whiten(theta)
        flows = linalg.expm(_TIMES[:, None, None] * theta[: n * n].reshape(n, n))
        partial = stationary - flows @ stationary @ flows.mT
        seen = whiten @ flows
        left = _SHARES[:, None, None] * seen

        def by_entry(right: Floats) -> Floats:
            """Return Σ_t left[t] E_ij right[t], as (n², n, n)."""
            return np.tensordot(left, right, (0, 0)).transpose(1, 2, 0, 3).reshape(-1, n, n)

        half = by_entry(partial[::-1] @ seen.mT)
        by_noise = np.einsum("tai,tbi,i->iab", left, seen, np.exp(theta[n * n :]))
        d_process = np.concatenate([half + half.mT, by_noise]).reshape(len(theta), -1)[free]
        d_transition = by_entry(flows[::-1])[free[free < n * n]]
        count = len(d_transition)
        pull = whiten @ (self.cross - transition @ self.past)
        gradient = 0.5 * d_process @ (np.eye(n) - errors).ravel()
        gradient[:count] -= d_transition.reshape(count, -1) @ pull.ravel()
        information = 0.5 * (d_process @ d_process.T)
        moved = (d_transition @ np.linalg.cholesky(self.past)).reshape(count, -1)
        information[:count, :count] += moved @ moved.T
        return Local(energy, self.n_steps * gradient, self.n_steps * information)

    def gradient(self, theta: Floats) -> Floats:
        return self.local(theta, np.arange(len(theta))).gradient

    def outside(self, theta: Floats, free: Ints) -> Outside:
        _, gradient, information = self.local(theta, np.arange(len(theta)))
        own = np.arange(self.past.size)
        mirror = own.reshape(self.past.shape).T.ravel()
        return Outside(
            gradient[own],
            information[own, own],
            information[own, mirror],
            information[: len(own), free],
        )
