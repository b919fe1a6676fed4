"""Allow for what Laplace's covariance misses: a posterior that bends, and other optima.

Without this, a quarter of the true values in a simulation lie outside their 90% intervals. The
free energy is not affected.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from dcmstream._core.arrays import Floats, Ints
from dcmstream._inference import interpreted, laplace
from dcmstream._methods.csd.likelihood import Whittle

_N_PAIRS = 3  # of opposite shifts of the prior
_STOPPING = laplace.Stopping(0.1, 24)


def _of_bends(problem: Whittle, best: laplace.Posterior, free: Ints) -> Floats:
    """Shift the prior by draws from itself, and see how far the mode goes from its forecast."""
    variances = problem.model.variances()
    shifts = np.random.default_rng(0).normal(0.0, np.sqrt(variances), (_N_PAIRS, len(variances)))
    fixed = np.zeros(1)
    errors = []
    for shift in (*shifts, *-shifts):
        prior = laplace.independent_prior(problem.model.theta() + shift, variances, fixed, fixed)
        moved = interpreted.fit(problem, prior, best.mean, _STOPPING).mean - best.mean
        errors.append(moved[free] - best.covariance @ (shift[free] / variances[free]))
    return np.asarray(np.transpose(errors) @ errors / len(errors))


def _of_optima(optima: Sequence[laplace.Posterior], free: Ints) -> Floats:
    """Return their mean square about the first, weighted by evidence. Repeats share a weight."""
    offsets = np.array([(each.mean - optima[0].mean)[free] for each in optima])
    variances = np.array([each.covariance.diagonal() for each in optima])
    repeats = np.all((offsets[:, None] - offsets) ** 2 < variances, axis=-1).sum(axis=1)
    weights = special.softmax([each.free_energy for each in optima] - np.log(repeats))
    return np.asarray(offsets.T * weights @ offsets)


def missed(
    problem: Whittle, best: laplace.Posterior, others: Sequence[laplace.Posterior]
) -> Floats:
    free = np.flatnonzero(problem.model.variances())
    usable = [each for each in others if np.isfinite(each.free_energy)]
    return _of_bends(problem, best, free) + _of_optima([best, *usable], free)


def within_prior(covariance: Floats, prior: Floats) -> Floats:
    """Keep a covariance within the prior's variances, since data cannot take information away."""
    scale = np.sqrt(np.outer(prior, prior))
    shares, axes = np.linalg.eigh(covariance / scale)
    return np.asarray(scale * (axes * np.minimum(shares, 1.0) @ axes.T))
