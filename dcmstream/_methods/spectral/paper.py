"""Spectral DCM as Xiang et al. (2017) published it: equations 6 and 7 with Table 1's priors.

Couplings are positive and have no delay, the inputs are white, and errors on the cross-spectrum are
Gaussian. The paper normalises each window, so here both the measured and the modelled spectra have
unit mean power. It finds links in most unrelated real pairs: it is here for comparison.
"""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import implements, kernel
from dcmstream._inference.laplace import Terms, deviation, evaluate, independent_prior
from dcmstream._inference.search import Scheme, search, unsettled
from dcmstream._methods.pairs import hypotheses as hyp
from dcmstream._methods.spectral import network
from dcmstream._models.base import Response, linearise

# θ of a population is the model's, then ln α (its input's variance), then ln K of the link into it.
_INPUT_VARIANCE, _COUPLING_VARIANCE = 1 / 64, 1.0
_NOISE_MEAN, _NOISE_VARIANCE = 0.0, 4.0  # of each log precision; the paper gives none
_EQUILIBRIUM_STEPS = 40


class Published(NamedTuple):
    model: Any
    hypothesis: int
    freqs: Floats
    spectra: Floats  # (4, n_freqs)


@kernel
def _couplings(problem: Published, theta: Floats) -> tuple[float, float]:
    """Return K into a and K into b."""
    into_a = problem.model.coupling * np.exp(theta[len(theta) // 2 - 1])
    into_b = problem.model.coupling * np.exp(theta[-1])
    return into_a * (problem.hypothesis >> 1), into_b * (problem.hypothesis & 1)


@kernel
def _settle(problem: Published, theta: Floats) -> tuple[Response, Response, bool]:
    """Linearise both populations where each one's mean input is K times the other's mean output."""
    size, (into_a, into_b) = len(theta) // 2, _couplings(problem, theta)
    freqs, afferent, step = problem.freqs[:0], 0.0, 0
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
def model_spectra(problem: Published, theta: Floats, free: Ints) -> Floats:
    """Return equation 6 and its derivatives (1 + n_free, 4, n_freqs); NaN with no equilibrium."""
    size, couplings = len(theta) // 2, _couplings(problem, theta)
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
                here, there = both[k].transfer[0, f], both[1 - k].efferent[0, f]
                paths[row, network.OWN + k, f] = level * (transfer[k, f] + by_input * here)
                paths[row, network.LINK + 1 - k, f] = couplings[k] * (
                    (transfer[k, f] + by_link * here) * there + here * efferent[1 - k, f]
                )
    return network.network_spectra(paths)


@kernel
def normalise(spectra: Floats) -> Floats:
    """Scale each channel to unit mean power, in place; rows after the first are derivatives."""
    n_rows, _, n_freqs = spectra.shape
    means = np.zeros((n_rows, 2))
    for row in range(n_rows):
        for k in range(2):
            for f in range(n_freqs):
                means[row, k] += spectra[row, k, f] / n_freqs
    for entry, of_a in enumerate((1.0, 0.0, 0.5, 0.5)):
        scale = means[0, 0] ** -of_a * means[0, 1] ** (of_a - 1.0)
        for row in range(n_rows - 1, -1, -1):
            growth = of_a * means[row, 0] / means[0, 0] + (1.0 - of_a) * means[row, 1] / means[0, 1]
            for f in range(n_freqs):
                spectra[row, entry, f] -= growth * spectra[0, entry, f] * (row > 0)
                spectra[row, entry, f] *= scale
    return spectra


@implements(evaluate, Published)
def _evaluate(problem: Published, theta: Floats, free: Ints, terms: Terms) -> None:
    network.gaussian_terms(normalise(model_spectra(problem, theta, free)), problem.spectra, terms)


@implements(unsettled, Published)
def _unsettled(problem: Published, theta: Floats, energy: float, misfit: float) -> Floats:
    fitted = normalise(model_spectra(problem, theta, np.zeros(0, np.int64)))[0]
    freqs, hypothesis = problem.freqs, problem.hypothesis
    bad = network.populations_to_adjust(freqs, problem.spectra, fitted, hypothesis, misfit)
    reach = np.zeros(len(theta))
    for i in range(len(theta)):
        reach[i] = bad[2 * i // len(theta)]
    return reach


def compare(
    model: Any, freqs: Floats, spectra: Floats, scheme: Scheme, draws: Floats
) -> hyp.PairComparison:
    """Fit each hypothesis from the prior mean. Couplings are the paper's K."""
    measured = normalise(spectra[None].copy())[0]
    gains = [parameter.variance for parameter in model.parameters()[:-2]]
    size = len(gains) + 4
    result = hyp.empty_comparison(2 * size)
    for hypothesis in range(4):
        problem = Published(model, hypothesis, freqs, measured)
        variance = np.tile([*gains, 0.0, 0.0, _INPUT_VARIANCE, _COUPLING_VARIANCE], 2)
        variance[[size - 1, -1]] *= hypothesis >> 1, hypothesis & 1
        noise = np.full(3, _NOISE_MEAN), np.full(3, _NOISE_VARIANCE)
        prior = independent_prior(np.zeros(2 * size), variance, *noise)
        posterior = search(problem, prior, prior.mean[None], scheme, draws, -np.inf)
        details = result.details[hypothesis]
        for link, parameter in enumerate((2 * size - 1, size - 1)):
            coupling = _couplings(problem, posterior.mean)[1 - link]
            details[hyp.COUPLING + link] = coupling
            details[hyp.STRENGTH + link] = coupling / (coupling + model.coupling)
            details[hyp.COUPLING_SD + link] = coupling * deviation(prior, posterior, parameter)
        details[hyp.MISFIT] = 2.0 * posterior.energy / np.sum(measured**2) / scheme.misfit**2
        details[hyp.CONVERGED] = posterior.converged
        result.log_evidence[hypothesis] = posterior.free_energy
        result.theta[hypothesis] = posterior.mean
    return result
