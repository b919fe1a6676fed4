"""Which way links go, when the activity is too fast for the scans to show any lag.

The spectrum then tells a link from its reverse only by the regions' variances, which the vessels
change too, so its odds are capped. Activity that comes in bursts gives a second clue. If standard x
has skew s and drives y with correlation ρ, then E[x²y] = ρ s, but E[x y²] is only ρ² s.
"""

import numpy as np
from scipy import signal, special, stats

from dcmstream._core.arrays import Bools, Floats

_SPECTRAL_ODDS = 1.0  # nats, at most, for one direction
_DECISIVE = 3.0  # nats for one direction, beyond which a pair loses the other
_LAGS = 4  # scans over which the products are correlated
_SHIFTS = np.linspace(0.25, 4.0, 16)  # how far bursts may move a link's score, all equally likely
_SUREST = 1e-9


def _score(terms: Floats) -> Floats:
    """Return the sum over time, divided by its standard error."""
    left = terms - terms.mean(axis=0)
    variance = np.sum(left**2, axis=0) + 1e-300
    for lag in range(1, _LAGS):
        variance += 2 * (1 - lag / _LAGS) * np.sum(left[lag:] * left[:-lag], axis=0)
    return np.asarray(terms.sum(axis=0) / np.sqrt(variance))


def _burst_odds(data: Floats, present: Bools) -> Floats | None:
    """Return the log odds of [i, j] against [j, i], or None if the scans show no bursts.

    With Gaussian activity every score is N(0, 1). Bursts shift the skew's score up, and each link's
    by one common amount, whose sign is the link's direction.
    """
    standard = stats.zscore(signal.detrend(data, axis=0))
    x = standard[:, None, :]
    y = standard[:, :, None]
    shifts = _SHIFTS[:, None, None]
    rho = np.mean(x * y, axis=0)
    # The linear terms sum to zero. They take the centring into the standard errors.
    skew = _score(np.mean(standard**3 - 3 * standard, axis=1))
    scores = _score(np.sign(rho) * (x - y) * (x * y + 1 - 2 * rho))
    forward = shifts * scores - shifts**2 / 2
    either = np.logaddexp(forward, forward.mT) - np.log(2)
    support = either[:, np.triu(present | present.T)].sum(axis=1)
    evidence = special.logsumexp([support, _SHIFTS * skew - _SHIFTS**2 / 2], 1, 1 / len(_SHIFTS))
    if skew <= 0 or evidence.sum() <= 0:
        return None
    odds = special.logsumexp(support[:, None, None] - either + forward, axis=0)
    return np.asarray(odds - odds.T)


def orient(data: Floats, present: Bools, log_odds: Floats) -> tuple[Bools, Floats]:
    """Keep the linked pairs, and return their directions and each link's log odds anew."""
    lead = _burst_odds(data, present)
    if lead is None:
        lead = np.clip(log_odds - log_odds.T, -_SPECTRAL_ODDS, _SPECTRAL_ODDS)
    else:
        present = (present | present.T) & (lead > np.where(present & present.T, -_DECISIVE, 0.0))
    each = special.expit(log_odds)
    probability = np.where(
        present & present.T,
        np.minimum(each, special.expit(np.maximum(lead, _SPECTRAL_ODDS))),
        np.minimum(each + each.T, 1.0) * special.expit(lead),
    )
    return present, special.logit(probability.clip(_SUREST, 1 - _SUREST))
