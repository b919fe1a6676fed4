"""From a link's evidence to its probability.

The evidence sets a link against none in a model that is exact. No model of a brain is. So where
there is no link, its score is taken to vary by 1 + λ in place of 1, with

    λ = what the target's other inputs leave, since their sources are seen through noise
      + what unmixing leaves of the source's inputs to the target's neighbours
      + what it leaves of a contact that the two channels share
      + what any two steady rhythms make of each other

Mixing can also let one channel predict another, but it then does so in reversed time as well. Of a
link between mixed channels, only the excess over that counts.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dcmstream._core.arrays import Bools, Floats
from dcmstream._inference.odds import learnt_posterior
from dcmstream._methods.network.fit import Fit
from dcmstream._methods.network.mixing import JOINED, Mixing
from dcmstream._methods.network.priors import Priors

_OCCAM = 3.0  # nats that a link with no effect at all loses
_CHANCE = 4.0  # χ² of a correlation that counts for nothing
_FITTED = 40.0  # χ² of an input that is too weak to leave anything
_ALIKE, _BLURRED = 0.05, 0.25  # how alike two sources are, and how blurred one is, at the least
_COINCIDENT = 3.0  # λ of a coincidence


class Direction(NamedTuple):
    """The links with time running one way. Matrices are (n, n), to row from column."""

    evidence: Floats  # log Bayes factors, given the other links
    net: Floats  # the same, less what could be there without the link
    strength: Floats  # root of the share of the target's prediction error that it explains
    gain: Floats


def _widened(evidence: Floats, excess: Floats | float) -> Floats:
    """Return the log Bayes factor if the score's variance is 1 + `excess`."""
    return np.asarray(np.minimum(evidence, (evidence + _OCCAM) / (1 + excess) - _OCCAM))


def discounted(
    fit: Fit, control: Fit, mixing: Mixing, surprise: Floats, n_times: int, priors: Priors
) -> Direction:
    """`control` is the fit in the other direction of time, and `surprise` each forecast's error."""
    others = 1 - np.eye(len(surprise))
    coupling = mixing.coupling() * others
    # Mixing shows with no delay too. Beyond that, a link in reversed time is the one that returns.
    shown = np.maximum(n_times * np.maximum(mixing.correlation**2, coupling) - _CHANCE, 0)
    mixed = np.clip(control.evidence, 0, priors.lagged_mixing * shown)

    share = fit.share * special.expit(fit.evidence - _OCCAM)
    power = n_times * share / (1 - fit.share)
    blurred = np.minimum(_BLURRED + 1.5 * coupling.sum(axis=1, keepdims=True), 1)
    alike = (_ALIKE + abs(mixing.correlation) + blurred * (share + share.T)) * others
    excess = priors.misfit * (power - _FITTED).clip(0) @ alike + priors.leakage * coupling @ power
    excess += priors.contact * n_times * JOINED * mixing.joined
    locked = (priors.locking / surprise) ** 6
    excess += np.minimum.outer(locked, locked)
    if mixing.reference and len(surprise) == 3:  # which hold two signals, too few to place a link
        excess += np.inf
    net = _widened(np.maximum(fit.evidence - mixed, np.minimum(fit.evidence, -_OCCAM)), excess)
    return Direction(fit.evidence, net, np.sqrt(fit.share), fit.gain)


def link_probability(net: Floats, mixed: Bools, against: float, priors: Priors) -> Floats:
    """Return each link's posterior probability, at prior odds of 1 to `against` on average.

    How common links are is learnt from the window, for neighbours and for the other pairs apart.
    A score may also be a coincidence of spikes or rhythms, which has a wider distribution.
    """
    known = np.nan_to_num(net)
    coincidence = np.log(priors.coincidence) - _widened(known, _COINCIDENT)
    known = np.minimum(known, -np.logaddexp(-known, coincidence))
    probability = np.full(net.shape, np.nan)
    for kind in (mixed, ~mixed):
        chosen = kind & np.isfinite(net)
        probability[chosen] = learnt_posterior(known[chosen], against, priors.firmness)[0]
    return probability
