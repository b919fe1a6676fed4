"""Find each target's few sources, as a sum of single effects (Wang et al. 2020).

Each effect is one source, or none. It is weighed on what the other effects leave, and the sources
that could supply it share its probability. So a relay explains a link away, and of two channels
that tell the same, neither is sure.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dcmstream._core.arrays import Floats, Ints, Singles
from dcmstream._core.jit import kernel, lean
from dcmstream._methods.network.background import local_power
from dcmstream._methods.network.links import Link, Space, Weighed, combine, prepare, project, weigh

_ENTRY = 1.0  # nats, from which a source becomes an effect
_USED = 3  # degrees of freedom that an effect takes


class Targets(NamedTuple):
    """Each sample is weighted by 1 / σ."""

    errors: Singles  # (n, n_times)
    past: Singles  # orthonormal: (n, n_past, n_times)
    sizes: Ints  # the rows of its past that each has
    weights: Singles  # (n, n_times)
    families: Floats  # the prior of each, for a link to this target: (n, n_families)


class Candidates(NamedTuple):
    """An entry for each link, in order of target."""

    target: Ints
    sender: Ints  # its row of `z`
    shapes: Singles  # (n_links, n_shapes, n_basis)
    z: Singles  # (n_senders, n_basis, n_times)


class Inputs(NamedTuple):
    """A row for each candidate, or for each target."""

    evidence: Floats  # given the other sources, and against those that could take its place
    share: Floats
    kernel: Singles
    family: Floats
    chosen: Ints  # the candidates that are effects
    left: Singles  # of each target's weighted errors: (n, n_times)


class _Slots(NamedTuple):
    """Each slot holds one effect of a target. The last stays empty, and weighs further sources."""

    effects: Ints  # the candidate in each, or -1: (n, n_slots)
    evidence: Floats  # for each candidate in each: (n_links, n_slots)
    alone: Floats  # for each as a further source


@lean
def _record(inputs: Inputs, row: int, found: Weighed, space: Space) -> None:
    inputs.share[row] = found.share
    for k in range(len(found.kernel)):
        inputs.kernel[row, k] = found.kernel[k]
    for k in range(inputs.family.shape[1]):
        inputs.family[row, k] = 0.0
    for p in range(len(found.posterior)):
        inputs.family[row, space.family[p]] += found.posterior[p]


@kernel
def _beyond(past: Singles, signal: Singles) -> Singles:
    """Take out of a target's signal what its own past can tell."""
    told = combine(project(past, signal), past)
    for t in range(len(told)):
        told[t] = signal[t] - told[t]
    return told


@kernel
def _update(
    space: Space,
    links: list[Link],
    prior: Floats,
    past: Singles,
    flows: Singles,
    where: tuple[int, int, int, int],
    slots: _Slots,
    inputs: Inputs,
) -> None:
    """Empty a slot, and give it to the best of the target's other links if that has evidence."""
    target, first, slot, n_past = where
    effects = slots.effects[target]
    errors = inputs.left[target]
    effects[slot] = -1
    for t in range(len(errors)):
        errors[t] += flows[slot, t]
        flows[slot, t] = 0.0
    free = [k for k in range(len(links)) if first + k not in effects]
    n_free = space.n_times - n_past - _USED * (len(links) - len(free))
    local = local_power(errors, space.spike, 1) if space.event else errors
    found = [weigh(space, links[k], prior, errors, local, n_free) for k in free]
    for k in range(len(links)):
        slots.evidence[first + k, slot] = -np.inf
    best = 0
    for j, k in enumerate(free):
        slots.evidence[first + k, slot] = found[j].evidence
        best = j if found[j].evidence >= found[best].evidence else best
    if len(free) and found[best].evidence > _ENTRY and slot < len(effects) - 1:
        effects[slot] = first + free[best]
        _record(inputs, effects[slot], found[best], space)
        flow = _beyond(past, found[best].flow)
        for t in range(len(errors)):
            errors[t] -= flow[t]
            flows[slot, t] = flow[t]
    else:
        for j, k in enumerate(free):
            slots.alone[first + k] = found[j].evidence
            _record(inputs, first + k, found[j], space)


@kernel
def _fill(
    space: Space,
    targets: Targets,
    candidates: Candidates,
    starts: Ints,
    priors: Floats,
    slots: _Slots,
    inputs: Inputs,
) -> None:
    """Add effects while any has evidence, then weigh each again given the later ones."""
    n_slots = slots.effects.shape[1]
    n_past = targets.past.shape[1]  # every target is charged for the longest
    for i in range(len(priors)):
        past = targets.past[i, : targets.sizes[i]]
        effects = slots.effects[i]
        errors = _beyond(past, targets.errors[i])
        for t in range(len(errors)):
            inputs.left[i, t] = errors[t]
        links = [
            prepare(
                space,
                candidates.z[candidates.sender[k]],
                candidates.shapes[k],
                targets.weights[i],
                past,
            )
            for k in range(starts[i], starts[i + 1])
        ]
        flows = np.zeros((n_slots, len(errors)), np.float32)
        for slot in range(n_slots):
            _update(
                space, links, priors[i], past, flows, (i, starts[i], slot, n_past), slots, inputs
            )
            if effects[slot] < 0:
                break
        changed = False
        for slot in range(n_slots):
            before = effects[slot]
            if changed if slot == n_slots - 1 else effects[slot + 1] >= 0:
                _update(
                    space,
                    links,
                    priors[i],
                    past,
                    flows,
                    (i, starts[i], slot, n_past),
                    slots,
                    inputs,
                )
            changed |= effects[slot] != before


def _shared_out(slots: _Slots, target: Ints, log_prior: float) -> Floats:
    """Return each link's evidence, with every effect either its source's, a rival's or nobody's.

    A rival is a candidate that is no effect, in so far as it is not a further source anyway.
    """
    alone = slots.alone
    total = alone.copy()
    for weighed, chosen in zip(slots.evidence.T[:-1], slots.effects.T[:-1], strict=True):
        rivals = np.where((chosen[target] >= 0) & np.isfinite(alone), weighed, -np.inf)
        rivals += special.log_expit(-alone - log_prior)
        total = np.logaddexp(
            total, rivals + special.log_expit(-weighed[chosen[target]] - log_prior)
        )
        against = np.zeros(len(chosen))
        np.logaddexp.at(against, target, rivals + log_prior)
        total[chosen[chosen >= 0]] = (weighed[chosen] - against)[chosen >= 0]
    return np.asarray(total)


def choose(
    space: Space, targets: Targets, candidates: Candidates, log_prior: float, max_sources: int
) -> Inputs:
    """`log_prior` is the prior log odds of each link."""
    n, n_families = targets.families.shape
    n_links, _, n_basis = candidates.shapes.shape
    slots = _Slots(
        effects=np.full((n, max_sources + 1), -1),
        evidence=np.full((n_links, max_sources + 1), -np.inf),
        alone=np.full(n_links, -np.inf),
    )
    inputs = Inputs(
        evidence=slots.alone,
        share=np.zeros(n_links),
        kernel=np.zeros((n_links, n_basis), "f4"),
        family=np.zeros((n_links, n_families)),
        chosen=np.zeros(0, int),
        left=np.empty(targets.errors.shape, "f4"),
    )
    starts = np.searchsorted(candidates.target, np.arange(n + 1))
    priors = (targets.families / np.bincount(space.family)).take(space.family, axis=1)
    _fill(space, targets, candidates, starts, priors, slots, inputs)
    chosen = slots.effects[slots.effects >= 0]
    slots.alone[chosen] = -np.inf
    return inputs._replace(evidence=_shared_out(slots, candidates.target, log_prior), chosen=chosen)
