"""Compare the four hypotheses under the broadband likelihood, each with every zero-lag rival."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._core.jit import kernel
from dcmstream._inference.laplace import Posterior, Prior, correlate, deviation, independent_prior
from dcmstream._inference.linalg import assign, dot, log_add
from dcmstream._inference.search import Scheme, search
from dcmstream._methods.pairs import hypotheses as hyp
from dcmstream._methods.spectral.broadband import (
    COMMON,
    LEAKS,
    LINK_SIZE,
    N_COMMON,
    N_PARAMETERS,
    TYPICAL_DELAY,
    Coherence,
    link_shapes,
    link_slope,
    residuals,
)
from dcmstream._methods.spectral.broadband_problem import (
    LOG_DELAYS,
    THROUGH_MASS,
    Grid,
    pose,
)

_LINK_VARIANCE = (1.0, 0.5, 0.5)  # gain, ln delay, ln τ
_LEAK_VARIANCE = 0.16
_LEAK_CORRELATION = 0.7  # tissue conducts both ways with one sign, whatever the contacts' polarity
_COMMON_VARIANCE = (0.3, 0.3, 0.15, 0.1, 0.1)
_REJECTED = 1.0  # nats against a term, from which it is not fitted together with others
_DISTINCT = 0.5  # nats by which a fit must lead to be another optimum, worth sweeps of its own


class Candidate(NamedTuple):
    """Where a fit starts or ends. Only θ is fitted; each link's route is chosen by a scan."""

    theta: Floats
    route: Ints  # of each link
    shortfall: Floats  # of each link: nats by which the mean over routes lies below that route


class Fits(NamedTuple):
    """The best fit so far at each [explanation, hypothesis]: a `Candidate` and its evidence."""

    theta: Floats
    route: Ints
    shortfall: Floats
    log_evidence: Floats


@kernel
def _recall(fits: Fits, explanation: int, hypothesis: int) -> Candidate:
    cell = explanation, hypothesis
    return Candidate(fits.theta[cell].copy(), fits.route[cell].copy(), fits.shortfall[cell].copy())


@kernel
def _copy_link(link: int, source: Candidate, target: Candidate) -> None:
    for i in range(LINK_SIZE * link, LINK_SIZE * (link + 1)):
        target.theta[i] = source.theta[i]
    target.route[link], target.shortfall[link] = source.route[link], source.shortfall[link]


@kernel
def _keep(fits: Fits, explanation: int, hypothesis: int, theta: Floats, start: Candidate) -> None:
    assign(fits.theta[explanation, hypothesis], theta)
    for link in range(2):
        fits.route[explanation, hypothesis, link] = start.route[link]
        fits.shortfall[explanation, hypothesis, link] = start.shortfall[link]


@kernel
def _take(problem: Coherence, routes: Complexes, route: Ints) -> None:
    """Point the problem at one route for each link."""
    for link in range(2):
        for f in range(len(problem.omega)):
            problem.routes[link, f] = routes[link, route[link], f]


@kernel
def _prior(hypothesis: int, explanation: int) -> Prior:
    variance = np.zeros(N_PARAMETERS)
    for i in range(LEAKS):
        variance[i] = _LINK_VARIANCE[i % LINK_SIZE] * hyp.HAS_LINK[hypothesis, i // LINK_SIZE]
    variance[LEAKS] = variance[LEAKS + 1] = _LEAK_VARIANCE * (explanation == hyp.LEAKAGE)
    for k in range(N_COMMON):
        variance[COMMON + k] = _COMMON_VARIANCE[k] * (explanation == hyp.COMMON_SOURCE)
    prior = independent_prior(np.zeros(N_PARAMETERS), variance, np.zeros(1), np.zeros(1))
    if explanation == hyp.LEAKAGE:
        correlate(prior, LEAKS, LEAKS + 1, _LEAK_CORRELATION)
    return prior


@kernel
def _shapes(problem: Coherence, theta: Floats) -> Complexes:
    shapes = np.zeros((LEAKS, len(problem.omega)), np.complex128)
    for link in range(2):
        if theta[LINK_SIZE * link] != 0.0:
            link_shapes(problem, theta, link, shapes)
    return shapes


@kernel
def _add_link(
    problem: Coherence, grid: Grid, routes: Complexes, start: Candidate, link: int, rings: bool
) -> float:
    """Give `start` a link at the delay and by the route that best match its residuals.

    The likelihood has a peak at every half period of delay, so a local search needs this scan.
    Returns about the log evidence that the routes of this kind have.
    """
    n_freqs = len(grid.bins)
    _take(problem, routes, start.route)
    parts, slope = np.zeros((8, 2 * n_freqs)), np.zeros(2 * n_freqs)
    residuals(problem, start.theta, _shapes(problem, start.theta), parts)
    first, best, shape = LINK_SIZE * link, -np.inf, np.zeros(n_freqs, np.complex128)
    total = -np.inf
    for route in range(len(grid.log_route_prior)):
        if (route > THROUGH_MASS) != rings:
            continue
        best_here = -np.inf
        for k in range(len(LOG_DELAYS)):
            for f in range(n_freqs):
                shape[f] = grid.kernels[k, f] * routes[link, route, f]
            link_slope(parts, link, shape, slope)
            match = dot(slope, parts[0])
            gain = -match / (dot(slope, slope) + 1.0 / _LINK_VARIANCE[0])
            score = -0.5 * (gain * match + LOG_DELAYS[k] ** 2 / _LINK_VARIANCE[1])
            score += grid.log_route_prior[route]
            best_here = max(best_here, score)
            if score > best:
                best, start.route[link] = score, route
                start.theta[first], start.theta[first + 1] = gain, LOG_DELAYS[k]
        total = log_add(total, best_here)
    # Only the best route is fitted. The scan tells how much the mean over them falls short of it.
    start.shortfall[link] = total - best + grid.log_route_prior[start.route[link]]
    return float(total)


@kernel
def _describe(problem: Coherence, prior: Prior, posterior: Posterior, details: Floats) -> None:
    """Report each link's size as the root of the share of the receiver's power that it carries."""
    theta, spectra = posterior.mean, problem.spectra
    shapes = _shapes(problem, theta)
    for link in range(2):
        gain, power, flow, total = theta[LINK_SIZE * link], 0.0, 0.0, 0.0
        for f in range(len(problem.bins)):
            shape = shapes[LINK_SIZE * link, f]
            share = (shape.real**2 + shape.imag**2) * spectra[link, f] / spectra[1 - link, f]
            power += problem.bins[f] * share
            flow += problem.bins[f] * min(gain * gain * share, 1.0)
            total += problem.bins[f]
        unit = np.sqrt(power / total)
        details[hyp.COUPLING + link] = gain * unit
        details[hyp.COUPLING_SD + link] = deviation(prior, posterior, LINK_SIZE * link) * unit
        details[hyp.DELAY + link] = TYPICAL_DELAY * np.exp(theta[LINK_SIZE * link + 1])
        details[hyp.STRENGTH + link] = np.sqrt(flow / total)
    details[hyp.MISFIT] = 2.0 * posterior.energy / problem.freedom
    details[hyp.CONVERGED] = posterior.converged


@kernel
def fitted_links(problem: Coherence, routes: Complexes, theta: Floats, route: Ints) -> Complexes:
    """Return T_ab and T_ba: (2, n_freqs)."""
    _take(problem, routes, route)
    shapes, links = _shapes(problem, theta), np.zeros((2, len(problem.bins)), np.complex128)
    for link in range(2):
        for f in range(len(problem.bins)):
            links[link, f] = theta[LINK_SIZE * link] * shapes[LINK_SIZE * link, f]
    return links


@kernel
def _starts(
    problem: Coherence, grid: Grid, routes: Complexes, fits: Fits, hypothesis: int, explanation: int
) -> list[Candidate]:
    """Start from the fits that are nested in this one."""
    evidence = fits.log_evidence[explanation]
    if hypothesis == hyp.NONE:
        return [_recall(fits, explanation, hypothesis)]
    if hypothesis != hyp.BOTH:
        base, link = hyp.NONE, hyp.FORWARD if hypothesis == hyp.A_TO_B else hyp.BACKWARD
    elif evidence[hyp.A_TO_B] > evidence[hyp.B_TO_A]:
        base, link = hyp.A_TO_B, hyp.BACKWARD
    else:
        base, link = hyp.B_TO_A, hyp.FORWARD
    plain, ringing = _recall(fits, explanation, base), _recall(fits, explanation, base)
    lead = _add_link(problem, grid, routes, ringing, link, True)
    lead -= _add_link(problem, grid, routes, plain, link, False)
    starts = [plain, ringing] if lead > 0.0 else [plain]
    earlier = 1 - link
    if hypothesis == hyp.BOTH and plain.route[earlier] > THROUGH_MASS:
        # A loop rings, so the first link may have taken its shape from the one that it lacked.
        again = Candidate(plain.theta.copy(), plain.route.copy(), plain.shortfall.copy())
        again.theta[LINK_SIZE * earlier : LINK_SIZE * (earlier + 1)] = 0.0
        _add_link(problem, grid, routes, again, earlier, False)
        starts.append(again)
    if explanation != hyp.UNMIXED:
        starts.append(_recall(fits, hyp.UNMIXED, hypothesis))
    elif hypothesis == hyp.BOTH:
        starts.append(_recall(fits, explanation, hyp.A_TO_B))
        _copy_link(hyp.BACKWARD, _recall(fits, explanation, hyp.B_TO_A), starts[-1])
    return starts


@kernel
def _join_one_ways(result: hyp.PairComparison) -> None:
    """Stand in for a fit of `both`, when neither link is large enough to disturb the other."""
    evidence, details, theta, routes = result
    evidence[hyp.BOTH] = evidence[hyp.A_TO_B] + evidence[hyp.B_TO_A] - evidence[hyp.NONE]
    assign(details[hyp.BOTH], details[hyp.A_TO_B])
    assign(theta[hyp.BOTH], theta[hyp.A_TO_B])
    for first in (hyp.COUPLING, hyp.COUPLING_SD, hyp.DELAY, hyp.STRENGTH):
        details[hyp.BOTH, first + hyp.BACKWARD] = details[hyp.B_TO_A, first + hyp.BACKWARD]
    for i in range(LINK_SIZE * hyp.BACKWARD, LEAKS):
        theta[hyp.BOTH, i] = theta[hyp.B_TO_A, i]
    for link in range(2):
        routes[hyp.BOTH, link] = routes[hyp.WITH_LINK[hyp.NONE, link], link]


@kernel
def compare_broadband(
    grid: Grid,
    spectra: Floats,
    transfers: Complexes,
    peaks: Floats,
    scheme: Scheme,
    draws: Floats,
    shortcuts: bool,
) -> hyp.PairComparison:
    """Fit 4 hypotheses by 3 zero-lag explanations.

    A hypothesis's evidence is the mean over explanations. With `shortcuts`, terms that the data
    reject on their own are not fitted together: their log Bayes factors are added, as they are for
    small effects.
    """
    problem, routes, saturated = pose(grid, spectra, transfers, peaks)
    evidence, chosen = np.zeros((3, 4)), np.zeros((3, 4, 2), np.int64)
    fits = Fits(np.zeros((3, 4, N_PARAMETERS)), chosen, np.zeros((3, 4, 2)), evidence)
    result, best_so_far = hyp.empty_comparison(N_PARAMETERS), -np.inf
    for hypothesis in range(4):
        known = result.log_evidence
        rejected = max(known[hyp.A_TO_B], known[hyp.B_TO_A]) < known[hyp.NONE] - _REJECTED
        if shortcuts and hypothesis == hyp.BOTH and rejected:
            _join_one_ways(result)
            break
        best_here, total = -np.inf, -np.inf
        for explanation in range(3):
            alone = evidence[explanation, hyp.NONE] - evidence[hyp.UNMIXED, hyp.NONE]
            if shortcuts and hypothesis != hyp.NONE and alone < -_REJECTED:
                total = log_add(total, evidence[hyp.UNMIXED, hypothesis] + alone)
                continue
            prior, best = _prior(hypothesis, explanation), -np.inf
            for start in _starts(problem, grid, routes, fits, hypothesis, explanation):
                _take(problem, routes, start.route)
                worthwhile = max(best_here + _DISTINCT, best_so_far - hyp.NEGLIGIBLE)
                fit = search(problem, prior, start.theta.reshape(1, -1), scheme, draws, worthwhile)
                averaged = fit.free_energy + start.shortfall[0] + start.shortfall[1]
                if averaged > best:
                    best = averaged
                    _keep(fits, explanation, hypothesis, fit.mean, start)
                if fit.free_energy > best_here:
                    best_here = fit.free_energy
                    _describe(problem, prior, fit, result.details[hypothesis])
                    result.details[hypothesis, hyp.EXPLANATION] = explanation
                    assign(result.theta[hypothesis], fit.mean)
                    for link in range(2):
                        result.routes[hypothesis, link] = start.route[link]
            evidence[explanation, hypothesis], total = best, log_add(total, best)
        best_so_far = max(best_so_far, best_here)
        result.log_evidence[hypothesis] = saturated + total - np.log(3.0)
    return result
