"""What variational Laplace is too sure of: its covariance, and the winner among wrong networks.

Nothing here affects a free energy.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._inference import laplace
from dcmstream._methods.csd.fits import Fit, sweep
from dcmstream._methods.csd.likelihood import Whittle
from dcmstream._methods.csd.model import Prediction

_N_PAIRS = 4  # of opposite perturbations
_STOPPING = laplace.Stopping(0.1, 24)
_ROUGH = 3.0  # nats by which Laplace's free energy differs between like optima
_N_BAGS = 4096


def predicted(fit: Fit, freqs: Floats, theta: Floats | None = None) -> Complexes:
    """Return the cross-spectra (n_conditions, n_freqs, n, n), by default at the mode."""
    thetas = fit.model.loads @ (fit.posterior.mean if theta is None else theta)
    return np.array([Prediction(fit.model.circuit, own, freqs).density for own in thetas])


def _gradient(problem: Whittle, theta: Floats, free: Ints) -> Floats:
    laplace.evaluate(problem, theta, free, terms := laplace.empty_terms(1, len(free)))
    return np.asarray(terms.gradient[0])


def _of_bends(problem: Whittle, fit: Fit, free: Ints) -> Floats:
    """Perturb the prior and the data by their own spread, and see the mode miss its forecast.

    The forecasts alone would give Laplace's covariance.
    """
    best = fit.posterior
    variances = problem.model.variances()
    rng = np.random.default_rng(0)
    counts = np.array([each.counts for each in problem.spectra])[..., None, None]
    roots = np.linalg.cholesky(predicted(fit, problem.spectra[0].freqs))
    usual = _gradient(problem, best.mean, free)
    errors = []
    for _ in range(_N_PAIRS):
        shift = rng.normal(0.0, np.sqrt(variances))
        z = rng.normal(size=(*roots.shape, 2)) @ [0.5, 0.5j]
        noises = roots @ (z + z.conj().mT) @ roots.conj().mT / np.sqrt(counts)
        for sign in (1, -1):
            pairs = zip(problem.spectra, sign * noises, strict=True)
            other = problem._replace(spectra=[x._replace(density=x.density + d) for x, d in pairs])
            pull = sign * shift[free] / variances[free] + usual - _gradient(other, best.mean, free)
            moved = sweep(other, best.mean, _STOPPING, sign * shift).posterior.mean - best.mean
            errors.append(moved[free] - best.covariance @ pull)
    return np.asarray(np.transpose(errors) @ errors / len(errors))


def _of_optima(optima: Sequence[laplace.Posterior], free: Ints) -> Floats:
    """Return their mean square about the first, weighted by evidence. Repeats share a weight."""
    offsets = np.array([(each.mean - optima[0].mean)[free] for each in optima])
    variances = np.array([each.covariance.diagonal() for each in optima])
    repeats = np.all((offsets[:, None] - offsets) ** 2 < variances, axis=-1).sum(axis=1)
    weights = special.softmax([each.free_energy / _ROUGH for each in optima] - np.log(repeats))
    return np.asarray(offsets.T * weights @ offsets)


def missed(problem: Whittle, best: Fit, others: Sequence[Fit]) -> Floats:
    """Return the covariance to add, for a posterior that bends and has other optima.

    Without it, a quarter of the true values in a simulation lie outside their 90% intervals.
    """
    free = np.flatnonzero(problem.model.variances())
    optima = [each.posterior for each in (best, *others) if np.isfinite(each.posterior.free_energy)]
    return _of_bends(problem, best, free) + _of_optima(optima, free)


def bagged(scores: Floats, densities: Complexes, counts: Floats) -> Floats:
    """Return the networks' probabilities, averaged over resamplings of the data.

    If no network is true, the plain ones go to 0 or 1 by chance (Huggins and Miller 2023). With S
    the best network's cross-spectra, the log likelihoods of two networks have the covariance

        Σ_f ν tr(S_k^-1 S S_l^-1 S)

    `densities` is (n_networks, n_conditions, n_freqs, n, n), and `counts` is ν for each condition.
    """
    best = densities[scores.argmax()]
    ratios = np.linalg.solve(densities, best) - np.eye(best.shape[-1])
    covariance = np.einsum("cf,kcfab,lcfba->kl", counts, ratios, ratios).real
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(scores, covariance, _N_BAGS, "ignore", method="eigh")
    return np.asarray(special.softmax(draws, axis=1).mean(axis=0))


def within_prior(covariance: Floats, prior: Floats) -> Floats:
    """Keep a covariance within the prior's variances, since data cannot take information away."""
    scale = np.sqrt(np.outer(prior, prior))
    shares, axes = np.linalg.eigh(covariance / scale)
    return np.asarray(scale * (axes * np.minimum(shares, 1.0) @ axes.T))
