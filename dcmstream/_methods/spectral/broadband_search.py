"""Compare the four hypotheses under the broadband likelihood, each with every zero-lag rival."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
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
    N_FREQS,
    N_PARAMETERS,
    TYPICAL_DELAY,
    TYPICAL_TAU,
    Coherence,
    link_shapes,
    link_slope,
    residuals,
)

_LINK_VARIANCE = (1.0, 0.5, 0.5)  # gain, ln delay, ln τ
_LEAK_VARIANCE = 0.16
_LEAK_CORRELATION = 0.7  # tissue conducts both ways with one sign, whatever the contacts' polarity
_COMMON_VARIANCE = (0.3, 0.3, 0.15, 0.1, 0.1)
_STRONG_BINS = 40.0  # a link of gain 1 carries the receiver's whole power in this many bins
_LOG_DELAYS = np.linspace(-1.5, 1.5, 13)  # 3 to 54 ms
# θ is extended by each link's route, and by the nats that averaging over routes costs it.
_ROUTE, _SHORTFALL, _EXTENDED = N_PARAMETERS, N_PARAMETERS + 2, N_PARAMETERS + 4
_SECOND_LINK = (LINK_SIZE, LINK_SIZE + 1, LINK_SIZE + 2, _ROUTE + 1, _SHORTFALL + 1)
_REJECTED = 1.0  # nats against a term, from which it is not fitted together with others
_DISTINCT = 0.5  # nats by which a fit must lead to be another optimum, worth sweeps of its own


class Grid(NamedTuple):
    """Quadrature over the band, denser at low frequencies where spectra have more structure."""

    freqs: Floats
    omega: Floats
    bins: Floats  # independent Fourier bins for each frequency
    cosines: Floats  # (N_COMMON - 1, n_freqs)
    kernels: Complexes  # a typical synapse at each delay to be tried: (n_delays, n_freqs)
    freedom: float


def make_grid(fmin: float, fmax: float, duration: float, freedom: float) -> Grid:
    steps = np.linspace(0.0, 1.0, N_FREQS + 1)
    edges = fmin + (fmax - fmin) * (0.3 * steps + 0.7 * steps**2)
    freqs = (edges[1:] + edges[:-1]) / 2
    omega = 2 * np.pi * freqs
    delays = TYPICAL_DELAY * np.exp(_LOG_DELAYS)
    kernels = np.exp(-1j * np.outer(delays, omega)) / (1 + 1j * omega * TYPICAL_TAU) ** 2
    cosines = band_cosines(N_COMMON - 1, freqs, fmin, fmax)
    return Grid(freqs, omega, np.diff(edges) * duration, cosines, kernels, freedom)


def band_cosines(n_cosines: int, freqs: Floats, fmin: float, fmax: float) -> Floats:
    """Return smooth functions over the band, finer at its low end: (n_cosines, n_freqs)."""
    position = np.sqrt((freqs - fmin) / (fmax - fmin))
    return np.asarray(np.cos(np.pi * np.outer(np.arange(n_cosines), position)))


@kernel
def normalise(grid: Grid, spectra: Floats) -> tuple[Floats, float]:
    """Scale the channels to equal log-mean power, and each frequency to a determinant of 1.

    Also returns the log likelihood of the measured spectra under themselves, which no model beats.
    """
    log_ratio = saturated = total = 0.0
    for f in range(len(grid.bins)):
        log_ratio += grid.bins[f] * np.log(spectra[0, f] / spectra[1, f])
        total += grid.bins[f]
    ratio = np.exp(0.5 * log_ratio / total)
    scaled = np.zeros((4, len(grid.bins)))
    for f in range(len(grid.bins)):
        determinant = spectra[0, f] * spectra[1, f] - spectra[2, f] ** 2 - spectra[3, f] ** 2
        saturated -= grid.bins[f] * (np.log(np.pi**2 * determinant) + 2.0)
        for row, factor in enumerate((1.0 / ratio, ratio, 1.0, 1.0)):
            scaled[row, f] = spectra[row, f] * factor / np.sqrt(determinant)
    return scaled, saturated


@kernel
def _routes(grid: Grid, spectra: Floats, transfers: Complexes) -> Complexes:
    """Return both routes of both links, (2, 2, n_freqs), given each mass's transfer function."""
    routes = np.zeros((2, 2, len(grid.bins)), np.complex128)
    for link in range(2):
        for route in range(2):
            power = 0.0
            for f in range(len(grid.bins)):
                value = transfers[1 - link, f] if route else 1.0 + 0j
                routes[link, route, f] = value
                value *= grid.kernels[0, f]
                share = spectra[link, f] / spectra[1 - link, f]
                power += grid.bins[f] * (value.real**2 + value.imag**2) * share
            for f in range(len(grid.bins)):
                routes[link, route, f] *= np.sqrt(_STRONG_BINS / power)
    return routes


@kernel
def _prior(hypothesis: int, explanation: int) -> Prior:
    variance = np.zeros(N_PARAMETERS)
    for i in range(LEAKS):
        variance[i] = _LINK_VARIANCE[i % LINK_SIZE] * (hypothesis >> (i // LINK_SIZE) & 1)
    variance[LEAKS] = variance[LEAKS + 1] = _LEAK_VARIANCE * (explanation == hyp.LEAKAGE)
    for k in range(N_COMMON):
        variance[COMMON + k] = _COMMON_VARIANCE[k] * (explanation == hyp.COMMON_SOURCE)
    prior = independent_prior(np.zeros(N_PARAMETERS), variance, np.zeros(1), np.zeros(1))
    if explanation == hyp.LEAKAGE:
        correlate(prior, LEAKS, LEAKS + 1, _LEAK_CORRELATION)
    return prior


@kernel
def _take(problem: Coherence, routes: Complexes, theta: Floats) -> None:
    """Point the problem at the routes that an extended θ names."""
    for link in range(2):
        for f in range(len(problem.omega)):
            problem.routes[link, f] = routes[link, int(theta[_ROUTE + link]), f]


@kernel
def _shapes(problem: Coherence, theta: Floats) -> Complexes:
    shapes = np.zeros((LEAKS, len(problem.omega)), np.complex128)
    for link in range(2):
        if theta[LINK_SIZE * link] != 0.0:
            link_shapes(problem, theta, link, shapes)
    return shapes


@kernel
def _add_link(problem: Coherence, grid: Grid, routes: Complexes, base: Floats, link: int) -> Floats:
    """Return `base` with a link at the delay and by the route that best match its residuals.

    The likelihood has a peak at every half period of delay, so a local search needs this scan.
    """
    n_freqs = len(grid.bins)
    _take(problem, routes, base)
    parts, slope = np.zeros((8, 2 * n_freqs)), np.zeros(2 * n_freqs)
    residuals(problem, base, _shapes(problem, base), parts)
    start, best, shape = base.copy(), -np.inf, np.zeros(n_freqs, np.complex128)
    scores = np.zeros(2)
    for route in range(2):
        scores[route] = -np.inf
        for k in range(len(_LOG_DELAYS)):
            for f in range(n_freqs):
                shape[f] = grid.kernels[k, f] * routes[link, route, f]
            link_slope(parts, link, shape, slope)
            match = dot(slope, parts[0])
            gain = -match / (dot(slope, slope) + 1.0 / _LINK_VARIANCE[0])
            score = -gain * match - _LOG_DELAYS[k] ** 2 / _LINK_VARIANCE[1]
            scores[route] = max(scores[route], score)
            if score > best:
                best, start[_ROUTE + link] = score, route
                start[LINK_SIZE * link], start[LINK_SIZE * link + 1] = gain, _LOG_DELAYS[k]
    # Only the better route is fitted. The scan tells how much the mean over both falls short of it.
    start[_SHORTFALL + link] = np.log(0.5 + 0.5 * np.exp(-0.5 * abs(scores[0] - scores[1])))
    return start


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
def pose(
    grid: Grid, spectra: Floats, transfers: Complexes, peaks: Floats
) -> tuple[Coherence, Complexes, float]:
    """Return the problem of one pair, its links' possible routes, and its saturated likelihood.

    `peaks` (2, n_freqs) is each channel's log power above its smooth trend. A common source with a
    rhythm is most coherent where both channels have a peak, so that is one of the terms of η.
    """
    scaled, saturated = normalise(grid, spectra)
    basis = np.zeros((N_COMMON, len(grid.bins)))
    for k in range(N_COMMON - 1):
        assign(basis[k], grid.cosines[k])
    for f in range(len(grid.bins)):
        basis[N_COMMON - 1, f] = max(min(peaks[0, f], peaks[1, f]), 0.0)
    chosen = np.zeros((2, len(grid.bins)), np.complex128)
    problem = Coherence(grid.omega, grid.bins, scaled, chosen, basis, grid.freedom)
    return problem, _routes(grid, scaled, transfers), saturated


@kernel
def fitted_links(problem: Coherence, routes: Complexes, theta: Floats) -> Complexes:
    """Return T_ab and T_ba (2, n_freqs) for an extended θ."""
    _take(problem, routes, theta)
    shapes, links = _shapes(problem, theta), np.zeros((2, len(problem.bins)), np.complex128)
    for link in range(2):
        for f in range(len(problem.bins)):
            links[link, f] = theta[LINK_SIZE * link] * shapes[LINK_SIZE * link, f]
    return links


@kernel
def _starts(
    problem: Coherence,
    grid: Grid,
    routes: Complexes,
    fits: tuple[Floats, Floats],
    hypothesis: int,
    explanation: int,
) -> list[Floats]:
    """Start from the fits nested in this one, given as their estimates and free energies."""
    estimates, evidence = fits[0][explanation], fits[1][explanation]
    if hypothesis == hyp.NONE:
        return [estimates[hyp.NONE]]
    base, link = hyp.NONE, hypothesis >> 1
    if hypothesis == hyp.BOTH:
        link = 1 if evidence[hyp.A_TO_B] > evidence[hyp.B_TO_A] else 0
        base = hyp.BOTH - (1 << link)
    starts = [_add_link(problem, grid, routes, estimates[base], link)]
    if explanation != hyp.UNMIXED:
        starts.append(fits[0][hyp.UNMIXED, hypothesis])
    elif hypothesis == hyp.BOTH:
        joined = estimates[hyp.A_TO_B].copy()
        for i in _SECOND_LINK:
            joined[i] = estimates[hyp.B_TO_A, i]
        starts.append(joined)
    return starts


@kernel
def _join_one_ways(result: hyp.Comparison) -> None:
    """Stand in for a fit of `both`, when neither link is large enough to disturb the other."""
    none, forward, backward = result.log_evidence[0], result.log_evidence[1], result.log_evidence[2]
    result.log_evidence[hyp.BOTH] = forward + backward - none
    assign(result.details[hyp.BOTH], result.details[hyp.A_TO_B])
    assign(result.theta[hyp.BOTH], result.theta[hyp.A_TO_B])
    for first in (hyp.COUPLING, hyp.COUPLING_SD, hyp.DELAY, hyp.STRENGTH):
        result.details[hyp.BOTH, first + 1] = result.details[hyp.B_TO_A, first + 1]
    for i in _SECOND_LINK:
        result.theta[hyp.BOTH, i] = result.theta[hyp.B_TO_A, i]


@kernel
def compare_broadband(
    grid: Grid,
    spectra: Floats,
    transfers: Complexes,
    peaks: Floats,
    scheme: Scheme,
    draws: Floats,
    shortcuts: bool,
) -> hyp.Comparison:
    """Fit 4 hypotheses by 3 zero-lag explanations.

    A hypothesis's evidence is the mean over explanations. With `shortcuts`, terms that the data
    reject on their own are not fitted together: their log Bayes factors are added, as they are for
    small effects.
    """
    problem, routes, saturated = pose(grid, spectra, transfers, peaks)
    size = _EXTENDED
    estimates, evidence = np.zeros((3, 4, size)), np.zeros((3, 4))
    result, best_so_far = hyp.empty_comparison(size), -np.inf
    for hypothesis in range(4):
        known = result.log_evidence
        if shortcuts and hypothesis == hyp.BOTH and max(known[1], known[2]) < known[0] - _REJECTED:
            _join_one_ways(result)
            break
        best_here, total = -np.inf, -np.inf
        for explanation in range(3):
            alone = evidence[explanation, hyp.NONE] - evidence[hyp.UNMIXED, hyp.NONE]
            if shortcuts and hypothesis != hyp.NONE and alone < -_REJECTED:
                total = log_add(total, evidence[hyp.UNMIXED, hypothesis] + alone)
                continue
            prior, best = _prior(hypothesis, explanation), -np.inf
            fits = (estimates, evidence)
            for start in _starts(problem, grid, routes, fits, hypothesis, explanation):
                _take(problem, routes, start)
                worthwhile = max(best_here + _DISTINCT, best_so_far - hyp.NEGLIGIBLE)
                fit = search(problem, prior, start.reshape(1, size), scheme, draws, worthwhile)
                averaged = fit.free_energy + start[_SHORTFALL] + start[_SHORTFALL + 1]
                if averaged > best:
                    best = averaged
                    assign(estimates[explanation, hypothesis], fit.mean)
                if fit.free_energy > best_here:
                    best_here = fit.free_energy
                    _describe(problem, prior, fit, result.details[hypothesis])
                    result.details[hypothesis, hyp.EXPLANATION] = explanation
                    assign(result.theta[hypothesis], fit.mean)
            evidence[explanation, hypothesis], total = best, log_add(total, best)
        best_so_far = max(best_so_far, best_here)
        result.log_evidence[hypothesis] = saturated + total - np.log(3.0)
    return result
