"""Permutation tests of each link, over all its frequencies at once.

A link's statistic is its largest standardised difference (Westfall and Young 1993). False
discoveries are then controlled among links (Benjamini and Hochberg 1995).
"""

import math

import numpy as np
from scipy import stats

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._methods.connectivity.design import Design
from dcmstream._methods.connectivity.influence import influence, learn_ridge
from dcmstream._methods.connectivity.links import Weighed

_AT_A_TIME = 100  # permutations
_SETTLED = 20  # that exceed a link's statistic, after which it needs no more


def enough_permutations(n_links: int, alpha: float) -> int:
    """Return so many that one link alone can be discovered."""
    return max(1000, math.ceil(2 * n_links / alpha))


def p_values(differences: Floats) -> Floats:
    """`differences` is (1 + n_permutations, n_links, n_outputs), with the observed ones first."""
    scores = abs(differences - differences.mean(axis=0)) / (differences.std(axis=0) + 1e-300)
    largest = scores.max(axis=2, keepdims=True)
    return np.asarray(np.mean(largest >= scores[0] * (1 - 1e-9), axis=0))


def discoveries(p_value: Floats, alpha: float) -> tuple[Floats, Bools]:
    """Return each link's q-value, and the cells at which a discovered link differs.

    `p_value` is (..., n_outputs, n, n), and NaN for a link that was not tested.
    """
    smallest = p_value.min(axis=-3)
    tested = np.isfinite(smallest)
    q_value = np.full(smallest.shape, np.nan)
    q_value[tested] = stats.false_discovery_control(smallest[tested])
    return q_value, p_value <= smallest[q_value <= alpha].max(initial=0.0)


def plausible(found: Weighed) -> dict[int, Ints]:
    """Return each target's senders that have evidence, if a channel is among them."""
    kept = {i: each[found.evidence[i, each] > 0] for i, each in found.senders.items()}
    return {i: each for i, each in kept.items() if (each < found.design.n).any()}


def permutation_test(
    design: Design, tested: dict[int, Ints], labels: Bools, freqs: Floats
) -> tuple[Floats, Floats]:
    """Return the difference in influence and its p-value, each (n_outputs, n, n).

    `labels` (1 + n_permutations, n_trials) marks the first condition. The links and their priors
    were chosen blind to it, so the test is exact if the trials are exchangeable.
    """
    n = design.n
    difference, p_value = np.full((2, len(freqs), n, len(design.sources.senders)), np.nan)
    for i, senders in tested.items():
        trials = design.products(i, senders, design.trials())
        total = trials.sum(axis=0)
        ridge = learn_ridge(design, total)
        roots: list[Floats] = []
        for batch in np.array_split(labels, math.ceil(len(labels) / _AT_A_TIME)):
            first = np.tensordot(batch.astype(float), trials, 1)
            a, b = (influence(design, each, ridge, freqs) for each in (first, total - first))
            if not roots:
                difference[:, i, senders] = (a[0] - b[0]).T
            roots.append(np.sqrt(a) - np.sqrt(b))
            so_far = np.vstack(roots)
            p_value[:, i, senders] = p_values(so_far).T
            if p_value[:, i, senders[senders < n]].min() * len(so_far) > _SETTLED:
                break
    return difference[..., :n], p_value[..., :n]
