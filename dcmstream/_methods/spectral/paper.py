"""Spectral DCM after Xiang et al. (2017): their equation 6, fitted anew under each hypothesis.

Couplings are positive and have no delay, and the inputs are white. They linearise about the mean of
a limit cycle. Here the slope of firing about the equilibrium is fitted instead, and must leave each
mass stable: an unstable one can have the same power spectrum, but has the opposite phase. The
likelihood is Whittle's. It finds links in most unrelated real pairs: it is here for comparison.
"""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import implements, kernel
from dcmstream._inference.laplace import (
    Posterior,
    Prior,
    Terms,
    deviation,
    evaluate,
    independent_prior,
)
from dcmstream._inference.search import Scheme, search, unsettled
from dcmstream._methods.pairs import hypotheses as hyp
from dcmstream._methods.spectral import network
from dcmstream._models.base import Response, linearise

# θ of a population is the model's, then ln α (its input's variance), then ln K of the link into it.
# After both come ln of each channel's gain in power, then ln of each one's floor.
_INPUT_VARIANCE = 1 / 64
_COUPLING_VARIANCE = 1.0
_SENSOR_VARIANCE = (1.0, 1.0, 4.0, 4.0)
_N_SENSOR = len(_SENSOR_VARIANCE)
_LEAST_GAIN_VARIANCE = 0.5  # Table 1's 1/16 puts their own G of 84 six deviations out
_FLOOR = 6e-6  # per Hz, for a signal of unit variance
_WEAK_LINK = -1.0  # ln K at which a link joins a fit that lacked it
_EQUILIBRIUM_STEPS = 40
_BACK_OFF = 0.05  # in ln sigmoid slope, from an unstable start
_MAX_BACK_OFFS = 100


class Published(NamedTuple):
    model: Any
    hypothesis: int
    freqs: Floats
    spectra: Floats  # (4, n_freqs)
    bins: float  # independent Fourier bins for each frequency


@kernel
def _couplings(problem: Published, theta: Floats) -> tuple[float, float]:
    """Return K into a and K into b."""
    into_a = problem.model.coupling * np.exp(theta[len(theta) // 2 - 1])
    into_b = problem.model.coupling * np.exp(theta[-1])
    return into_a * (problem.hypothesis >> 1), into_b * (problem.hypothesis & 1)


@kernel
def _settle(problem: Published, theta: Floats) -> tuple[Response, Response, bool]:
    """Linearise both populations where each one's mean input is K times the other's mean output."""
    size = len(theta) // 2
    into_a, into_b = _couplings(problem, theta)
    freqs = problem.freqs[:0]
    afferent = 0.0
    step = 0
    while True:
        a = linearise(problem.model, theta[: size - 2], afferent, freqs)
        b = linearise(problem.model, theta[size:-2], into_b * a.output[0], freqs)
        excess = into_a * b.output[0] - afferent
        settled = abs(excess) < 1e-10 * (1.0 + abs(afferent))
        if len(freqs):
            return a, b, settled
        if settled or step == _EQUILIBRIUM_STEPS:
            freqs = problem.freqs
        else:
            afferent += excess / max(1.0 - into_a * into_b * a.output[-1] * b.output[-1], 0.1)
        step += 1


@kernel
def model_spectra(problem: Published, theta: Floats, free: Ints) -> tuple[Floats, bool]:
    """Return equation 6 and its derivatives (1 + n_free, 4, n_freqs), and whether it is stable.

    `theta` is that of the two populations. The spectra are NaN if there is no equilibrium.
    """
    size = len(theta) // 2
    couplings = _couplings(problem, theta)
    a, b, settled = _settle(problem, theta)
    both = (a, b)
    feedback = (couplings[0] * b.output[-1], couplings[1] * a.output[-1])
    paths = np.zeros((1 + len(free), network.N_PATHS, len(problem.freqs)), np.complex128)
    for row in range(1 + len(free)):
        owner, index = divmod(free[row - 1], size) if row else (0, size)
        # How the parameter moves each population's mean input: directly, then round the loop.
        direct = np.zeros(2)
        if index < size - 2:
            direct[1 - owner] = couplings[1 - owner] * both[owner].output[1 + index]
        elif index == size - 1:
            direct[owner] = couplings[owner] * both[1 - owner].output[0]
        transfer = np.zeros((2, len(problem.freqs)), np.complex128)
        efferent = np.zeros((2, len(problem.freqs)), np.complex128)
        for k in range(2):
            shift = (direct[k] + feedback[k] * direct[1 - k]) / (1.0 - feedback[0] * feedback[1])
            own = 1.0 * (k == owner and index < size - 2)
            source = min(1 + index, size - 2)
            for f in range(len(problem.freqs)):
                transfer[k, f] = shift * both[k].transfer[-1, f] + own * both[k].transfer[source, f]
                efferent[k, f] = shift * both[k].efferent[-1, f] + own * both[k].efferent[source, f]
        for k in range(2):
            level = np.sqrt(2.0 * problem.model.input_density * np.exp(theta[size * k + size - 2]))
            level = level if settled else np.nan
            by_input = 1.0 if row == 0 else 0.5 * (k == owner and index == size - 2)
            by_link = 1.0 if row == 0 else 1.0 * (k == owner and index == size - 1)
            for f in range(len(problem.freqs)):
                here = both[k].transfer[0, f]
                there = both[1 - k].efferent[0, f]
                paths[row, network.OWN + k, f] = level * (transfer[k, f] + by_input * here)
                paths[row, network.LINK + 1 - k, f] = couplings[k] * (
                    (transfer[k, f] + by_link * here) * there + here * efferent[1 - k, f]
                )
    return network.network_spectra(paths), a.stable and b.stable


@kernel
def _observed(problem: Published, theta: Floats, free: Ints) -> tuple[Floats, bool]:
    """Give each channel the measured mean log power, then its gain and floor. Those end `free`."""
    n_mass = len(theta) - _N_SENSOR
    n_freqs = len(problem.freqs)
    n_rows = 1 + max(len(free) - _N_SENSOR, 0)
    spectra, stable = model_spectra(problem, theta[:n_mass], free[: n_rows - 1])
    seen = np.zeros((n_rows + _N_SENSOR, 4, n_freqs))
    logs = np.zeros((n_rows + _N_SENSOR, 2))
    for k in range(2):
        logs[0, k] = theta[n_mass + k]
        logs[n_rows + k, k] = 1.0
        for f in range(n_freqs):
            logs[0, k] += np.log(problem.spectra[k, f] / spectra[0, k, f]) / n_freqs
            for row in range(1, n_rows):
                logs[row, k] -= spectra[row, k, f] / spectra[0, k, f] / n_freqs
    for entry, of_a in enumerate((1.0, 0.0, 0.5, 0.5)):
        scale = np.exp(of_a * logs[0, 0] + (1.0 - of_a) * logs[0, 1])
        for row in range(len(seen)):
            growth = (of_a * logs[row, 0] + (1.0 - of_a) * logs[row, 1]) * (row > 0)
            for f in range(n_freqs):
                own = spectra[row, entry, f] if row < n_rows else 0.0
                seen[row, entry, f] = scale * (own + growth * spectra[0, entry, f])
    for k in range(2):
        floor = _FLOOR * np.exp(theta[n_mass + 2 + k])
        for f in range(n_freqs):
            seen[0, k, f] += floor
            seen[n_rows + 2 + k, k, f] = floor
    return seen, stable


@implements(evaluate, Published)
def _evaluate(problem: Published, theta: Floats, free: Ints, terms: Terms) -> None:
    fitted, stable = _observed(problem, theta, free)
    network.whittle_terms(fitted, problem.spectra, problem.bins, terms)
    if not stable:
        terms.energy[0] = np.inf


@implements(unsettled, Published)
def _unsettled(problem: Published, theta: Floats, energy: float, misfit: float) -> Floats:
    fitted = _observed(problem, theta, np.zeros(0, np.int64))[0][0]
    freqs = problem.freqs
    hypothesis = problem.hypothesis
    bad = network.populations_to_adjust(freqs, problem.spectra, fitted, hypothesis, misfit)
    reach = np.zeros(len(theta))
    n_mass = len(theta) - _N_SENSOR
    for i in range(n_mass):
        reach[i] = bad[2 * i // n_mass]
    return reach


@kernel
def _search(
    problem: Published, prior: Prior, starts: Floats, scheme: Scheme, draws: Floats
) -> Posterior:
    """Lower each start's sigmoid slope until its masses are stable, and search from there."""
    size = (starts.shape[1] - _N_SENSOR) // 2
    for start in starts:
        for _ in range(_MAX_BACK_OFFS):
            a, b, _settled = _settle(problem, start[: 2 * size])
            if a.stable and b.stable:
                break
            start[size - 3] -= _BACK_OFF * (not a.stable)
            start[2 * size - 3] -= _BACK_OFF * (not b.stable)
    return search(problem, prior, starts, scheme, draws, -np.inf)


def _prior(model: Any, hypothesis: int) -> Prior:
    mass = np.array([parameter.variance for parameter in model.parameters()])
    mass[:-2] = np.maximum(mass[:-2], _LEAST_GAIN_VARIANCE)
    a, b = (
        [*mass, _INPUT_VARIANCE, _COUPLING_VARIANCE * k] for k in (hypothesis >> 1, hypothesis & 1)
    )
    variance = np.array([*a, *b, *_SENSOR_VARIANCE])
    return independent_prior(np.zeros(len(variance)), variance, np.zeros(1), np.zeros(1))


def compare(problem: Published, scheme: Scheme, draws: Floats) -> hyp.PairComparison:
    """Fit each hypothesis from the prior mean, and from those nested in it."""
    model = problem.model
    aa, bb, real, imag = problem.spectra
    size = len(model.parameters()) + 2
    firsts = list[Floats]()
    into = [2 * size - 1, size - 1]  # ln K of each link
    saturated = -problem.bins * np.sum(np.log(np.pi**2 * (aa * bb - real**2 - imag**2)) + 2)
    result = hyp.empty_comparison(2 * size + _N_SENSOR)
    for hypothesis in range(4):
        problem = problem._replace(hypothesis=hypothesis)
        prior = _prior(model, hypothesis)
        starts = [prior.mean]
        for link in np.flatnonzero(hyp.HAS_LINK[hypothesis]):
            starts.append(firsts[hypothesis - (1 << link)].copy())
            starts[-1][into[link]] = _WEAK_LINK
        posterior = _search(problem, prior, np.array(starts), scheme._replace(sweeps=1), draws)
        firsts.append(posterior.mean)
        if scheme.sweeps > 1:
            adjusted = _search(problem, prior, np.array([posterior.mean]), scheme, draws)
            posterior = max(posterior, adjusted, key=lambda fit: fit.free_energy)
        details = result.details[hypothesis]
        for link in np.flatnonzero(hyp.HAS_LINK[hypothesis]):
            coupling = model.coupling * np.exp(posterior.mean[into[link]])
            details[hyp.COUPLING + link] = coupling
            details[hyp.COUPLING_SD + link] = coupling * deviation(prior, posterior, into[link])
        details[hyp.MISFIT] = posterior.energy / (2 * problem.bins * len(aa))
        details[hyp.CONVERGED] = posterior.converged
        result.log_evidence[hypothesis] = saturated + posterior.free_energy
        result.theta[hypothesis] = posterior.mean
    return result
