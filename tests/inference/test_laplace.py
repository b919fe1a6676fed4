from typing import NamedTuple

import numpy as np
import pytest
from scipy import integrate, stats

from dcmstream._core.jit import implements
from dcmstream._inference import laplace
from dcmstream._inference.laplace import Stopping, fit, independent_prior, least_squares
from dcmstream._inference.search import Scheme, badly_fitted, search, unsettled
from tests.support import reference

TIGHT = Stopping(1e-10, 200)


class Curve(NamedTuple):
    """A linear model if `design` has rows, and otherwise the reference's damped cosine."""

    design: np.ndarray
    t: np.ndarray
    y: np.ndarray
    masks: np.ndarray


def _evaluate(problem, theta, free, terms):
    if len(problem.design):
        fitted, jacobian = problem.design @ theta, problem.design.T
    else:
        a, decay, omega, t = (
            np.exp(theta[0]),
            np.exp(theta[1]),
            2 * np.pi * np.exp(theta[2]),
            problem.t,
        )
        wave = a * np.exp(-decay * t) * np.cos(omega * t)
        turn = -a * np.exp(-decay * t) * np.sin(omega * t) * omega * t
        fitted, jacobian = wave + theta[3], np.array([wave, -decay * t * wave, turn, t**0])
    for k, mask in enumerate(problem.masks):
        rows = np.ascontiguousarray(jacobian[free] * mask)
        least_squares((fitted - problem.y) * mask, rows, k, terms)
        terms.counts[k] = mask.sum()


# The scheme runs uncompiled here, so that the problem can be plain numpy.
laplace.evaluate.bodies[Curve] = _evaluate
unsettled.bodies[Curve] = lambda problem, theta, energy, misfit: (
    np.ones(len(theta)) * (energy > misfit)
)
plain_fit = fit.py_func


class Line(NamedTuple):
    design: np.ndarray  # (n_parameters, n)
    y: np.ndarray


@implements(laplace.evaluate, Line)
def _line(problem, theta, free, terms):
    errors = np.zeros(len(problem.y))
    for t in range(len(errors)):
        errors[t] = -problem.y[t]
        for i in range(len(theta)):
            errors[t] += theta[i] * problem.design[i, t]
    least_squares(errors, problem.design, 0, terms)
    terms.counts[0] = len(errors)


@pytest.fixture
def linear():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(40, 3))
    return design, design @ [1.0, -2.0, 0.5] + 0.5 * rng.normal(size=40)


def marginal(design, y, mean, variance, log_precision):
    covariance = design * variance @ design.T + np.exp(-log_precision) * np.eye(len(y))
    return stats.multivariate_normal(design @ mean, covariance).logpdf(y)


def test_linear_model_gives_the_exact_posterior_and_evidence(linear):
    design, y = linear
    mean, variance, h = np.array([0.3, 0.0, -1.0]), np.array([1.0, 4.0, 0.25]), np.log(4.0)
    prior = independent_prior(mean, variance, np.array([h]), np.zeros(1))
    posterior = fit(Line(design.T.copy(), y), prior, mean, TIGHT, 1.0)
    covariance = np.linalg.inv(4 * design.T @ design + np.diag(1 / variance))
    assert posterior.converged
    np.testing.assert_allclose(posterior.covariance, covariance, rtol=1e-9)
    np.testing.assert_allclose(posterior.mean, covariance @ (4 * design.T @ y + mean / variance))
    assert posterior.free_energy == pytest.approx(marginal(design, y, mean, variance, h), abs=1e-8)


def test_unknown_noise_is_integrated_out(linear):
    design, y = linear
    prior = independent_prior(np.zeros(3), np.ones(3), np.zeros(1), np.ones(1))
    posterior = fit(Line(design.T.copy(), y), prior, prior.mean, TIGHT, 1.0)
    grid = np.linspace(-2, 4, 301)
    joint = [marginal(design, y, np.zeros(3), np.ones(3), h) + stats.norm.logpdf(h) for h in grid]
    exact = np.log(integrate.trapezoid(np.exp(joint), grid))
    assert posterior.free_energy == pytest.approx(exact, abs=0.1)


def test_a_variance_of_zero_fixes_a_parameter(linear):
    design, y = linear
    mean, variance = np.array([0.0, -2.0, 0.0]), np.array([1.0, 0.0, 1.0])
    prior = independent_prior(mean, variance, np.ones(1), np.zeros(1))
    posterior = plain_fit(Curve(design, y, y, np.ones((1, 40))), prior, mean, TIGHT, 1.0)
    assert posterior.mean[1] == -2.0
    assert posterior.free_energy == pytest.approx(marginal(design, y, mean, variance, 1.0))


def test_data_that_are_not_finite_fail_the_fit(linear):
    design, y = linear
    prior = independent_prior(np.zeros(3), np.ones(3), np.zeros(1), np.ones(1))
    posterior = fit(Line(design.T.copy(), y * np.nan), prior, prior.mean, TIGHT, 1.0)
    assert (posterior.free_energy, posterior.converged) == (-np.inf, False)


@pytest.mark.parametrize("name", ["nlsi_1comp", "nlsi_2comp"])
def test_agrees_with_spm(name):
    spm = reference(name)
    problem = Curve(np.zeros((0, 4)), spm["t"], spm["y"], spm["Q_diag"])
    prior = laplace.Prior(
        spm["pE"], np.arange(4), np.linalg.inv(spm["pC"]), spm["hE"], np.diag(spm["hC"])
    )
    posterior = plain_fit(problem, prior, spm["pE"], TIGHT, 1.0)
    assert np.all(abs(posterior.mean - spm["Ep"]) < 0.02 * np.sqrt(np.diag(spm["Cp"])))
    np.testing.assert_allclose(posterior.log_precision, spm["Eh"], atol=0.01)
    np.testing.assert_allclose(posterior.covariance, spm["Cp"], atol=0.01 * spm["Cp"].max())
    assert posterior.free_energy == pytest.approx(spm["F"], abs=0.05)


@pytest.fixture
def trap(monkeypatch):
    """A cosine of twice the prior's frequency, which one sweep cannot reach."""
    monkeypatch.setattr("dcmstream._inference.search.fit", plain_fit)
    t = np.linspace(0, 6, 192)
    problem = Curve(
        np.zeros((0, 4)), t, np.exp(-0.1 * t) * np.cos(4 * np.pi * t), np.ones((1, 192))
    )
    prior = independent_prior(
        np.array([0, np.log(0.1), 0, 0]), np.array([0, 0, 0.25, 0.25]), np.array([4.0]), np.zeros(1)
    )

    def run(sweeps=1, temperatures=1, start=prior.mean, misfit=0.1):
        scheme = Scheme(sweeps, 0.5, misfit, temperatures, Stopping(1e-12, 100))
        draws = np.random.default_rng(0).normal(size=(60, 4))
        return search.py_func(problem, prior, start[None], scheme, draws, -np.inf)

    return run


def test_local_adjustment_escapes_a_local_optimum_and_never_loses(trap):
    energies = [trap(sweeps).free_energy for sweeps in (1, 2, 6, 60)]
    assert energies == sorted(energies)
    assert trap(1).energy > 10
    assert np.exp(trap(60).mean[2]) == pytest.approx(2, rel=1e-3)


def test_a_good_fit_is_not_adjusted(trap):
    assert trap(60, misfit=1e9).free_energy == trap(1).free_energy


def test_annealing_ends_at_the_true_temperature(trap):
    start = np.array([0, np.log(0.1), np.log(2), 0])
    assert trap(temperatures=3, start=start).free_energy == pytest.approx(
        trap(start=start).free_energy
    )


def test_only_the_band_around_the_peak_decides_whether_a_population_fits():
    freqs = np.arange(1.0, 61)
    measured = np.exp(-(((freqs - 25) / 5) ** 2))
    assert not badly_fitted(freqs, measured, 1.09 * measured + (freqs > 40), 0.1)
    assert badly_fitted(freqs, measured, 1.11 * measured, 0.1)
