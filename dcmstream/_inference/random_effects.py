"""Random-effects model selection (Stephan et al. 2009; Rigoux et al. 2014), for many pairs at once.

Each window may follow a different hypothesis, drawn with frequencies r ~ Dirichlet(α).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dcmstream._core.arrays import Floats

_TOLERANCE = 1e-3
_MAX_ITERATIONS = 500
_N_NODES = 24  # of the quadrature
_REACH = 5.0  # its half-width, in standard deviations of √z


class RandomEffects(NamedTuple):
    alpha: Floats  # (n_pairs, n_hypotheses)
    frequency: Floats  # the expected r
    exceedance: Floats  # the probability that each r is the largest
    omnibus_risk: Floats  # the probability that all r are equal: (n_pairs,)
    protected_exceedance: Floats


def _exceedance(alpha: Floats) -> Floats:
    """Integrate Gamma(z; α_k) Π_(j≠k) GammaCDF(z; α_j) over √z, whose deviation is near 1/2."""
    nodes, weights = np.polynomial.legendre.leggauss(_N_NODES)
    centre = np.sqrt(alpha.max(axis=1))[:, None, None]
    low = np.maximum(centre - _REACH / 2, 0.0)
    roots = low + (centre + _REACH / 2 - low) * (nodes + 1) / 2
    shapes = alpha[:, :, None]
    log_below = np.log(np.maximum(special.gammainc(shapes, roots**2), 1e-300))
    log_density = (2 * shapes - 1) * np.log(roots) - roots**2 - special.gammaln(shapes)
    mass = np.exp(log_density + log_below.sum(axis=1, keepdims=True) - log_below) @ weights
    return np.asarray(mass / mass.sum(axis=1, keepdims=True))


def random_effects(log_evidence: Floats) -> RandomEffects:
    """`log_evidence` is (n_pairs, n_windows, n_hypotheses), with NaN where a pair has no result."""
    present = np.isfinite(log_evidence[:, :, :1])
    share = special.softmax(np.where(present, log_evidence, 0.0), axis=-1)
    n_hypotheses = share.shape[2]
    alpha = np.ones((len(share), n_hypotheses))
    moving = np.arange(len(share))
    for _ in range(_MAX_ITERATIONS):
        belief = share[moving] * np.exp(special.digamma(alpha[moving]))[:, None]
        updated = 1 + (present[moving] * belief / belief.sum(axis=2, keepdims=True)).sum(axis=1)
        change = np.linalg.norm(updated - alpha[moving], axis=1)
        alpha[moving] = updated
        moving = moving[change > _TOLERANCE]
        if not len(moving):
            break

    # The free energy of unequal frequencies, less that of equal ones.
    log_r = special.digamma(alpha) - special.digamma(alpha.sum(axis=1, keepdims=True))
    accuracy = np.log(n_hypotheses * (share * np.exp(log_r)[:, None]).sum(axis=2, keepdims=True))
    entropy = special.gammaln(alpha).sum(axis=1) - special.gammaln(alpha.sum(axis=1))
    entropy -= ((alpha - 1) * log_r).sum(axis=1)
    lead = (present * accuracy).sum(axis=(1, 2)) + special.gammaln(n_hypotheses) + entropy
    risk = special.expit(-lead)
    exceedance = _exceedance(alpha)
    protected = (1 - risk[:, None]) * exceedance + risk[:, None] / n_hypotheses
    return RandomEffects(
        alpha, alpha / alpha.sum(axis=1, keepdims=True), exceedance, risk, protected
    )
