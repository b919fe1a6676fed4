"""Posterior probabilities of many hypotheses whose common prior probability is itself unknown."""

import numpy as np
from scipy import special

from dcmstream._core.arrays import Floats

_LOG_ODDS = np.linspace(-14.0, 1.0, 76)  # no network is taken to have more than 3 links in 4
_STEP = 1e-3  # nats to which Bayes factors are rounded, so that few of them differ
_CERTAIN = 100.0  # nats, beyond which more changes nothing


def learnt_posterior(
    log_bayes_factors: Floats, against: float, firmness: float = 1.0
) -> tuple[Floats, float]:
    """Return each hypothesis's probability, and the mean of π, if each holds with probability π.

        π ~ Beta(firmness, firmness against)     P_k = ∫ π B_k / (π B_k + 1 - π)  p(π | B) dπ

    Integrating over π is what corrects for the number of hypotheses.
    """
    steps = np.rint(log_bayes_factors.clip(-_CERTAIN, _CERTAIN) / _STEP).astype(int)
    lowest = steps.min(initial=0)
    tally = np.bincount(steps - lowest)
    taken = np.flatnonzero(tally)
    index = np.cumsum(tally > 0)[steps - lowest] - 1
    logs = _STEP * (taken + lowest)
    counts = tally[taken]
    odds = np.outer(np.exp(logs), np.exp(_LOG_ODDS))
    absent = special.log_expit(-_LOG_ODDS)
    totals = 1.0 + odds
    density = counts @ np.log(totals) + len(index) * absent
    density += firmness * ((against + 1) * absent + _LOG_ODDS)
    weights = special.softmax(density)
    return ((odds / totals) @ weights)[index], float(special.expit(_LOG_ODDS) @ weights)


def odds_against(n_links: int, link_cost: float = 2.5) -> float:
    """Expect about ten links in all, and at most one in ten of those that there could be."""
    return float(max(n_links / 10, 9.0) * np.exp(link_cost - 2.5))
