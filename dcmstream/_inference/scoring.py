"""Find the mode of a large posterior whose Fisher information is dear and whose gradient is not."""

from typing import NamedTuple, Protocol

from scipy import linalg

from dcmstream._core.arrays import Floats, Ints

_ROUNDS = 4  # times that the information is worked out
_STEPS = 8  # after each of those
_TOLERANCE = 0.05  # nats
_LONGEST = 1.0  # of a step in any parameter
_SHORTEST = 1e-3  # of a step, as a share of its first length
_LEAST_GAIN = 0.1  # of what the slope promises


class Local(NamedTuple):
    energy: float  # minus the log likelihood
    gradient: Floats
    information: Floats


class Outside(NamedTuple):
    """What it takes to foresee a change to any entry of the matrix. Each has a row for each."""

    gradient: Floats
    own: Floats  # the information on that entry
    mirror: Floats  # that between it and its transpose
    shared: Floats  # and that between it and each free parameter


class Likelihood(Protocol):
    def energy(self, theta: Floats) -> float:
        """Return minus the log likelihood, or infinity where θ is not allowed."""

    def local(self, theta: Floats, free: Ints) -> Local:
        """Differentiate by the parameters that `free` lists."""

    def gradient(self, theta: Floats) -> Floats:
        """Differentiate by every parameter."""

    def outside(self, theta: Floats, free: Ints) -> Outside: ...


def _direction(
    factor: tuple[Floats, bool], slope: Floats, history: list[tuple[Floats, Floats]]
) -> Floats:
    """Scale the slope by the information, as corrected by earlier steps: L-BFGS's two loops."""
    shares = []
    rest = slope.copy()
    for step, change in reversed(history):
        shares.append(step @ rest / (step @ change))
        rest -= shares[-1] * change
    direction: Floats = linalg.cho_solve(factor, rest, check_finite=False)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / (step @ change)) * step
    return direction


def climb(
    likelihood: Likelihood, theta: Floats, free: Ints, mean: Floats, precision: Floats
) -> tuple[Floats, Local, float]:
    """Return the mode under θ[free] ~ N(mean[free], precision^-1), and the likelihood there.

    Also returns the nats that a further step would promise. Where the model misfits, the
    information is not the curvature, and plain scoring crawls; so steps correct it as they go.
    """

    def cost(theta: Floats) -> float:
        offset = (theta - mean)[free]
        return likelihood.energy(theta) + 0.5 * float(offset @ precision @ offset)

    local = likelihood.local(theta, free)
    here = cost(theta)
    promise = 0.0
    history: list[tuple[Floats, Floats]] = []
    slope = -local.gradient - precision @ (theta - mean)[free]
    for _ in range(_ROUNDS):
        factor = linalg.cho_factor(local.information + precision, check_finite=False)
        began = theta
        for _ in range(_STEPS):
            direction = _direction(factor, slope, history)
            if (promise := 0.5 * float(slope @ direction)) < _TOLERANCE:
                break
            length = first = min(1.0, _LONGEST / abs(direction).max())
            while length > _SHORTEST * first:
                trial = theta.copy()
                trial[free] += length * direction
                if here - (there := cost(trial)) >= _LEAST_GAIN * length * 2 * promise:
                    break
                length *= 0.3
            else:
                break
            ahead = -likelihood.gradient(trial)[free] - precision @ (trial - mean)[free]
            if direction @ (slope - ahead) > 0:
                history.append((length * direction, slope - ahead))
            theta = trial
            here = there
            slope = ahead
        if theta is not began:
            local = likelihood.local(theta, free)
        if promise < _TOLERANCE or theta is began:
            break
    return theta, local, promise
