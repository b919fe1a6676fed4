"""Weigh the links of pooled trials as the network model weighs those of a window.

All links are screened. The shortlisted ones are weighed from a square root of their products,
which gives the same regression as the samples do, at a cost that does not depend on their number.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.bands import BANDS
from dcmstream._inference.odds import odds_against
from dcmstream._methods.connectivity.design import Design
from dcmstream._methods.connectivity.segment import Segment
from dcmstream._methods.connectivity.sources import Sources
from dcmstream._methods.network.background import whitening
from dcmstream._methods.network.fit import Fit
from dcmstream._methods.network.inputs import Candidates, Inputs, Targets, choose
from dcmstream._methods.network.kernels import N_FFT, family_prior, make_space, shapes
from dcmstream._methods.network.posterior import discounted, link_probability
from dcmstream._methods.network.senders import rough_factors, shortlist

_FEW = 8  # channels, up to which every link is weighed


class Weighed(NamedTuple):
    design: Design
    senders: dict[int, Ints]  # of each target that has any on the shortlist
    products: dict[int, Floats]  # of those targets, for each block
    evidence: Floats  # (n, n_senders)
    fit: Fit


def loaded(products: Floats) -> Floats:
    """Raise the diagonal just enough for rows that repeat others."""
    diagonal = products.diagonal(0, -2, -1)[..., None]
    return np.asarray(products + np.eye(products.shape[-1]) * (1e-10 * diagonal + 1e-12))


def _screened(design: Design) -> Floats:
    """Return rough log Bayes factors (n, n_senders), as if each sender's errors were white."""
    sources = design.sources
    weights = design.weights.astype("f4")
    errors = weights * design.errors.astype("f4")
    scores = []
    powers = []
    for j in range(len(sources.senders)):
        z = design.filtered(j)
        single = z[: design.kernels.n_single]
        scores.append(z @ errors.T)
        powers.append(np.einsum("kt,kt->t", single, single) / len(single))
    variance = np.array(powers) @ weights.T
    rate = sources.rates.nominal
    rough = rough_factors(
        np.array(scores), variance, design.n_samples, rate, sources.priors.network
    )
    return np.asarray(rough.T, float)


def _chosen(design: Design, target: Ints, sender: Ints, products: dict[int, Floats]) -> Inputs:
    n = design.n
    sources = design.sources
    priors = sources.priors.network
    size = max(each.shape[1] for each in products.values())
    z = np.zeros((len(target), design.n_basis, size), "f4")
    errors = np.zeros((n, size), "f4")
    for i, blocks in products.items():
        root = np.linalg.cholesky(loaded(blocks.sum(axis=0)))[design.n_own :, design.n_own :]
        z[target == i, :, : len(root)] = root[:-1].reshape(-1, design.n_basis, len(root))
        errors[i, : len(root)] = root[-1]
    no_past = np.zeros((n, design.n_own, size), "f4")  # which the root has left out already
    families = np.tile(family_prior(priors), (n, 1))
    targets = Targets(errors, no_past, np.full(n, design.n_own), np.ones_like(errors), families)
    response = whitening(sources.coefficients, N_FFT)
    routes = np.stack([response[target] / response[sender], 1 / response[sender]], axis=1)
    candidates = Candidates(target.copy(), np.arange(len(z)), shapes(design.kernels, routes), z)
    space = make_space(sources.rates.nominal, design.n_samples, priors, pooled=True)
    return choose(space, targets, candidates, -np.log(max(n - 1, 7)), priors.max_sources)


def weigh(segment: Segment, sources: Sources) -> Weighed:
    design = Design(segment, sources)
    n = design.n
    rough = _screened(design)
    promise = np.hstack([rough[:, :n], np.full((n, n), -np.inf), rough[:, n:]])
    target, sender, _ = shortlist(promise, -np.inf if n <= _FEW else 0.0)
    senders = {int(i): sender[target == i] for i in np.unique(target)}
    products = {i: design.products(i, each, design.blocks()) for i, each in senders.items()}
    evidence = np.minimum(rough, 0.0)
    share = np.zeros(rough.shape)
    if products:
        inputs = _chosen(design, target, sender, products)
        evidence[target, sender] = inputs.evidence
        share[target, sender] = inputs.share
    fit = Fit(evidence[:, :n], share[:, :n], np.zeros((n, n)), np.zeros((n, n, len(BANDS))))
    return Weighed(design, senders, products, evidence, fit)


def find_links(segment: Segment, sources: Sources) -> tuple[Weighed, Floats]:
    """Also return each link's probability, which allows for the same fit in reversed time."""
    n = segment.data.shape[1]
    priors = sources.priors.network
    backwards = _screened(Design(segment.reversed(), sources))[:, :n]
    found = weigh(segment, sources)
    control = found.fit._replace(evidence=sources.priors.reversal * backwards)
    unlocked = np.full(n, np.inf)  # rhythms that agree by chance do not do so in every trial
    net = discounted(
        found.fit, control, sources.mixing, unlocked, found.design.n_samples, priors
    ).net
    np.fill_diagonal(net, np.nan)
    return found, link_probability(net, sources.mixing.mixed, odds_against(n * (n - 1)), priors)
