"""Persistence: the probability that a link stands through a span, from any method's windows.

A link that stands is at work in most windows. Any other shows in a few, and in fewer the more
channels there are. A window whose Bayes factor for the link is B supports "it stands" by

    (p B + 1 - p) / (q B + 1 - q)

So weak evidence adds up, while no one window, however sure, can make or break a link.
"""

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.network import Network
from dcmstream._inference.odds import learnt_posterior, odds_against

_IF_STANDING, _IF_NOT = 0.9, 0.04  # p, and the most that q can be
_PASSING = 4.0  # q over the prior probability that a link stands


def support(network: Network) -> Floats:
    """Return one window's log Bayes factors (n, n) that each link stands. A poor fit gives none."""
    evidence = np.where(network.doubtful, 0.0, np.nan_to_num(network.log_bayes_factor))
    passing = min(_IF_NOT, _PASSING / odds_against(int(np.isfinite(network.probability).sum())))
    stands, passes = (
        np.logaddexp(np.log(share) + evidence, np.log1p(-share))
        for share in (_IF_STANDING, passing)
    )
    return np.asarray(stands - passes)


def standing_probability(total: Floats) -> Floats:
    """Turn summed `support` of any shape into probabilities. NaN marks a link never tested."""
    tested = np.isfinite(total)
    probability = np.full(total.shape, np.nan)
    probability[tested] = learnt_posterior(total[tested], odds_against(int(tested.sum())))[0]
    return probability
