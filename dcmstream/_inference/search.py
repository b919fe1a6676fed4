"""Ways out of a poor local optimum: deterministic annealing, and L-DCM's local adjustment."""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import interface, kernel
from dcmstream._inference.laplace import Posterior, Prior, Stopping, fit

_COOLING = 4.0  # ratio of one temperature to the next


class Scheme(NamedTuple):
    sweeps: int  # R: the most sweeps, the first included
    deviation: float  # σ of a local adjustment
    misfit: float  # γ: the relative error above which a population is badly fitted
    temperatures: int  # 1 for no annealing
    stopping: Stopping


@interface
def unsettled(problem: Any, theta: Floats, energy: float, misfit: float) -> Floats:
    """Return how far to perturb each parameter, in units of σ: zero where the fit is good."""
    raise NotImplementedError


@kernel
def search(
    problem: Any, prior: Prior, starts: Floats, scheme: Scheme, draws: Floats, worthwhile: float
) -> Posterior:
    """Sweep from each row of `starts`, adjust the best locally, and keep the highest free energy.

    A sweep follows the optimum from the highest temperature down to 1. An adjustment sweeps again
    from the best estimate with its badly fitted parts perturbed. It is tried only on a fit whose
    free energy is at least `worthwhile`. `draws` (sweeps - 1, n_parameters) are standard normal,
    so that this is a pure function.
    """
    best = Posterior(starts[0], prior.precision, prior.noise_mean, np.inf, -np.inf, False)
    for attempt in range(len(starts) + scheme.sweeps - 1):
        if attempt < len(starts):
            start = starts[attempt]
        elif best.free_energy < worthwhile:
            break
        else:
            reach = unsettled(problem, best.mean, best.energy, scheme.misfit)
            start = best.mean.copy()
            moved = False
            for i in prior.free:
                start[i] += scheme.deviation * reach[i] * draws[attempt - len(starts), i]
                moved = moved or reach[i] > 0.0
            if not moved:
                break
        for level in range(scheme.temperatures - 1, -1, -1):
            posterior = fit(problem, prior, start, scheme.stopping, 1.0 / _COOLING**level)
            start = posterior.mean
            if level == 0 and posterior.free_energy > best.free_energy:
                best = posterior
    return best


@kernel
def badly_fitted(freqs: Floats, measured: Floats, fitted: Floats, misfit: float) -> bool:
    """Apply Xiang et al.'s equation 10: Σ (g - ĝ)² > γ² Σ ĝ² within 10 Hz of the measured peak."""
    peak = freqs[np.argmax(measured)]
    error = threshold = 0.0
    for f in range(len(freqs)):
        if abs(freqs[f] - peak) <= 10.0:
            error += (fitted[f] - measured[f]) ** 2
            threshold += (misfit * measured[f]) ** 2
    return not error <= threshold
