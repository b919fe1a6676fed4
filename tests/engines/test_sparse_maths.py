import numpy as np
import pytest
from scipy import integrate, linalg, stats

from dcmstream import sparse
from dcmstream._inference.sparsity import Family, SparseSearch
from dcmstream._methods.sparse import em
from dcmstream._methods.sparse import likelihood as spectrum
from dcmstream._methods.sparse.dynamics import Transitions, discretise
from dcmstream._methods.sparse.hemodynamics import STEP, response_basis
from dcmstream._models import balloon
from tests.support import slopes

CHAIN = np.array([[-1.0, 0, 0], [1.2, -1, 0], [0, -0.9, -1]])  # defective: it has one eigenvector
THETA = np.concatenate([CHAIN.ravel(), [0.1, -0.4, 0.3]])


def test_process_noise_is_the_integral():
    def integrand(t):
        return linalg.expm(CHAIN * t) @ np.diag([1.0, 2, 3]) @ linalg.expm(CHAIN * t).T

    _, process, _ = discretise(CHAIN, np.array([1.0, 2, 3]))
    np.testing.assert_allclose(process, integrate.quad_vec(integrand, 0, 1)[0], atol=1e-10)


def test_direct_likelihood_and_its_derivatives():
    data = sparse.simulate(CHAIN, 50, tr=1.0, observation="direct", sigma=1.0)
    transition, process, stationary = discretise(CHAIN, np.exp(THETA[9:]))
    path = Transitions.of(data)
    expected = stats.multivariate_normal(cov=process).logpdf(data[1:] - data[:-1] @ transition.T)
    assert path.energy(THETA) == pytest.approx(-expected.sum())
    every, some = np.arange(12), np.array([0, 3, 4, 8, 10])
    gradient = path.local(THETA, some).gradient
    np.testing.assert_allclose(gradient, slopes(path.energy, THETA)[some], atol=1e-6)
    ideal = Transitions(stationary, transition @ stationary, stationary, 50)
    curvature = slopes(lambda theta: ideal.local(theta, every).gradient, THETA)
    np.testing.assert_allclose(ideal.local(THETA, every).information, curvature, atol=1e-6)
    assert path.energy(-THETA) == np.inf


def test_bold_likelihood_derivatives():
    rng = np.random.default_rng(0)
    model = spectrum.BoldSpectrum(rng.normal(size=(60, 3)), 3.0, (0.0, 1.0), n_informing=500)
    theta = np.concatenate([THETA, rng.normal(-2, 0.3, 6), rng.normal(size=12)])
    local = model.local(theta, np.arange(len(theta)))
    np.testing.assert_allclose(local.gradient, slopes(model.energy, theta), rtol=1e-5, atol=1e-5)
    moves = np.linalg.solve(
        model._predict(theta).spectrum, slopes(lambda t: model._predict(t).spectrum, theta)
    )
    expected = np.einsum("f,pfab,qfba->pq", model._weights, moves, moves).real
    np.testing.assert_allclose(local.information, expected, atol=1e-5)
    np.testing.assert_allclose(model.gradient(theta), local.gradient, atol=1e-8)


def test_basis_spans_the_balloons_responses():
    shapes, rng = response_basis().shapes, np.random.default_rng(5)
    impulse = 1e-3 * (np.arange(shapes.shape[1]) == 0)
    for _ in range(10):
        response = balloon.bold(balloon.draw(balloon.PRANDO, rng), impulse, STEP)
        change = response / response.sum() - shapes[0]
        left = change - np.linalg.lstsq(shapes[1:].T, change)[0] @ shapes[1:]
        assert np.linalg.norm(left) < 0.05 * np.linalg.norm(shapes[0])


def test_em_raises_the_likelihood():
    data = sparse.simulate(CHAIN / 2, 300, tr=2.0, observation="bold", noise=0.1)
    decay = Family(np.array([0, 4, 8]), -np.ones(3), 1.0, 0.1)
    search = SparseSearch(3, [decay, Family(9 + np.arange(3), np.zeros(3), 16.0, 0.1)], 1.0)
    taps = response_basis().taps(2.0)
    found = em.expectation_maximisation(
        stats.zscore(data), taps, 9.0, search, search.start(search.mean), 15
    )
    assert np.diff(found.log_likelihoods).min() > 0
    assert found.log_likelihoods[-1] > found.log_likelihoods[0] + 100
