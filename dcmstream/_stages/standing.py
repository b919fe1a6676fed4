"""The standing network: the links that hold through a span, from any method's windows.

A link that stands is at work in most windows, and one that does not still shows in a few. With B a
window's Bayes factor for it, that window supports "it stands" by

    (p B + 1 - p) / (q B + 1 - q)        p = 0.8, q = 0.02

So weak evidence adds up, while no one window, however sure, can make or break a link.
"""

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.network import Network
from dcmstream._inference.odds import learnt_posterior, odds_against

_IF_STANDING, _IF_NOT = 0.8, 0.02


def support(network: Network, pairwise: bool = False) -> Floats:
    """Return one window's log Bayes factors (n, n) that each link stands. A poor fit gives none.

    With `pairwise`, the evidence is each pair's own, so a link need not be direct.
    """
    evidence, tests = network.log_bayes_factor, network.tests
    if pairwise and tests:
        evidence = tests.spread(
            len(evidence), tests._replace(log_prior=np.zeros(4)).log_odds(), 0.0
        )
    evidence = np.where(network.poor, 0.0, np.nan_to_num(evidence))
    stands, passes = (
        np.logaddexp(np.log(share) + evidence, np.log1p(-share))
        for share in (_IF_STANDING, _IF_NOT)
    )
    return np.asarray(stands - passes)


def standing_probability(total: Floats, n_channels: int) -> Floats:
    """Turn summed `support` of any shape into probabilities. NaN marks a link never tested."""
    tested, probability = np.isfinite(total), np.full(total.shape, np.nan)
    against = odds_against(int(tested.sum()), n_channels)
    probability[tested] = learnt_posterior(total[tested], against)[0]
    return probability
