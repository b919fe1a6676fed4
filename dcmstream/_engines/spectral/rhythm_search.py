"""Compare the four hypotheses under the rhythm likelihood, each with every zero-lag rival."""

import functools
from typing import Any

import numpy as np

from dcmstream._arrays import Floats
from dcmstream._conditioning.autoregression import cross_spectrum, lag_phasors
from dcmstream._engines import hypotheses as hyp
from dcmstream._engines.spectral.broadband_search import LEAK_CORRELATION, LEAK_VARIANCE
from dcmstream._engines.spectral.rhythm import (
    DELAY_UNIT,
    FLOOR,
    FREEDOM,
    LEAKS,
    LINKS,
    N_PARAMETERS,
    POPULATION_SIZE,
    RESPONSIVENESS,
    SHARED,
    TEMPO,
    TYPICAL_DELAY,
    Rhythms,
    resonances,
)
from dcmstream._inference.laplace import Posterior, Prior, correlate, deviation, independent_prior
from dcmstream._inference.search import Scheme, search
from dcmstream._models.base import linearise

_POPULATION_VARIANCE = (0.01, 0.05, 1.0, 0.25, 2.0)
_TYPICAL_FLOOR = -2.0
_SHARED_VARIANCE = (0.01, 0.25, 1.0, 1.0)
_LINK_VARIANCE = (1.0, 1.0)
_GAIN_UNIT = 2.0  # times the model's typical coupling
_RECIPROCITY = 0.95  # prior correlation of the two links' gains, and of their delays
_N_NODES, _N_SCAN = 32, 256
_BOTH_RESPONSIVENESSES = [RESPONSIVENESS, POPULATION_SIZE + RESPONSIVENESS]


def pose(
    model: Any,
    masses: Floats,
    autoregression: tuple[Floats, Floats],
    band: tuple[float, float],
    sfreq: float,
    duration: float,
) -> tuple[Rhythms, Floats]:
    """Put the frequencies where the power is, since the peaks can be a tenth of a hertz wide.

    `masses` (2, n_mass) are the channels' own fits. Also returns what the spectra were divided by.
    """

    def measure(edges: Floats) -> tuple[Floats, Floats]:
        freqs = (edges[1:] + edges[:-1]) / 2
        phasors = lag_phasors(freqs, sfreq, autoregression[0].shape[1] // 2)
        return freqs, cross_spectrum(*autoregression, phasors, sfreq)

    cells = np.linspace(*band, _N_SCAN + 1)
    power = measure(cells)[1][:2]
    density = ((power / power.sum(axis=1, keepdims=True)) ** 0.4).sum(axis=0)
    passed = np.concatenate([[0.0], density.cumsum()])
    edges = np.interp(np.linspace(0, passed[-1], _N_NODES + 1), passed, cells)
    freqs, spectra = measure(edges)
    bins = duration * np.diff(edges)

    responses = [linearise(model, mass, 0.0, freqs) for mass in masses]
    transfers = np.array([response.transfer[[0, -3, -2]] for response in responses])
    inverses = transfers / transfers[:, :1] ** 2 * np.array([1, -1, -1])[:, None]
    efferents = _GAIN_UNIT * model.coupling * np.array([r.efferent[0] for r in responses])
    level_a, level_b = np.exp(np.log(spectra[:2] / abs(transfers[:, 0]) ** 2) @ bins / bins.sum())
    levels = np.array([level_a, level_b, *2 * [np.sqrt(level_a * level_b)]])[:, None]
    spectra /= levels
    return Rhythms(freqs, bins, spectra, inverses, efferents, spectra[:2].min(axis=1)), levels


@functools.cache
def _prior(hypothesis: int, explanation: int) -> Prior:
    mean, variance = np.zeros(N_PARAMETERS), np.zeros(N_PARAMETERS)
    mean[[FLOOR, POPULATION_SIZE + FLOOR]] = _TYPICAL_FLOOR
    variance[:LINKS] = 2 * _POPULATION_VARIANCE
    variance[LINKS:LEAKS] = np.outer([hypothesis & 1, hypothesis >> 1], _LINK_VARIANCE).ravel()
    if explanation == hyp.LEAKAGE:
        variance[LEAKS:SHARED] = LEAK_VARIANCE
    if explanation == hyp.COMMON_SOURCE:
        variance[SHARED:] = _SHARED_VARIANCE
        variance[_BOTH_RESPONSIVENESSES] = 1.0  # the rhythm need not be the channels' own at all
    prior = independent_prior(mean, variance, np.zeros(1), np.zeros(1))
    if explanation == hyp.LEAKAGE:
        correlate(prior, LEAKS, LEAKS + 1, LEAK_CORRELATION)
    if hypothesis == hyp.BOTH:
        correlate(prior, LINKS, LINKS + 2, _RECIPROCITY)
        correlate(prior, LINKS + 1, LINKS + 3, _RECIPROCITY)
    return prior


def _starts(
    problem: Rhythms, fits: dict[tuple[int, int], Posterior], hypothesis: int, explanation: int
) -> Floats:
    """Start from the fits nested in this one. A link or a shared rhythm may have either sign."""
    if not fits:
        return _prior(hyp.NONE, hyp.UNMIXED).mean[None]
    if hypothesis == hyp.NONE:
        starts = np.tile(fits[hyp.NONE, hyp.UNMIXED].mean, (2, 1))
        sign = np.sign(problem.bins @ problem.spectra[2])
        if explanation == hyp.LEAKAGE:
            starts[1, LEAKS:SHARED] = 0.3 * sign
            return starts
        # The channels' own rhythms may lie under the shared one, on either side, or be absent.
        starts = np.tile(starts[0], (4, 1))
        starts[:, SHARED + TEMPO] = starts[:, TEMPO]
        starts[:, SHARED + 2 :] = 0.7, 0.7 * sign
        starts[:, _BOTH_RESPONSIVENESSES] -= [[0.05], [0.05], [0.05], [1.0]]
        starts[:, [TEMPO, POPULATION_SIZE + TEMPO]] += [[0.0], [0.04], [-0.04], [0.0]]
        return starts
    if explanation != hyp.UNMIXED:
        links, mixed = fits[hypothesis, hyp.UNMIXED], fits[hyp.NONE, explanation]
        start = (links if links.energy < mixed.energy else mixed).mean.copy()
        if explanation == hyp.COMMON_SOURCE and not start[SHARED + 2 :].any():
            start[SHARED + 2 :] = 0.1  # no gradient leads away from zero
        return start[None]
    starts = np.tile(fits[hyp.NONE, hyp.UNMIXED].mean, (2, 1))
    present = np.array([hypothesis & 1, hypothesis >> 1])
    starts[:, LINKS:LEAKS:2] = np.outer([0.5, -0.5], present)
    starts[:, _BOTH_RESPONSIVENESSES] -= 0.03 * present[::-1]
    if hypothesis == hyp.BOTH:
        one_way = max(fits[hyp.A_TO_B, 0], fits[hyp.B_TO_A, 0], key=lambda fit: fit.free_energy)
        starts = np.vstack([starts, one_way.mean])
    return starts


def _describe(problem: Rhythms, prior: Prior, posterior: Posterior, details: Floats) -> None:
    """Report links in the broadband likelihood's units, as shares of the receiver's power."""
    gains, delays = posterior.mean[LINKS:LEAKS].reshape(2, 2).T
    receivers = resonances(problem, posterior.mean)[1::-1, 0]
    shares = abs(receivers * problem.efferents) ** 2 * problem.spectra[:2] / problem.spectra[1::-1]
    weights = problem.bins / problem.bins.sum()
    units = np.sqrt(shares @ weights)
    spreads = [deviation(prior, posterior, LINKS + 2 * link) for link in range(2)]
    details[hyp.COUPLING : hyp.COUPLING + 2] = gains * units
    details[hyp.COUPLING_SD : hyp.COUPLING_SD + 2] = spreads * units
    details[hyp.DELAY : hyp.DELAY + 2] = np.maximum(TYPICAL_DELAY + DELAY_UNIT * delays, 0.0)
    carried = np.minimum(gains[:, None] ** 2 * shares, 1.0)
    details[hyp.STRENGTH : hyp.STRENGTH + 2] = np.sqrt(carried @ weights)
    details[hyp.MISFIT] = 2.0 * posterior.energy / FREEDOM
    details[hyp.CONVERGED] = posterior.converged


def compare_rhythms(problem: Rhythms, scheme: Scheme, draws: Floats) -> hyp.Comparison:
    """Fit 4 hypotheses by 3 zero-lag explanations, and average over the explanations."""
    fits: dict[tuple[int, int], Posterior] = {}
    result, best = hyp.empty_comparison(N_PARAMETERS), -np.inf
    for hypothesis in range(4):
        for explanation in range(3):
            starts = _starts(problem, fits, hypothesis, explanation)
            prior = _prior(hypothesis, explanation)
            fits[hypothesis, explanation] = fit = search(
                problem, prior, starts, scheme, draws, best
            )
            best = max(best, fit.free_energy)
        evidence = np.array([fits[hypothesis, k].free_energy for k in range(3)])
        leader = int(evidence.argmax())
        posterior, details = fits[hypothesis, leader], result.details[hypothesis]
        _describe(problem, _prior(hypothesis, leader), posterior, details)
        details[hyp.EXPLANATION], result.theta[hypothesis] = leader, posterior.mean
        result.log_evidence[hypothesis] = np.logaddexp.reduce(evidence) - np.log(3.0)
    return result
