"""Compare a model with every version of it that lacks some families of parameters, and average."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dcmstream._core.arrays import Bools, Floats
from dcmstream._inference.reduction import Gaussian, reduce, switch_off


class Averaged(NamedTuple):
    present: Bools  # (n_models, n_families)
    log_bayes_factor: Floats  # (n_models,), against the model with no family
    chances: Floats  # (n_models,), from even odds
    mean: Floats  # (n_parameters,), over the models
    sd: Floats
    probability: Floats  # that a parameter's family is present, and it is not zero


def average(posterior: Gaussian, prior: Gaussian, families: Sequence[Sequence[int]]) -> Averaged:
    """The prior has a mean of zero and no correlations. A parameter may be in several families."""
    present = np.array(list(itertools.product([False, True], repeat=len(families))))
    evidence = []
    means = []
    variances = []
    needed = []
    for model in present:
        kept = set().union(*itertools.compress(families, model))
        off = sorted(set().union(*families) - kept)
        change, (mean, covariance) = reduce(posterior, prior, switch_off(prior, off))
        variance = np.maximum(covariance.diagonal(), 1e-300)
        # Savage and Dickey: the evidence for no effect is posterior over prior density at zero.
        odds = 0.5 * (mean**2 / variance + np.log(variance / prior.covariance.diagonal()))
        for family in itertools.compress(families, model):
            if len(family) == 1:  # the model has already asked that
                odds[family[0]] = np.inf
        evidence.append(change)
        means.append(mean)
        variances.append(variance)
        needed.append(special.expit(odds) * np.isin(range(len(mean)), off, invert=True))
    chances = special.softmax(evidence)
    mean = chances @ means
    sd = np.sqrt(chances @ (variances + (means - mean) ** 2))
    return Averaged(present, np.array(evidence) - evidence[0], chances, mean, sd, chances @ needed)
