"""Weigh one link against what is left of its target's errors."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints, Singles
from dcmstream._core.elementary import exp
from dcmstream._core.jit import kernel, lean
from dcmstream._inference.linalg import cholesky, solve

_ONE_EVENT = 2.5  # the most deviations that one event can supply
_LOADING = 1e-5  # of a link's mean information, added to each of its directions


class Space(NamedTuple):
    """What all links share. The last subspace is the whole space, and the others are planes."""

    planes: Ints  # the two of a link's `shapes` that span each: (n_planes, 2)
    family: Ints  # of each subspace
    shrinkage: Floats  # κ / (2 + 2κ): (n_sizes, n_subspaces)
    occam: Floats  # r ln(1 + κ) / 2, likewise
    n_times: int
    spike: Singles  # a window over which the noise's variance can jump
    event: int  # samples that one event lasts; 0 if the columns are not times


class Link(NamedTuple):
    """All of a link that does not depend on the other links."""

    regressors: Singles  # weighted: (n_basis, n_times)
    shapes: Singles  # (n_shapes, n_basis)
    information: Singles  # beyond the target's own past: (n_basis, n_basis)
    factor: Floats  # of Cholesky, or NaN if there is none
    inverses: Floats  # of each plane's information, as its entries 00, 01 and 11: (n_planes, 3)


class Weighed(NamedTuple):
    evidence: float
    share: float  # of the target's errors that it explains
    kernel: Singles  # its posterior mean: (n_basis,)
    posterior: Floats  # of each subspace
    flow: Singles  # what it adds to the target's weighted errors: (n_times,)


@lean
def inner(left: Singles, right: Singles) -> float:
    total = np.float32(0.0)
    for t in range(len(left)):
        total += left[t] * right[t]
    return float(total)


@kernel
def project(rows: Singles, vector: Singles) -> Singles:
    """Return rows @ vector."""
    out = np.empty(len(rows), np.float32)
    for k in range(len(rows)):
        out[k] = inner(rows[k], vector)
    return out


@kernel
def combine(amounts: Singles, rows: Singles) -> Singles:
    """Return amounts @ rows."""
    out = np.zeros(rows.shape[1], np.float32)
    for k in range(len(rows)):
        for t in range(len(out)):
            out[t] += amounts[k] * rows[k, t]
    return out


@kernel
def prepare(space: Space, z: Singles, shapes: Singles, weights: Singles, past: Singles) -> Link:
    """`past` is the target's, weighted and orthonormal."""
    n_basis = len(z)
    stack = np.empty((n_basis + len(past), len(weights)), np.float32)
    for k in range(n_basis):
        for t in range(len(weights)):
            stack[k, t] = z[k, t] * weights[t]
    for k in range(len(past)):
        for t in range(len(weights)):
            stack[n_basis + k, t] = past[k, t]
    products = np.dot(stack[:n_basis], stack.T)
    loading = 1e-9
    for k in range(n_basis):
        loading += _LOADING * products[k, k] / n_basis
    overlap = products[:, n_basis:].astype(np.float64)
    factor = np.dot(overlap, overlap.T)
    for j in range(n_basis):
        for k in range(n_basis):
            factor[j, k] = products[j, k] - factor[j, k]
        factor[j, j] += loading
    information = factor.astype(np.float32)
    if not cholesky(factor):
        factor[0, 0] = np.nan

    informed = np.dot(shapes, information)
    inverses = np.empty((len(space.planes), 3))
    for p in range(len(inverses)):
        a = space.planes[p, 0]
        b = space.planes[p, 1]
        first = inner(informed[a], shapes[a])
        both = inner(informed[a], shapes[b])
        second = inner(informed[b], shapes[b]) * (1 + 1e-6)  # which covers the rounding
        determinant = first * second - both * both
        inverses[p, 0] = second / determinant
        inverses[p, 1] = -both / determinant
        inverses[p, 2] = first / determinant
    return Link(stack[:n_basis], shapes, information, factor, inverses)


@kernel
def bayes_factor(space: Space, chi: Floats, prior: Floats) -> tuple[float, Floats]:
    """Return a link's log Bayes factor and its subspaces' posterior, from their χ² and prior."""
    n_sizes = len(space.shrinkage)
    top = -np.inf
    for size in range(n_sizes):
        for p in range(len(chi)):
            top = max(top, chi[p] * space.shrinkage[size, p] - space.occam[size, p])
    odds = np.zeros(len(chi))
    for size in range(n_sizes):
        for p in range(len(chi)):
            log = chi[p] * space.shrinkage[size, p] - space.occam[size, p] - top
            odds[p] += prior[p] * exp(max(log, -40.0))
    total = odds.sum()
    for p in range(len(chi)):
        odds[p] /= total
    return top + float(np.log(total / n_sizes)), odds


@lean
def _largest_event(flow: Singles, errors: Singles, width: int) -> float:
    """Return the most that any `width` samples add to the product of the two."""
    total = 0.0
    for t in range(min((width - 1) // 2, len(flow))):
        total += flow[t] * errors[t]
    largest = -np.inf
    for t in range((width - 1) // 2, len(flow) + (width - 1) // 2):
        entering = flow[t] * errors[t] if t < len(flow) else np.float32(0.0)
        leaving = flow[t - width] * errors[t - width] if t >= width else np.float32(0.0)
        total += entering - leaving
        largest = total if total > largest else largest
    return largest


@kernel
def weigh(
    space: Space, link: Link, prior: Floats, errors: Singles, local: Singles, n_free: int
) -> Weighed:
    """`local` is the errors' power around each sample, and `n_free` their degrees of freedom."""
    power = inner(errors, errors) + 1e-20
    score = project(link.regressors, errors)
    along = project(link.shapes, score)
    exact = score.astype(np.float64)
    solve(link.factor, exact)
    mean = exact.astype(np.float32)
    n_planes = len(space.planes)
    solved = np.empty((n_planes, 2))
    chi = np.empty(n_planes + 1)
    for p in range(n_planes):
        a = along[space.planes[p, 0]]
        b = along[space.planes[p, 1]]
        solved[p, 0] = link.inverses[p, 0] * a + link.inverses[p, 1] * b
        solved[p, 1] = link.inverses[p, 1] * a + link.inverses[p, 2] * b
        chi[p] = (solved[p, 0] * a + solved[p, 1] * b) * n_free / power
    chi[n_planes] = inner(mean, score) * n_free / power
    evidence, posterior = bayes_factor(space, chi, prior)

    amounts = np.zeros(len(along), np.float32)
    for p in range(n_planes):
        for side in range(2):
            amounts[space.planes[p, side]] += posterior[p] * solved[p, side]
    planar = combine(amounts, link.shapes)
    for k in range(len(mean)):
        mean[k] = planar[k] + posterior[n_planes] * mean[k]
    flow = combine(mean, link.regressors)
    agreement = inner(mean, score) + 1e-20
    share = (2 * agreement - inner(project(link.information, mean), mean)) / power

    if space.event:
        # The noise counts as loud as it is while the link acts. Two spikes that coincide are one
        # observation, however large they are, since a kernel can turn any spike into any other.
        loudness = np.float32(0.0)
        for t in range(len(flow)):
            loudness += flow[t] * flow[t] * local[t]
        excess = max(float(loudness) / (inner(flow, flow) + 1e-20) * len(flow) / power, 1.0)
        rest = max(1 - _largest_event(flow, errors, space.event) / agreement, 0.0)
        for p in range(len(chi)):
            calm = max(chi[p] / excess, 0.0)
            chi[p] = min(calm, (np.sqrt(calm) * rest + _ONE_EVENT) ** 2)
        evidence = bayes_factor(space, chi, prior)[0]
    return Weighed(evidence, min(max(share, 0.0), 0.999), mean, posterior, flow)
