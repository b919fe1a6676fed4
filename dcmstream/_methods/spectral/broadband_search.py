"""Compare the four hypotheses under the broadband likelihood, each with every zero-lag rival."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._core.jit import kernel, lean
from dcmstream._inference.laplace import (
    Posterior,
    Prior,
    correlate,
    deviation,
    independent_prior,
    position,
)
from dcmstream._inference.linalg import assign, log_add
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
    Coherence,
    link_shape,
    link_shapes,
)
from dcmstream._methods.spectral.broadband_problem import (
    THROUGH_MASS,
    Grid,
    pose,
)
from dcmstream._methods.spectral.broadband_scan import (
    LINK_VARIANCE,
    Candidate,
    add_link,
    copied,
    expose,
    take,
)
from dcmstream._preprocessing.autoregression import cross_spectrum, fit_autoregression

_LEAK_VARIANCE = 0.16
_LEAK_CORRELATION = 0.7  # tissue conducts both ways with one sign, whatever the contacts' polarity
_COMMON_VARIANCE = (0.3, 0.3, 0.15, 0.1, 0.1)
_REJECTED = 1.0  # nats against a term, from which it is not fitted together with others
# A fit is not made if it would trail another explanation by `_HOPELESS` nats even should its link
# remove `_OPTIMISM` times the energy that the scan foresees. A link with no effect loses `_OCCAM`.
_HOPELESS = 3.0
_OPTIMISM = 2.0
_OCCAM = 2.5
_DISTINCT = 0.5  # nats by which a fit must lead to be another optimum, worth sweeps of its own


class Fits(NamedTuple):
    """The best fit so far at each [explanation, hypothesis]: a `Candidate` and its evidence."""

    theta: Floats
    route: Ints
    shortfall: Floats
    log_evidence: Floats


@kernel
def _recall(fits: Fits, explanation: int, hypothesis: int) -> Candidate:
    cell = explanation, hypothesis
    return copied(Candidate(fits.theta[cell], fits.route[cell], fits.shortfall[cell]))


@lean
def _copy_link(link: int, source: Candidate, target: Candidate) -> None:
    for i in range(LINK_SIZE * link, LINK_SIZE * (link + 1)):
        target.theta[i] = source.theta[i]
    target.route[link] = source.route[link]
    target.shortfall[link] = source.shortfall[link]


@lean
def _keep(fits: Fits, explanation: int, hypothesis: int, theta: Floats, start: Candidate) -> None:
    assign(fits.theta[explanation, hypothesis], theta)
    for link in range(2):
        fits.route[explanation, hypothesis, link] = start.route[link]
        fits.shortfall[explanation, hypothesis, link] = start.shortfall[link]


@kernel
def _prior(hypothesis: int, explanation: int) -> Prior:
    variance = np.zeros(N_PARAMETERS)
    for i in range(LEAKS):
        variance[i] = LINK_VARIANCE[i % LINK_SIZE] * hyp.HAS_LINK[hypothesis, i // LINK_SIZE]
    variance[LEAKS] = variance[LEAKS + 1] = _LEAK_VARIANCE * (explanation == hyp.LEAKAGE)
    for k in range(N_COMMON):
        variance[COMMON + k] = _COMMON_VARIANCE[k] * (explanation == hyp.COMMON_SOURCE)
    prior = independent_prior(np.zeros(N_PARAMETERS), variance, np.zeros(1), np.zeros(1))
    if explanation == hyp.LEAKAGE:
        correlate(prior, LEAKS, LEAKS + 1, _LEAK_CORRELATION)
    return prior


@lean
def _describe(problem: Coherence, prior: Prior, posterior: Posterior, details: Floats) -> None:
    """Report each link's size as the root of the share of the receiver's power that it carries."""
    theta = posterior.mean
    spectra = problem.spectra
    for i in range(hyp.MISFIT):
        details[i] = 0.0
    for link in range(2):
        if position(prior, LINK_SIZE * link) < 0:
            details[hyp.DELAY + link] = TYPICAL_DELAY
            continue
        link_shapes(problem, theta, link)
        gain = theta[LINK_SIZE * link]
        power = 0.0
        total = 0.0
        for f in range(len(problem.bins)):
            shape = link_shape(problem, link, f)
            share = (shape.real**2 + shape.imag**2) * spectra[link, f] / spectra[1 - link, f]
            power += problem.bins[f] * share
            total += problem.bins[f]
        unit = np.sqrt(power / total)
        details[hyp.COUPLING + link] = gain * unit
        details[hyp.COUPLING_SD + link] = deviation(prior, posterior, LINK_SIZE * link) * unit
        details[hyp.DELAY + link] = TYPICAL_DELAY * np.exp(theta[LINK_SIZE * link + 1])
    details[hyp.MISFIT] = 2.0 * posterior.energy / problem.freedom
    details[hyp.CONVERGED] = posterior.converged


@kernel
def fitted_links(problem: Coherence, routes: Complexes, theta: Floats, route: Ints) -> Complexes:
    """Return T_ab and T_ba: (2, n_freqs)."""
    take(problem, routes, route)
    links = np.zeros((2, len(problem.bins)), np.complex128)
    for link in range(2):
        link_shapes(problem, theta, link)
        for f in range(len(problem.bins)):
            links[link, f] = theta[LINK_SIZE * link] * link_shape(problem, link, f)
    return links


@lean
def _join_one_ways(result: hyp.PairComparison) -> None:
    """Stand in for a fit of `both`, when neither link is large enough to disturb the other."""
    evidence, details, theta, routes = result
    evidence[hyp.BOTH] = evidence[hyp.A_TO_B] + evidence[hyp.B_TO_A] - evidence[hyp.NONE]
    assign(details[hyp.BOTH], details[hyp.A_TO_B])
    assign(theta[hyp.BOTH], theta[hyp.A_TO_B])
    for first in (hyp.COUPLING, hyp.COUPLING_SD, hyp.DELAY):
        details[hyp.BOTH, first + hyp.BACKWARD] = details[hyp.B_TO_A, first + hyp.BACKWARD]
    for i in range(LINK_SIZE * hyp.BACKWARD, LEAKS):
        theta[hyp.BOTH, i] = theta[hyp.B_TO_A, i]
    for link in range(2):
        routes[hyp.BOTH, link] = routes[hyp.WITH_LINK[hyp.NONE, link], link]


@kernel
def _starts(
    problem: Coherence, grid: Grid, routes: Complexes, fits: Fits, hypothesis: int, explanation: int
) -> tuple[list[Candidate], float, float]:
    """Start from the fits that are nested in this one.

    Also returns the evidence of the one that was given a link, and about the energy that removes.
    """
    evidence = fits.log_evidence[explanation]
    base = hyp.NONE
    link = hyp.FORWARD if hypothesis == hyp.A_TO_B else hyp.BACKWARD
    if hypothesis == hyp.BOTH:
        forward = evidence[hyp.A_TO_B] > evidence[hyp.B_TO_A]
        base, link = (hyp.A_TO_B, hyp.BACKWARD) if forward else (hyp.B_TO_A, hyp.FORWARD)
    plain = _recall(fits, explanation, base)
    starts = [plain]
    if hypothesis == hyp.NONE:
        return starts, 0.0, np.inf
    ringing = copied(plain)
    stretch = expose(problem, routes, plain)
    rung, rung_score = add_link(problem, grid, routes, ringing, link, np.True_)
    usual, score = add_link(problem, grid, routes, plain, link, np.False_)
    if rung > usual:
        starts.append(ringing)
    earlier = 1 - link
    if hypothesis == hyp.BOTH and plain.route[earlier] > THROUGH_MASS:
        # A loop rings, so the first link may have taken its shape from the one that it lacked.
        again = copied(plain)
        for i in range(LINK_SIZE):
            again.theta[LINK_SIZE * earlier + i] = 0.0
        expose(problem, routes, again)
        add_link(problem, grid, routes, again, earlier, np.False_)
        starts.append(again)
    if explanation == hyp.UNMIXED and hypothesis == hyp.BOTH:
        starts.append(_recall(fits, explanation, hyp.A_TO_B))
        _copy_link(hyp.BACKWARD, _recall(fits, explanation, hyp.B_TO_A), starts[-1])
    return starts, evidence[base], stretch * max(score, rung_score)


@kernel
def _compare(
    posed: tuple[Coherence, Complexes, float],
    grid: Grid,
    priors: list[Prior],
    scheme: Scheme,
    draws: Floats,
    shortcuts: bool,
    result: hyp.PairComparison,
) -> None:
    """Fit 4 hypotheses by 3 zero-lag explanations, into an empty `result`.

    A hypothesis's evidence is the mean over explanations. With `shortcuts`, terms that the data
    reject on their own are not fitted together: their log Bayes factors are added, as they are for
    small effects. Nor is a link fitted under an explanation that it could not rescue.
    """
    problem, routes, saturated = posed
    evidence = np.zeros((3, 4))
    chosen = np.zeros((3, 4, 2), np.int64)
    fits = Fits(np.zeros((3, 4, N_PARAMETERS)), chosen, np.zeros((3, 4, 2)), evidence)
    best_so_far = unlinked = -np.inf
    for hypothesis in range(4):
        known = result.log_evidence
        rejected = max(known[hyp.A_TO_B], known[hyp.B_TO_A]) < known[hyp.NONE] - _REJECTED
        if shortcuts and hypothesis == hyp.BOTH and rejected:
            _join_one_ways(result)
            break
        best_here = -np.inf
        total = -np.inf
        for explanation in range(3):
            alone = evidence[explanation, hyp.NONE] - evidence[hyp.UNMIXED, hyp.NONE]
            if shortcuts and hypothesis != hyp.NONE and alone < -_REJECTED:
                total = log_add(total, evidence[hyp.UNMIXED, hypothesis] + alone)
                continue
            starts, base, promise = _starts(problem, grid, routes, fits, hypothesis, explanation)
            if shortcuts and base + _OPTIMISM * promise < unlinked - _HOPELESS:
                _keep(fits, explanation, hypothesis, starts[0].theta, starts[0])
                evidence[explanation, hypothesis] = base + promise - _OCCAM
                total = log_add(total, evidence[explanation, hypothesis])
                continue
            if explanation != hyp.UNMIXED and hypothesis != hyp.NONE:
                # What passed for mixing may have been the link, if that explains as much alone.
                linked = evidence[hyp.UNMIXED, hypothesis] - evidence[hyp.UNMIXED, hyp.NONE]
                if not shortcuts or _OPTIMISM * linked > alone:
                    starts.append(_recall(fits, hyp.UNMIXED, hypothesis))
            prior = priors[3 * hypothesis + explanation]
            best = -np.inf
            for start in starts:
                take(problem, routes, start.route)
                worthwhile = max(best_here + _DISTINCT, best_so_far - hyp.NEGLIGIBLE)
                theta = np.zeros((1, N_PARAMETERS))
                assign(theta[0], start.theta)
                fit = search(problem, prior, theta, scheme, draws, worthwhile)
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
            evidence[explanation, hypothesis] = best
            total = log_add(total, best)
        best_so_far = max(best_so_far, best_here)
        if hypothesis == hyp.NONE:
            unlinked = best_here
        result.log_evidence[hypothesis] = saturated + total - np.log(3.0)


class Channels(NamedTuple):
    """What the pairs need of each channel."""

    samples: Floats  # (n, n_times)
    transfer: Complexes  # of its mass, on the grid
    peaks: Floats  # see `pose`
    draws: Floats  # (n, sweeps - 1, at least N_PARAMETERS)


@kernel
def compare_broadband(
    grid: Grid,
    phasors: Complexes,
    sfreq: float,
    channels: Channels,
    pairs: Ints,
    scheme: Scheme,
    shortcuts: bool,
    out: hyp.PairComparison,
) -> None:
    """Compare each of `pairs` (n_pairs, 2), and write it to its row of the arrays in `out`."""
    priors = [_prior(cell // 3, cell % 3) for cell in range(12)]
    samples = np.zeros((2, channels.samples.shape[1]))
    draws = channels.draws[0].copy()
    transfers = np.zeros((2, N_FREQS), np.complex128)
    peaks = np.zeros((2, N_FREQS))
    for row in range(len(pairs)):
        for end in range(2):
            assign(samples[end], channels.samples[pairs[row, end]])
            assign(peaks[end], channels.peaks[pairs[row, end]])
            for f in range(N_FREQS):
                transfers[end, f] = channels.transfer[pairs[row, end], f]
        for sweep in range(len(draws)):  # the first link has a's draws, and the rest has b's
            assign(draws[sweep, LINK_SIZE:], channels.draws[pairs[row, 1], sweep, :-LINK_SIZE])
            assign(draws[sweep], channels.draws[pairs[row, 0], sweep, :LINK_SIZE])
        weights, covariance = fit_autoregression(samples, len(phasors))
        posed = pose(grid, cross_spectrum(weights, covariance, phasors, sfreq), transfers, peaks)
        _compare(posed, grid, priors, scheme, draws, shortcuts, hyp.one_pair(out, row))
