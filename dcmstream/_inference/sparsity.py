"""Find which links of a network are needed, for any likelihood with a Fisher information.

θ starts with an n x n matrix, row after row, whose entries off the diagonal are the links. Each
link has a prior N(0, γ). `reweight` learns every γ, which takes most links to zero; `select` then
keeps a link or removes it outright, by its evidence. The prior changes at each step and θ may have
thousands of entries, so the steps are taken here with LAPACK and not by `laplace.fit`.
"""

import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._inference.scoring import Likelihood, Local, climb

logger = logging.getLogger(__name__)

LARGE = 16  # regions, beyond which the information is too dear to work out at every step
_REPORTING = 3.0  # s between lines of progress
_LEAST_VARIANCE = 1e-8  # as a share of the first variance of a link
_LEAST_SPREAD = 1e-4  # as a share of the first spread of a family
_LEAST_DECAY = 1e-4  # of a region in a network that has had to be made stable
_MAX_DAMPING = 1e9
_TOLERANCE = 0.01  # nats
_REFIT_STEPS = 25
_DOUBTFUL = -1.5  # nats that a change may be predicted to lose, and still be tried
_TRIALS = 4  # single changes tried before the search ends


class Family(NamedTuple):
    """One parameter of each region: mean + c + d_i, c ~ N(0, variance), d_i ~ N(0, spread).

    The spread is learned, so regions share one value unless the data say otherwise.
    """

    members: Ints
    mean: Floats
    variance: float
    spread: float  # to start from
    widest: float = np.inf  # spread


class Estimate(NamedTuple):
    theta: Floats
    variances: Floats  # γ: (n, n); zero on the diagonal, and where a link has been removed
    spreads: Floats  # of each family
    converged: bool = False


class Selection(NamedTuple):
    estimate: Estimate
    sd: Floats  # of each entry of θ
    log_bayes_factor: Floats  # of each link, given the other pairs: (n, n)
    free_energy: float
    worth: float  # the free energy, less the prior cost of the links


class _Laplace(NamedTuple):
    estimate: Estimate
    local: Local
    free: Ints
    covariance: Floats
    free_energy: float

    def worth(self, cost: float) -> float:
        return self.free_energy - cost * int(np.count_nonzero(self.estimate.variances))


def _invert(matrix: Floats) -> tuple[Floats, float]:
    """Return the inverse and the log determinant of a positive definite matrix."""
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2.0 * float(np.log(factor.diagonal()).sum())


class SparseSearch:
    def __init__(self, n_regions: int, families: Sequence[Family], slab: float) -> None:
        """`slab` is the variance of a link that exists. Every other parameter is in a family."""
        self._n = n_regions
        self._families = families
        self._slab = slab
        self._reported = time.monotonic()
        self._links = ~np.eye(n_regions, dtype=bool)
        self.mean = np.zeros(max(int(family.members.max()) for family in families) + 1)
        for family in families:
            self.mean[family.members] = family.mean

    def _report(self, text: str, *values: object) -> None:
        if time.monotonic() - self._reported >= _REPORTING:
            self._reported = time.monotonic()
            logger.info(text, *values)

    def start(self, theta: Floats, candidates: Bools | bool = True) -> Estimate:
        """Only `candidates` are reweighted, though `select` may add any link."""
        spreads = np.array([family.spread for family in self._families])
        return Estimate(theta, np.where(self._links & candidates, self._slab, 0.0), spreads)

    def _free(self, estimate: Estimate) -> Ints:
        removed = np.flatnonzero(self._links & (estimate.variances == 0))
        return np.delete(np.arange(len(self.mean)), removed)

    def _prior(self, estimate: Estimate) -> tuple[Ints, Floats, float]:
        """Return the free parameters, their prior precision and its log determinant."""
        free = self._free(estimate)
        links = np.flatnonzero(estimate.variances)
        precision = np.zeros((len(free), len(free)))
        rows = np.searchsorted(free, links)
        precision[rows, rows] = 1.0 / estimate.variances.ravel()[links]
        log_determinant = float(np.log(precision[rows, rows]).sum())
        for family, spread in zip(self._families, estimate.spreads, strict=True):
            rows = np.searchsorted(free, family.members)
            together = spread + self._n * family.variance
            precision[np.ix_(rows, rows)] = (np.eye(self._n) - family.variance / together) / spread
            log_determinant -= (self._n - 1) * np.log(spread) + np.log(together)
        return free, precision, log_determinant

    def _step(
        self, likelihood: Likelihood, estimate: Estimate, local: Local
    ) -> tuple[Estimate, float]:
        """Take a damped scoring step. Also return the nats that a full one was to gain."""
        free, precision, _ = self._prior(estimate)
        offset = (estimate.theta - self.mean)[free]
        slope = -local.gradient - precision @ offset
        cost = local.energy + 0.5 * offset @ precision @ offset
        curvature = local.information + precision
        damping = 0.0
        promise = None
        while damping < _MAX_DAMPING:
            factor = linalg.cho_factor(curvature + damping * np.eye(len(free)), check_finite=False)
            step = linalg.cho_solve(factor, slope, check_finite=False)
            promise = 0.5 * float(slope @ step) if promise is None else promise
            for length in (1.0, 0.4):
                theta = estimate.theta.copy()
                moved = offset + length * step
                theta[free] += length * step
                gained = cost - likelihood.energy(theta) - 0.5 * moved @ precision @ moved
                if gained >= 0.15 * length * (slope @ step):
                    return estimate._replace(theta=theta), promise
            if promise < _TOLERANCE:
                break
            damping = max(10.0 * damping, 1.0)
        return estimate, promise or 0.0

    def _learn(self, estimate: Estimate, local: Local, links: bool) -> Estimate:
        """Update the spreads and, if `links`, each γ to its link's posterior mean square."""
        free, precision, _ = self._prior(estimate)
        covariance, _ = _invert(local.information + precision)
        offset = estimate.theta - self.mean
        square = np.zeros(len(self.mean))
        offset[free] -= covariance @ (local.gradient + precision @ offset[free])
        square[free] = offset[free] ** 2 + covariance.diagonal()
        spreads = estimate.spreads.copy()
        for k, family in enumerate(self._families):
            rows = np.searchsorted(free, family.members)
            block = covariance[np.ix_(rows, rows)]
            known = self._n - 1 - (block.trace() - block.sum() / self._n) / spreads[k]
            wanted = self._n * offset[family.members].var() / max(known, 1e-9)  # MacKay's update
            least = max(spreads[k] / 3, _LEAST_SPREAD * family.spread)
            spreads[k] = np.clip(wanted, least, min(3 * spreads[k], family.widest))
        if not links:
            return estimate._replace(spreads=spreads)
        variances = square[: self._n**2].reshape(self._n, -1).clip(_LEAST_VARIANCE * self._slab)
        return estimate._replace(variances=variances * (estimate.variances > 0), spreads=spreads)

    def reweight(
        self, likelihood: Likelihood, estimate: Estimate, max_iterations: int, tolerance: float
    ) -> Estimate:
        """Alternate a step on θ and an update of γ, until the matrix changes by `tolerance`."""
        size = self._n**2
        free = self._free(estimate)
        local = likelihood.local(estimate.theta, free)
        for k in range(max_iterations):
            self._report("Weighing the links: round %d of at most %d.", k + 1, max_iterations)
            before = estimate.theta[:size]
            estimate, _ = self._step(likelihood, estimate, local)
            local = likelihood.local(estimate.theta, free)
            estimate = self._learn(estimate, local, links=True)
            if linalg.norm(estimate.theta[:size] - before) <= tolerance * linalg.norm(before):
                return estimate._replace(converged=True)
        return estimate._replace(converged=False)

    def _score(self, likelihood: Likelihood, estimate: Estimate) -> tuple[Estimate, Local, float]:
        free = self._free(estimate)
        local = likelihood.local(estimate.theta, free)
        for _ in range(_REFIT_STEPS):
            before = estimate.theta
            estimate, promise = self._step(likelihood, estimate, local)
            if estimate.theta is not before:
                local = likelihood.local(estimate.theta, free)
            if promise < 5 * _TOLERANCE or estimate.theta is before:
                break
        return estimate, local, promise

    def refit(self, likelihood: Likelihood, estimate: Estimate, present: Bools) -> _Laplace:
        """Fit the network that has just the `present` links."""
        theta = estimate.theta.copy()
        size = self._n**2
        theta[:size] *= (present | ~self._links).ravel()
        while not np.isfinite(likelihood.energy(theta)):  # a removed link had kept it stable
            before = theta.copy()
            matrix = theta[:size].reshape(self._n, -1)
            matrix *= 0.7 * self._links * (abs(matrix) > 1e-6) + ~self._links
            np.fill_diagonal(matrix, -abs(matrix.diagonal()).clip(_LEAST_DECAY))
            if np.array_equal(theta, before, equal_nan=True):
                raise np.linalg.LinAlgError("no stable network")
        estimate = Estimate(theta, np.where(present, self._slab, 0.0), estimate.spreads)
        free, precision, prior_volume = self._prior(estimate)
        if self._n > LARGE:
            theta, local, promise = climb(likelihood, theta, free, self.mean, precision)
            estimate = estimate._replace(theta=theta)
        else:
            estimate, local, promise = self._score(likelihood, estimate)
        covariance, volume = _invert(local.information + precision)
        self._report("Comparing networks: the latest has %d links.", np.count_nonzero(present))
        offset = (estimate.theta - self.mean)[free]
        penalty = 0.5 * (offset @ precision @ offset + volume - prior_volume)
        estimate = estimate._replace(converged=promise < 0.5)
        return _Laplace(estimate, local, free, covariance, float(-local.energy - penalty))

    def evidence_without_links(self, likelihood: Likelihood, estimate: Estimate) -> float:
        """Return the free energy of the empty network, with spreads of its own."""
        none = np.zeros_like(self._links)
        fit = self.refit(likelihood, self.start(estimate.theta), none)
        for _ in range(_TRIALS):
            fit = self.refit(likelihood, self._learn(fit.estimate, fit.local, links=False), none)
        return fit.free_energy

    def _changes(self, likelihood: Likelihood, fit: _Laplace) -> Floats:
        """Predict the evidence gained by switching no link, [i, j], [j, i] or both: (4, n, n).

        Sweeping the present links out of the quadratic model leaves a matrix M and a vector m, and
        switching a set K gains (m_K' M_KK^-1 m_K - ln |det M_KK| ± ln slab) / 2.
        """
        n = self._n
        size = self._n**2
        free = fit.free
        outside = likelihood.outside(fit.estimate.theta, free)
        present = fit.estimate.variances.ravel() > 0
        regression = outside.shared @ fit.covariance
        own = np.arange(size)
        mirror = np.arange(size).reshape(n, n).T.ravel()
        row = np.searchsorted(free, own).clip(max=len(free) - 1)

        def swept(other: Ints, information: Floats) -> Floats:
            shared = np.vecdot(regression, outside.shared[other])
            schur = information - shared + (own == other) / self._slab
            cases = [present & present[other], present[other], present]
            entries = [
                -fit.covariance[row, row[other]],
                regression[own, row[other]],
                regression[other, row],
            ]
            return np.asarray(np.select(cases, entries, schur))

        a = swept(own, outside.own)
        b = swept(mirror, outside.mirror) * self._links.ravel()
        m = np.where(present, fit.estimate.theta[:size], -outside.gradient)
        toll = np.where(present, 1.0, -1.0) * np.log(self._slab)
        single = 0.5 * (m**2 / a - np.log(abs(a)) + toll)
        determinant = a * a[mirror] - b**2
        square = (a[mirror] * m**2 - 2 * b * m * m[mirror] + a * m[mirror] ** 2) / determinant
        both = 0.5 * (square - np.log(abs(determinant)) + toll + toll[mirror])
        changes: Floats = np.array([0 * single, single, single[mirror], both])
        return changes.reshape(4, n, n)

    def _odds(self, likelihood: Likelihood, fit: _Laplace, cost: float) -> Floats:
        """Return `_changes` with the prior odds of each link included."""
        refund = np.where(fit.estimate.variances > 0, cost, -cost)
        return np.asarray(
            self._changes(likelihood, fit)
            + np.array([0 * refund, refund, refund.T, refund + refund.T])
        )

    def _proposals(self, odds: Floats) -> list[list[tuple[int, int, int]]]:
        """List sets of changes (kind, i, j): the good ones that share no region, then singles."""
        rows, columns = np.triu_indices(self._n, 1)
        moves = sorted(
            (-odds[kind, i, j], kind, i, j)
            for i, j in zip(rows.tolist(), columns.tolist(), strict=True)
            for kind in (1, 2, 3)
            if odds[kind, i, j] > _DOUBTFUL
        )
        batch = []
        touched = set[int]()
        for loss, kind, i, j in moves:
            if loss < 0 and not touched & {i, j}:
                batch.append((kind, i, j))
                touched |= {i, j}
        return [batch] * (len(batch) > 1) + [[move[1:]] for move in moves[:_TRIALS]]

    def select(self, likelihood: Likelihood, estimate: Estimate, cost: float) -> Selection:
        """Add, remove and reverse links while the evidence, less `cost` nats a link, rises."""
        squares = estimate.theta[: self._n**2].reshape(self._n, -1) ** 2
        fit = self.refit(likelihood, estimate, self._links & (squares > 0.7 * estimate.variances))
        tried = set()
        odds = self._odds(likelihood, fit, cost)
        for _ in range(self._n**2):
            learned = self._learn(fit.estimate, fit.local, links=False)
            for changes in self._proposals(odds):
                present = fit.estimate.variances > 0
                for kind, i, j in changes:
                    present[i, j] ^= bool(kind & 1)
                    present[j, i] ^= bool(kind & 2)
                if present.tobytes() not in tried:
                    tried.add(present.tobytes())
                    try:
                        trial = self.refit(likelihood, learned, present)
                    except np.linalg.LinAlgError:  # such a network has no evidence to offer
                        continue
                    if trial.worth(cost) > fit.worth(cost):
                        fit = trial
                        odds = self._odds(likelihood, trial, cost)
                        break
            else:
                break
        odds[1:] = odds[1:].clip(max=0.0)  # a refit has found that no change gains anything
        switch = special.logsumexp(odds[1::2], axis=0) - special.logsumexp(odds[::2], axis=0)
        log_odds = np.where(fit.estimate.variances > 0, -switch, switch)
        return self.selection(fit, log_odds, cost)

    def selection(self, fit: _Laplace, log_odds: Floats, cost: float) -> Selection:
        sd = np.zeros(len(self.mean))
        sd[fit.free] = np.sqrt(fit.covariance.diagonal())
        factors = (log_odds + cost) * self._links
        return Selection(fit.estimate, sd, factors, fit.free_energy, fit.worth(cost))
