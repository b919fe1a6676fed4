"""What is taken off a link's evidence, because no channel shows its source cleanly.

Conditioning removes a relay or a common driver only as well as that is recorded. So "no link" is
allowed a score of variance 1 + λ in place of 1, where λ grows with the effects that could have
seeped through. The shares were set on the cases of `benchmarks/networks.py`.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._core.arrays import Bools, Floats
from dcmstream._methods.direct.fit import Conditional
from dcmstream._methods.direct.likelihood import Shape, solve

_OCCAM = 4.0  # nats that a link with no effect at all loses

# λ for each nat of evidence in each way of seeping.
_RELAYED = 0.02  # what the other sources have explained away
_REVERSED = 0.05  # the reverse link's lead: a receiver is a second view of its noisy sender
_COPIED = 0.3  # the source's links to channels that are mixed into the target
_BLURRED = 0.13  # the target's link from another source, of which a part is mixed in
_LOCKED = 0.004  # λ times the share of two rhythms that cannot be foreseen
_AHEAD = 0.25  # s

_RHYTHMIC = 0.5  # the share of a rhythm that cannot be foreseen, at most
_LEEWAY = 1.0  # nats by which a link between rhythms may exceed the pair's own evidence

_CHANCE = 2.0  # χ² of a correlation with no lag that counts for nothing
_MIXING_COST = 1.5  # nats for each further unit of that χ²
_BENEFIT = 3.0  # nats by which a link may exceed the pair's own evidence, however mixed the pair


def unforeseen(data: Floats, sfreq: float) -> Floats:
    """Return the share of each channel's variance that its past cannot tell `_AHEAD` before."""
    order, ahead = Shape.at(sfreq).orders[1], round(_AHEAD * sfreq)
    shares = []
    for samples in data:
        past, future = sliding_window_view(samples[:-ahead], order).T, samples[order - 1 + ahead :]
        design = np.vstack([past, np.ones(len(future))])
        errors = future - solve(design @ design.T, design @ future[:, None])[:, 0] @ design
        shares.append(errors @ errors / (len(future) * future.var() + 1e-300))
    return np.array(shares)


def _mixing(fit: Conditional) -> Floats:
    """Return χ² of each pair's correlation with no lag, beyond chance."""
    chi = fit.n_times * fit.correlation**2 * (1 - np.eye(len(fit.correlation)))
    return np.asarray(np.maximum(chi - _CHANCE, 0.0))


def locking(shares: Floats) -> Floats:
    """Return λ (n, n) for clockwork: two rhythms that keep perfect time fit any direction."""
    return np.asarray(_LOCKED / (np.maximum.outer(shares, shares) + 1e-12))


def seepage(fit: Conditional, believed: Floats) -> Floats:
    """Return λ (n, n) for what other links could leave behind, given their `unmixed` evidence."""
    n, shared = len(fit.given), _mixing(fit) / fit.n_times
    alone, given, links = (np.maximum(x, 0.0) * (1 - np.eye(n)) for x in (*fit[:2], believed))
    blur = links * np.minimum(shared.sum(axis=0), 1.0)
    ranked = np.sort(blur, axis=1)
    first, second = ranked[:, -1:], ranked[:, -2:-1]
    rival: Floats = np.where(blur == first, second, first)
    return np.asarray(
        _RELAYED * np.maximum(alone - given, 0.0)
        + _REVERSED * np.maximum(alone.T - given, 0.0)
        + _COPIED * np.array([(row[:, None] * links).max(axis=0) for row in shared])
        + _BLURRED * rival
    )


def widened(evidence: Floats, excess: Floats) -> Floats:
    """Return the log Bayes factor against a null whose score has the variance 1 + `excess`."""
    return np.asarray(np.minimum(evidence, (evidence + _OCCAM) / (1 + excess) - _OCCAM))


def unmixed(evidence: Floats, fit: Conditional, pairwise: Floats) -> Floats:
    """Hold a link to the pair's own evidence, as far as the two channels are mixed with no lag.

    Mixing lets each of two channels predict the other. The pair's likelihood has it as a rival.
    """
    despite = np.fmax(pairwise + _BENEFIT, evidence - _MIXING_COST * _mixing(fit))
    return np.asarray(np.minimum(evidence, despite))


def held_in_rhythm(evidence: Floats, pairwise: Floats, shares: Floats, cycles: Bools) -> Floats:
    """Hold a link between two rhythms to the pair's own evidence.

    Two rhythms with an unseen driver predict each other, which the pair's likelihood allows for.
    """
    rhythmic = cycles | (np.maximum.outer(shares, shares) < _RHYTHMIC)
    return np.asarray(np.where(rhythmic, np.fmin(evidence, pairwise + _LEEWAY), evidence))
