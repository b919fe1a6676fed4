"""Fit and compare networks: variational Laplace inside, the noise's correlation outside."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._inference import laplace
from dcmstream._methods.fmri.experiment import Experiment
from dcmstream._methods.fmri.likelihood import Scans, best_correlation, whiten, whiten_confounds
from dcmstream._methods.fmri.networks import Wiring, wire
from dcmstream._methods.fmri.results import Estimate, Fit, FmriComparison
from dcmstream._methods.fmri.settings import Fmri
from dcmstream._models.bilinear import DRIVE, VESSEL, integrate, observe, with_parameters

DECISIVE = 3.0  # nats: odds of 20 to 1

_STOPPING = laplace.Stopping(1e-4, 100)
_NOISE_PRIOR_VARIANCE = 16.0  # of each log precision
_PROBE = 0.2  # posterior standard deviations
_LEAST_NOISE = 1e-12  # as a share of the data's variance


class Convergence(NamedTuple):
    """When to stop alternating between the noise and θ."""

    objective: float = 1e-3  # nats from one round to the next
    correlation: float = 1e-3  # change of the noise's correlation from one round to the next
    max_rounds: int = 40


class _Solution(NamedTuple):
    theta: Floats
    covariance: Floats
    log_precision: Floats  # of the noise's innovations
    correlation: Floats
    log_likelihood: float
    log_evidence: float
    objective: float  # what the method maximises
    converged: bool
    problem: Scans


def fit_network(
    experiment: Experiment, settings: Fmri, name: str | None, limits: Convergence
) -> Fit:
    wiring = wire(settings, name, experiment.regions, experiment.inputs)
    n_regions, n_scans = experiment.bold.shape
    if n_regions * (n_scans - len(experiment.confounds) - 2) < 2 * len(wiring.names):
        raise InputError(
            f"{n_scans} scans are too few for {len(wiring.names)} parameters. Give more scans, or "
            "a smaller network."
        )
    solutions = [
        _solve(experiment, settings, wiring, start, limits) for start in _starts(wiring, settings)
    ]
    if not (found := [solution for solution in solutions if solution]):
        raise InputError(
            "The model diverges from every start. Scale the inputs to about 1, and check the "
            "hemodynamic constants."
        )
    best = max(found, key=lambda solution: solution.objective)
    if settings.method == "variational":
        best = best._replace(covariance=_widened(best))
    silent = Wiring(wiring.base, [], wiring.places[:0], wiring.variances[:0])
    noise = _solve(experiment, settings, silent, np.zeros(0), limits)
    assert noise
    return _report(experiment, settings, name, wiring, best, noise.log_evidence)


def compare_networks(experiment: Experiment, settings: Fmri, limits: Convergence) -> FmriComparison:
    for name in settings.networks:  # find mistakes before the first fit
        wire(settings, name, experiment.regions, experiment.inputs)
    fits = {name: fit_network(experiment, settings, name, limits) for name in settings.networks}
    fits = dict(sorted(fits.items(), key=lambda item: -item[1].log_evidence))
    evidence = np.array([fit.log_evidence for fit in fits.values()])
    name, best = next(iter(fits.items()))
    clear = min(evidence[0] - evidence[1], best.evidence_over_noise) >= DECISIVE
    probability = dict(zip(fits, special.softmax(evidence).tolist(), strict=True))
    settled = all(fit.converged for fit in fits.values())
    return FmriComparison(fits, probability, name if clear and settled else None)


def _starts(wiring: Wiring, settings: Fmri) -> Floats:
    """Start at the prior mean, then from small draws that differ in their connections' signs."""
    spread = np.minimum(np.sqrt(wiring.variances), 0.2)
    spread[wiring.places[:, 0] == DRIVE] *= 0.1
    spread[wiring.places[:, 0] == VESSEL] = 0.0
    starts = spread * np.random.default_rng(0).normal(size=(settings.starts, len(spread)))
    starts[0] = 0.0
    return np.asarray(starts)


def _predict(experiment: Experiment, wiring: Wiring, theta: Floats) -> Floats | None:
    """Return the BOLD signal (n_regions, n_scans), or None if the model diverges."""
    model = with_parameters(wiring.base, wiring.places, theta)
    places = wiring.places[:0]
    states = np.zeros((*experiment.bold.T.shape, 5, 1))
    if integrate(model, places, experiment.grid, states) < len(states):
        return None
    return observe(model, places, states)[:, 0]


def _solve(
    data: Experiment, settings: Fmri, wiring: Wiring, theta: Floats, limits: Convergence
) -> _Solution | None:
    """Alternate between the noise and θ.

    Maximum likelihood centres a unit prior on each round's start. That proximal step keeps the
    search stable, and has no pull left once it has settled.
    """
    n_regions = len(data.regions)
    n_free = len(theta)
    method = settings.method
    known = None if settings.noise_sd is None else settings.noise_sd**2
    spread = np.var(data.bold - data.bold @ data.confounds.T @ data.confounds, axis=1)
    correlation = np.zeros(n_regions)
    solution = None
    for _ in range(limits.max_rounds):
        if (predicted := _predict(data, wiring, theta)) is None:
            return None
        if settings.noise == "ar1" and (solution or not n_free):
            residuals = data.bold - predicted
            correlation = np.array([best_correlation(r, data.confounds, known) for r in residuals])
        bases, volumes = zip(
            *(whiten_confounds(data.confounds, c) for c in correlation), strict=True
        )
        nuisance = np.ascontiguousarray(bases)
        problem = Scans(wiring.base, wiring.places, data.grid, data.bold, correlation, nuisance)
        terms = _terms(problem, theta)
        if known is not None:
            noise = -np.log(known * (1.0 - correlation**2)), np.zeros(n_regions)
        elif method == "variational":
            noise = -np.log(spread), np.full(n_regions, _NOISE_PRIOR_VARIANCE)
        else:
            variance = np.maximum(2.0 * terms.energy / terms.counts, _LEAST_NOISE * spread)
            noise = -np.log(variance), np.zeros(n_regions)
        centre = (
            (theta, np.ones(n_free)) if method == "ml" else (np.zeros(n_free), wiring.variances)
        )
        prior = laplace.independent_prior(centre[0], centre[1], noise[0], noise[1])
        posterior = laplace.fit(problem, prior, theta, _STOPPING, 1.0)
        if not np.isfinite(posterior.free_energy):
            return solution
        theta = posterior.mean
        last = solution
        solution = _score(problem, wiring, posterior, sum(volumes), method)
        if last and _has_converged(last, solution, method, limits):
            return solution._replace(converged=bool(posterior.converged))
    return solution


def _has_converged(last: _Solution, now: _Solution, method: str, limits: Convergence) -> bool:
    """Free energy is not level at the mode, so it jitters; but then only the noise feeds back."""
    if method == "variational":
        return bool(abs(now.correlation - last.correlation).max() < limits.correlation)
    return abs(now.objective - last.objective) < limits.objective


def _terms(problem: Scans, theta: Floats) -> laplace.Terms:
    terms = laplace.empty_terms(len(problem.bold), len(theta))
    laplace.evaluate(problem, theta, np.arange(len(theta)), terms)
    return terms


def _score(
    problem: Scans, wiring: Wiring, posterior: laplace.Posterior, volume: float, method: str
) -> _Solution:
    theta = posterior.mean
    h = posterior.log_precision
    covariance = posterior.covariance
    terms = _terms(problem, theta)
    likelihood = volume + float(
        0.5 * terms.counts @ (h - np.log(2 * np.pi)) - np.exp(h) @ terms.energy
    )
    objective = evidence = volume + posterior.free_energy
    if method == "map":
        objective = likelihood - 0.5 * float(np.sum(theta**2 / wiring.variances))
    elif method == "ml":
        objective = likelihood
        evidence = likelihood - 0.5 * len(theta) * float(np.log(terms.counts.sum()))
        values, vectors = np.linalg.eigh(np.tensordot(np.exp(h), terms.information, 1))
        covariance = vectors / values.clip(1e-12) @ vectors.T  # what the data cannot tell: sd 1e6
    return _Solution(
        theta, covariance, h, problem.correlation, likelihood, evidence, objective, False, problem
    )


def _widened(best: _Solution) -> Floats:
    """Return the posterior's mean square about its mode, allowing for a curved ridge.

    Links trade against self-inhibition along a curve, which Laplace's covariance C misses. With f
    minus the log posterior, the mean lies δ = -C ∇tr(C f'') / 2 from the mode. A parabolic bend
    with that mean has a variance of 2 δ², so 3 δ δ' is added.
    """
    axes = _PROBE * np.linalg.cholesky(best.covariance).T
    probes = [_terms(best.problem, best.theta + step) for step in (0 * axes[0], *axes, *-axes)]
    if not all(np.isfinite(terms.energy).all() for terms in probes):
        return best.covariance
    slopes = np.exp(best.log_precision) @ np.array([terms.gradient for terms in probes])
    shift = -0.5 * best.covariance @ np.sum(slopes[1:] - slopes[0], axis=0) / _PROBE**2
    return np.asarray(best.covariance + 3.0 * np.outer(shift, shift))


def _report(
    data: Experiment,
    settings: Fmri,
    name: str | None,
    wiring: Wiring,
    best: _Solution,
    noise_evidence: float,
) -> Fit:
    model = with_parameters(wiring.base, wiring.places, best.theta)
    predicted = _predict(data, wiring, best.theta)
    assert predicted is not None
    observed = data.bold.copy()
    for i, correlation in enumerate(best.correlation):
        rows = np.vstack([observed[i] - predicted[i], data.confounds])
        whiten(rows, correlation)
        observed[i] -= np.linalg.lstsq(rows[1:].T, rows[0])[0] @ data.confounds
    left, whole = (
        np.var(x - x @ data.confounds.T @ data.confounds, axis=1)
        for x in (data.bold - predicted, data.bold)
    )
    connectivity = model.couplings[0].copy()
    np.fill_diagonal(connectivity, -0.5 * np.exp(np.diag(connectivity)))
    estimates = map(Estimate, best.theta.tolist(), np.sqrt(np.diag(best.covariance)).tolist())
    return Fit(
        method=settings.method,
        regions=data.regions,
        inputs=data.inputs,
        parameters=dict(zip(wiring.names, estimates, strict=True)),
        log_evidence=best.log_evidence,
        log_likelihood=best.log_likelihood,
        evidence_over_noise=best.log_evidence - noise_evidence,
        converged=best.converged,
        explained=1.0 - left / whole,
        noise_sd=np.sqrt(np.exp(-best.log_precision) / (1.0 - best.correlation**2)),
        noise_correlation=best.correlation,
        a=model.couplings[0],
        b=model.couplings[1:],
        c=model.drives,
        connectivity=connectivity,
        covariance=best.covariance,
        times=data.times,
        observed=observed.T,
        predicted=predicted.T,
        _prior_variance=wiring.variances,
        _network=name or "only",
    )
