"""Find each target's few sources, as a sum of single effects (Wang et al. 2020).

Each effect is one source, or none. It is weighed on what the other effects leave, and the sources
that could supply it share its probability. So a relay explains a link away, and of two channels
that tell the same, neither is sure.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from dcmstream._core.arrays import Complexes, Floats, Ints, Singles
from dcmstream._methods.network.kernels import Kernels, bayes_factors, planes
from dcmstream._methods.network.priors import Priors

_USED = 3  # degrees of freedom that an effect takes


class Targets(NamedTuple):
    """Each sample is weighted by 1 / σ."""

    errors: Singles  # (n, n_times)
    past: Singles  # orthonormal: (n, n_past, n_times)
    weights: Singles  # (n, n_times)


class Weighed(NamedTuple):
    """A row for each link."""

    evidence: Floats
    share: Floats  # of the target's errors that it explains
    kernel: Singles  # its posterior mean: (n_links, n_basis)
    flow: Singles  # what it adds to the target's weighted errors: (n_links, n_times)


class Candidates:
    """Some links, with all that does not depend on the other links worked out."""

    def __init__(
        self,
        targets: Targets,
        target: Ints,
        regressors: Singles,
        routes: Complexes,
        kernels: Kernels,
        sfreq: float,
        priors: Priors,
    ) -> None:
        explained = (targets.past @ targets.errors[..., None]).mT @ targets.past
        self.target, self.n_past = target, targets.past.shape[1]
        self.errors = targets.errors - explained[:, 0]
        self._kernels, self._sfreq, self._priors = kernels, sfreq, priors
        information = np.empty((*regressors.shape[:2], regressors.shape[1]), "f4")
        for i in np.unique(target):  # in order, and one at a time so as to stay in the cache
            span = slice(*np.searchsorted(target, [i, i + 1]))
            rows = regressors[span].reshape(-1, regressors.shape[2])
            rows *= targets.weights[i]
            rows -= (rows @ targets.past[i].T) @ targets.past[i]
            information[span] = regressors[span] @ regressors[span].mT
        loading = 1e-5 * information.diagonal(0, 1, 2).mean(axis=1) + 1e-9
        information += loading[:, None, None] * np.eye(information.shape[1], dtype="f4")
        self._regressors, self._covariance = regressors, np.linalg.inv(information)
        self._planes = planes(kernels, routes, information)

    def _dispersion(self, flow: Singles, errors: Singles, owner: Ints) -> Singles:
        """Return the noise's variance when and at what frequencies each link acts, over its mean.

        Two spikes that coincide are then one observation, as are two rhythms of one frequency.
        """
        priors, ratio = self._priors, np.ones(len(flow), "f4")
        in_time = ndimage.gaussian_filter1d(errors**2, priors.spike * self._sfreq, mode="mirror")
        n_fft = fft.next_fast_len(errors.shape[1], real=True)
        width = round(priors.colour * n_fft / self._sfreq) | 1
        in_band = ndimage.uniform_filter1d(abs(fft.rfft(errors, n_fft)) ** 2, width, mode="mirror")
        for where, noise in ((flow**2, in_time), (abs(fft.rfft(flow, n_fft)) ** 2, in_band))[
            : 1 + (priors.colour > 0)
        ]:
            noise = noise / (noise.mean(axis=1, keepdims=True) + 1e-20)
            ratio *= np.vecdot(where, noise[owner]) / (where.sum(axis=1) + 1e-20)
        return np.maximum(ratio, 1)

    def weigh(self, links: Ints, errors: Singles, n_effects: Ints) -> Weighed:
        """Weigh `links` against their targets' `errors`, which `n_effects` have been taken from."""
        rows, owner = np.unique(self.target[links], return_inverse=True)
        errors, n_times = errors[rows], errors.shape[1]
        power = np.vecdot(errors, errors)[owner] + 1e-20
        variance = (power / (n_times - self.n_past - _USED * n_effects[rows][owner])).astype("f4")
        regressors, axes = self._regressors[links], self._planes[links]
        score = regressors @ errors[owner, :, None]
        along, free = (axes @ score[:, None])[..., 0], (self._covariance[links] @ score)[..., 0]
        chi = (
            np.sum(along**2, axis=1) / variance[:, None],
            np.vecdot(free, score[..., 0]) / variance,
        )
        posterior = bayes_factors(self._kernels, *chi, n_times, self._priors)[1]
        kernel = ((along * posterior[:, None, :-1])[:, :, None] @ axes).sum(axis=1)[:, 0]
        kernel += posterior[:, -1:] * free
        flow = (kernel[:, None] @ regressors)[:, 0]
        excess = self._dispersion(flow, errors, owner)
        chi = chi[0] / excess[:, None], chi[1] / excess
        share = (2 * np.vecdot(kernel, score[..., 0]) - np.vecdot(flow, flow)) / power
        evidence = bayes_factors(self._kernels, *chi, n_times, self._priors)[0]
        return Weighed(evidence, share.clip(0, 0.999), kernel, flow)


class Inputs(NamedTuple):
    """A row for each candidate."""

    evidence: Floats  # given the other sources, and against those that could take its place
    unrivalled: Floats  # the most that any one effect gives it
    share: Floats
    kernel: Singles
    chosen: Ints  # the candidates that are effects
    left: Singles  # of each target's weighted errors: (n, n_times)


def _best(evidence: Floats, target: Ints, n: int) -> tuple[Ints, Floats]:
    """Return each target's best candidate, and its evidence."""
    best, order = np.zeros(n, int), np.argsort(evidence, kind="stable")
    best[target[order]] = order
    return best, np.where(target[best] == np.arange(n), evidence[best], -np.inf)


def choose(candidates: Candidates, log_prior: float, priors: Priors) -> Inputs:
    """Add effects while any has evidence, then weigh each again given the later ones."""
    target, (n, n_times) = candidates.target, candidates.errors.shape
    n_links, n_slots = len(target), priors.max_sources
    effects = np.full((n_slots + 1, n), -1)  # the last row stays empty
    flows = np.zeros((n_slots + 1, n, n_times), "f4")
    evidence = np.full((n_slots + 1, n_links), -np.inf)
    alone = np.full(n_links, -np.inf)  # the evidence for each as a further source
    share, kernel = np.zeros(n_links), np.zeros((n_links, candidates._regressors.shape[1]), "f4")

    def update(slot: int, rows: Ints) -> None:
        others = np.delete(effects, slot, axis=0)
        mine = np.isin(target, rows)
        links = np.flatnonzero(mine & ~np.isin(np.arange(n_links), others))
        evidence[slot, mine], effects[slot, rows], flows[slot, rows] = -np.inf, -1, 0.0
        if not len(links):
            return
        errors = candidates.errors - flows.sum(axis=0)
        found = candidates.weigh(links, errors, np.sum(others >= 0, axis=0))
        evidence[slot, links] = found.evidence
        best, most = _best(found.evidence, target[links], n)
        taken = np.flatnonzero((most > priors.entry) & (slot < n_slots))
        effects[slot, taken], flows[slot, taken] = links[best[taken]], found.flow[best[taken]]
        kept = ~np.isin(target[links], taken)
        alone[links[kept]] = found.evidence[kept]
        kept[best[taken]] = True
        share[links[kept]], kernel[links[kept]] = found.share[kept], found.kernel[kept]

    rows = np.arange(n)
    for slot in range(n_slots + 1):
        update(slot, rows)
        rows = np.flatnonzero(effects[slot] >= 0)
    before = effects.copy()
    for slot in range(n_slots - 1):
        update(slot, np.flatnonzero(effects[slot + 1] >= 0))
    update(n_slots, np.flatnonzero((effects != before).any(axis=0)))
    alone[effects[effects >= 0]] = -np.inf

    empty = effects[:, target] < 0
    total = alone.copy()
    for slot in range(n_slots):
        rows = np.flatnonzero(effects[slot] >= 0)
        own = np.where(empty[slot], 0.0, evidence[slot, effects[slot, target]])
        rivals = np.where(empty[slot] | ~np.isfinite(alone), -np.inf, evidence[slot])
        rivals = rivals + special.log_expit(-alone - log_prior)
        total = np.logaddexp(total, rivals + special.log_expit(-own - log_prior))
        against = np.zeros(n)
        np.logaddexp.at(against, target, rivals + log_prior)
        total[effects[slot, rows]] = evidence[slot, effects[slot, rows]] - against[rows]
    left = candidates.errors - flows.sum(axis=0)
    return Inputs(total, evidence.max(axis=0), share, kernel, effects[effects >= 0], left)
