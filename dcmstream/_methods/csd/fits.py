"""One network's fit, by variational Laplace from a given start."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._inference import interpreted, laplace
from dcmstream._methods.csd.likelihood import Whittle
from dcmstream._methods.csd.network import Model

Start = Mapping[str, float]  # θ by name; the rest start at their priors

COARSE = laplace.Stopping(0.2, 24)
FINAL = laplace.Stopping(0.05, 200)


class Fit(NamedTuple):
    model: Model
    posterior: laplace.Posterior
    spread: Floats | float = 0.0  # the covariance that Laplace's misses; see `uncertainty.py`

    def start(self) -> dict[str, float]:
        names = (parameter.name for parameter in self.model.parameters)
        return dict(zip(names, self.posterior.mean.tolist(), strict=True))


def free_energy(fit: Fit) -> float:
    return fit.posterior.free_energy


def score(fit: Fit) -> float:
    """Return the log posterior odds of a network, but for a constant."""
    return free_energy(fit) - fit.model.prior_cost


def theta_of(network: Model, start: Start) -> Floats:
    return np.array(
        [start.get(p.name, p.mean) if p.variance else p.mean for p in network.parameters]
    )


def sweep(
    problem: Whittle,
    theta: Floats,
    stopping: laplace.Stopping,
    shift: Floats | float = 0.0,
    coldness: float = 1.0,
) -> Fit:
    """`shift` moves the prior's mean, and a `coldness` under 1 weakens the data."""
    network = problem.model
    fixed = np.zeros(1)
    prior = laplace.independent_prior(network.theta() + shift, network.variances(), fixed, fixed)
    return Fit(network, interpreted.fit(problem, prior, theta, stopping, coldness))


def best_of(problem: Whittle, starts: Iterable[Floats]) -> Fit:
    leader = max((sweep(problem, theta, COARSE) for theta in starts), key=free_energy)
    return sweep(problem, leader.posterior.mean, FINAL)
