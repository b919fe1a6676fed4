"""Find where a link's fit should start, by a linear fit at every delay and by every route.

The likelihood has a peak at every half period of delay, so a local search needs this scan.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._core.jit import kernel, lean
from dcmstream._inference.linalg import dot, log_add
from dcmstream._methods.spectral.broadband import (
    LINK_SIZE,
    N_FREQS,
    ROW,
    Coherence,
    link_shapes,
    residuals,
)
from dcmstream._methods.spectral.broadband_problem import LOG_DELAYS, THROUGH_MASS, Grid

LINK_VARIANCE = (1.0, 0.5, 0.5)  # gain, ln delay, ln τ


class Candidate(NamedTuple):
    """Where a fit starts or ends. Only θ is fitted; each link's route is chosen by a scan."""

    theta: Floats
    route: Ints  # of each link
    shortfall: Floats  # of each link: nats by which the mean over routes lies below that route


@kernel
def copied(candidate: Candidate) -> Candidate:
    return Candidate(candidate.theta.copy(), candidate.route.copy(), candidate.shortfall.copy())


@lean
def take(problem: Coherence, routes: Complexes, route: Ints) -> None:
    """Point the problem at one route for each link."""
    for link in range(2):
        for f in range(N_FREQS):
            problem.routes[link, f] = routes[link, route[link], f]


@lean
def expose(problem: Coherence, routes: Complexes, start: Candidate) -> float:
    """Work out the residuals at `start`. Return the energy over what a linear fit can see of it."""
    take(problem, routes, start.route)
    for link in range(2):
        if start.theta[LINK_SIZE * link] != 0.0:
            link_shapes(problem, start.theta, link)
    energy = residuals(problem, start.theta)
    errors = problem.parts[:ROW]
    return 2.0 * energy / (dot(errors, errors) + 1e-300)


@lean
def _sums(problem: Coherence, link: int, out: Floats) -> None:
    """With j the derivative of r by T, as a complex number, write Σ r j*, Σ j*² / 2, Σ |j|² / 2.

    The sums are over the real and imaginary parts of r. A change s in T then moves r by a slope
    whose product with r is Re(s Σ r j*), and whose square is |s|² Σ |j|² / 2 + Re(s² Σ j*² / 2).
    """
    parts = problem.parts
    first = (1 + 2 * link) * ROW
    by_real = parts[first:]
    by_imag = parts[first + ROW :]
    for f in range(N_FREQS):
        g = N_FREQS + f
        one = complex(by_real[f], -by_imag[f])
        other = complex(by_real[g], -by_imag[g])
        match = parts[f] * one + parts[g] * other
        square = 0.5 * (one * one + other * other)
        out[f] = match.real
        out[g] = match.imag
        out[ROW + f] = square.real
        out[ROW + g] = square.imag
        out[2 * ROW + f] = 0.5 * (one.real**2 + one.imag**2 + other.real**2 + other.imag**2)


@lean
def add_link(
    problem: Coherence, grid: Grid, routes: Complexes, start: Candidate, link: int, rings: np.bool_
) -> tuple[float, float]:
    """Give `start` a link at the delay and by the route that best match the exposed residuals.

    Returns about the log evidence that the routes of this kind have, and the most energy that
    any of them removes.
    """
    sums = problem.room[: 3 * ROW]
    weights = problem.room[3 * ROW :]
    _sums(problem, link, sums)
    first = LINK_SIZE * link
    best = -np.inf
    total = -np.inf
    most = 0.0
    for route in range(len(grid.log_route_prior)):
        if (route > THROUGH_MASS) != rings:
            continue
        steady = 1.0 / LINK_VARIANCE[0]
        best_here = -np.inf
        for f in range(N_FREQS):
            shape = grid.synapse[f] * routes[link, route, f]
            g = N_FREQS + f
            once = shape * complex(sums[f], sums[g])
            twice = shape * shape * complex(sums[ROW + f], sums[ROW + g])
            weights[f] = once.real
            weights[g] = once.imag
            weights[ROW + f] = twice.real
            weights[ROW + g] = twice.imag
            steady += (shape.real**2 + shape.imag**2) * sums[2 * ROW + f]
        for k in range(len(LOG_DELAYS)):
            match = 0.0
            square = steady
            for i in range(ROW):
                match += weights[i] * grid.waves[k, i]
                square += weights[ROW + i] * grid.waves[k, ROW + i]
            gain = -match / square
            score = -0.5 * (gain * match + LOG_DELAYS[k] ** 2 / LINK_VARIANCE[1])
            most = max(most, score)
            score += grid.log_route_prior[route]
            best_here = max(best_here, score)
            if score > best:
                best = score
                start.route[link] = route
                start.theta[first] = gain
                start.theta[first + 1] = LOG_DELAYS[k]
        total = log_add(total, best_here)
    # Only the best route is fitted. The scan tells how much the mean over them falls short of it.
    start.shortfall[link] = total - best + grid.log_route_prior[start.route[link]]
    return float(total), most
