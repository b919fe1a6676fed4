"""Find each target's few sources, as a sum of single effects (Wang et al. 2020).

Each effect is one source, or none. It is weighed on what the other effects leave, and the sources
that could supply it share its probability. So a relay explains a link away, and of two channels
that tell the same, neither is sure.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from dcmstream._core.arrays import Complexes, Floats, Ints, Singles
from dcmstream._methods.network.kernels import Kernels, bayes_factors, planes
from dcmstream._methods.network.priors import Priors

_ENTRY = 1.0  # nats, from which a source becomes an effect
_EVENT, _ONE_EVENT = 0.1, 2.5  # s that an event lasts, and the most deviations that it can supply
_USED = 3  # degrees of freedom that an effect takes


class Targets(NamedTuple):
    """Each sample is weighted by 1 / σ."""

    errors: Singles  # (n, n_times)
    past: Singles  # orthonormal: (n, n_past, n_times)
    weights: Singles  # (n, n_times)
    families: Floats  # the prior of each, for a link to this target: (n, n_families)
    n_pooled: int = 0  # if not 0, the columns are a square root of so many samples' products


class Weighed(NamedTuple):
    """A row for each link."""

    evidence: Floats
    share: Floats  # of the target's errors that it explains
    kernel: Singles  # its posterior mean: (n_links, n_basis)
    family: Singles  # the posterior of each: (n_links, n_families)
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
        self.target, self._past = target, targets.past
        self.errors = self.beyond_past(targets.errors, slice(None))
        self._n_pooled = targets.n_pooled
        self._kernels, self._sfreq, self._priors = kernels, sfreq, priors
        self.families, self.n_basis = targets.families, regressors.shape[1]
        information = np.empty((*regressors.shape[:2], regressors.shape[1]), "f4")
        identity = np.eye(self.n_basis, dtype="f4")
        for i in np.unique(target):  # in order, and one at a time so as to stay in the cache
            span = slice(*np.searchsorted(target, [i, i + 1]))
            rows = regressors[span]
            rows *= targets.weights[i]
            gram, taken = rows @ rows.mT, rows @ targets.past[i].T
            loading = 1e-5 * gram.diagonal(0, 1, 2).mean(axis=1) + 1e-9
            information[span] = gram - taken @ taken.mT + loading[:, None, None] * identity
        self._regressors, self._information = regressors, information
        self._covariance = np.linalg.inv(information)
        self._planes = planes(kernels, routes, information)

    def beyond_past(self, signals: Singles, rows: Ints | slice) -> Singles:
        """Take out of each target's signal what its own past can tell."""
        past = self._past[rows]
        return np.asarray(signals - ((past @ signals[..., None]).mT @ past)[:, 0])

    def weigh(self, links: Ints, errors: Singles, n_effects: Ints) -> Weighed:
        """Weigh `links` against their targets' `errors`, which `n_effects` have been taken from."""
        kernels, priors, n_times = self._kernels, self._priors, self._n_pooled or errors.shape[1]
        rows, owner = np.unique(self.target[links], return_inverse=True)
        errors, families = errors[rows], self.families[self.target[links]]
        power = np.vecdot(errors, errors)[owner] + 1e-20
        variance = (
            power / (n_times - self._past.shape[1] - _USED * n_effects[rows][owner])
        ).astype("f4")
        regressors, axes = self._regressors[links], self._planes[links]
        score = regressors @ errors[owner, :, None]
        along, free = (axes @ score[:, None])[..., 0], (self._covariance[links] @ score)[..., 0]
        chi = np.column_stack([np.sum(along**2, axis=1), np.vecdot(free, score[..., 0])])
        chi /= variance[:, None]
        posterior = bayes_factors(kernels, chi, families, n_times, priors)[1]
        kernel = ((along * posterior[:, None, :-1])[:, :, None] @ axes).sum(axis=1)[:, 0]
        kernel += posterior[:, -1:] * free
        flow = (kernel[:, None] @ regressors)[:, 0]
        agreement = np.vecdot(kernel, score[..., 0]) + 1e-20
        size = np.vecdot((kernel[:, None] @ self._information[links])[:, 0], kernel)
        share = (2 * agreement - size) / power

        if not self._n_pooled:
            # The noise counts as loud as it is while the link acts. Two spikes that coincide are
            # one observation, however large, since a kernel can turn any spike into any other.
            local = ndimage.gaussian_filter1d(errors**2, priors.spike * self._sfreq, truncate=3)
            loudness = np.vecdot(flow**2, local[owner]) / (np.vecdot(flow, flow) + 1e-20)
            chi /= np.maximum(loudness * n_times / power, 1)[:, None]
            width = round(_EVENT * self._sfreq)
            events = width * ndimage.uniform_filter1d(flow * errors[owner], width, mode="constant")
            rest = 1 - events.max(axis=1) / agreement
            chi = np.minimum(chi, (np.sqrt(chi.clip(0)) * rest.clip(0)[:, None] + _ONE_EVENT) ** 2)
        evidence = bayes_factors(kernels, chi, families, n_times, priors)[0]
        family = np.add.reduceat(posterior, np.cumsum([0, *kernels.counts[:-1]]), axis=1)
        return Weighed(evidence, share.clip(0, 0.999), kernel, family, flow)


class Inputs(NamedTuple):
    """A row for each candidate."""

    evidence: Floats  # given the other sources, and against those that could take its place
    share: Floats
    kernel: Singles
    family: Floats
    chosen: Ints  # the candidates that are effects
    left: Singles  # of each target's weighted errors: (n, n_times)


def _best(evidence: Floats, target: Ints, n: int) -> tuple[Ints, Floats]:
    """Return each target's best candidate, and its evidence."""
    best, order = np.zeros(n, int), np.argsort(evidence, kind="stable")
    best[target[order]] = order
    return best, np.where(target[best] == np.arange(n), evidence[best], -np.inf)


def _shared_out(
    evidence: Floats, alone: Floats, effects: Ints, target: Ints, log_prior: float
) -> Floats:
    """Return each link's evidence, with every effect either its source's, a rival's or nobody's.

    A rival is a candidate that is no effect, in so far as it is not a further source anyway.
    """
    total = alone.copy()
    for weighed, chosen in zip(evidence, effects, strict=True):
        rivals = np.where((chosen[target] >= 0) & np.isfinite(alone), weighed, -np.inf)
        rivals += special.log_expit(-alone - log_prior)
        total = np.logaddexp(
            total, rivals + special.log_expit(-weighed[chosen[target]] - log_prior)
        )
        against = np.zeros(len(chosen))
        np.logaddexp.at(against, target, rivals + log_prior)
        total[chosen[chosen >= 0]] = (weighed[chosen] - against)[chosen >= 0]
    return np.asarray(total)


def choose(candidates: Candidates, log_prior: float, n_slots: int) -> Inputs:
    """Add effects while any has evidence, then weigh each again given the later ones."""
    target, (n, n_times) = candidates.target, candidates.errors.shape
    n_links = len(target)
    effects = np.full((n_slots + 1, n), -1)  # the last row stays empty
    flows = np.zeros((n_slots + 1, n, n_times), "f4")
    evidence = np.full((n_slots + 1, n_links), -np.inf)
    alone = np.full(n_links, -np.inf)  # the evidence for each as a further source
    share, kernel = np.zeros(n_links), np.zeros((n_links, candidates.n_basis), "f4")
    family = np.zeros((n_links, candidates.families.shape[1]))

    def update(slot: int, rows: Ints) -> None:
        if not len(rows):
            return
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
        taken = np.flatnonzero((most > _ENTRY) & (slot < n_slots))
        effects[slot, taken] = links[best[taken]]
        flows[slot, taken] = candidates.beyond_past(found.flow[best[taken]], taken)
        kept = ~np.isin(target[links], taken)
        alone[links[kept]] = found.evidence[kept]
        kept[best[taken]] = True
        share[links[kept]], kernel[links[kept]] = found.share[kept], found.kernel[kept]
        family[links[kept]] = found.family[kept]

    rows = np.arange(n)
    for slot in range(n_slots + 1):
        update(slot, rows)
        rows = np.flatnonzero(effects[slot] >= 0)
    before = effects.copy()
    for slot in range(n_slots - 1):
        update(slot, np.flatnonzero(effects[slot + 1] >= 0))
    update(n_slots, np.flatnonzero((effects != before).any(axis=0)))
    alone[effects[effects >= 0]] = -np.inf

    total = _shared_out(evidence[:-1], alone, effects[:-1], target, log_prior)
    left = candidates.errors - flows.sum(axis=0)
    return Inputs(total, share, kernel, family, effects[effects >= 0], left)
