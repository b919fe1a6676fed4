import itertools

import numpy as np
import pytest
from scipy import special, stats

from dcmstream._inference.scoring import Local, Outside, climb
from dcmstream._inference.sparsity import Family, SparseSearch

TRUTH = np.array([[-1.0, 0.0, 0.0], [0.9, -1.0, 0.0], [0.0, -0.8, -1.0]])
LINKS = ~np.eye(3, dtype=bool)
SLAB, COST = 0.7, 1.0


class Linear:
    """Regression with unit noise, for which Laplace's approximation is exact."""

    def __init__(self):
        rng = np.random.default_rng(2)
        self.design = rng.normal(size=(80, 9)) + 0.7 * rng.normal(size=(80, 1))
        self.data = self.design @ TRUTH.ravel() + rng.normal(size=80)

    def energy(self, theta):
        return -stats.norm.logpdf(self.data - self.design @ theta).sum()

    def local(self, theta, free):
        used = self.design[:, free]
        return Local(self.energy(theta), used.T @ (self.design @ theta - self.data), used.T @ used)

    def gradient(self, theta):
        return self.design.T @ (self.design @ theta - self.data)

    def outside(self, theta, free):
        whole, entries = self.design.T @ self.design, np.arange(9)
        mirror = whole[entries, entries.reshape(3, 3).T.ravel()]
        return Outside(self.gradient(theta), whole.diagonal(), mirror, whole[:, free])

    def evidence(self, present, spread):
        prior = np.diag(SLAB * present.ravel())
        prior[::4, ::4] = 1.0 + spread * np.eye(3)
        covariance = self.design @ prior @ self.design.T + np.eye(80)
        return stats.multivariate_normal(-self.design[:, ::4].sum(1), covariance).logpdf(self.data)


@pytest.fixture
def search():
    return SparseSearch(3, [Family(np.array([0, 4, 8]), -np.ones(3), 1.0, 0.1)], SLAB)


def test_reweighting_takes_absent_links_towards_zero(search):
    found = search.reweight(Linear(), search.start(np.zeros(9)), 500, 1e-5)
    assert found.converged
    assert found.variances[LINKS & (TRUTH != 0)].min() > 0.3
    assert np.median(found.variances[TRUTH == 0]) < 0.005


def test_selection_finds_the_best_network_and_its_exact_evidence(search):
    problem = Linear()
    found = search.select(problem, search.start(np.zeros(9)), COST)
    present, (spread,) = found.estimate.variances > 0, found.estimate.spreads
    np.testing.assert_array_equal(present, LINKS & (TRUTH != 0))
    assert found.free_energy == pytest.approx(problem.evidence(present, spread), abs=1e-6)
    for i, j in np.argwhere(LINKS):
        worth = np.zeros((2, 2))
        for forward, backward in itertools.product((0, 1), repeat=2):
            other = present.copy()
            other[i, j], other[j, i] = forward, backward
            worth[forward, backward] = problem.evidence(other, spread) - COST * backward
        without, with_link = special.logsumexp(worth, axis=1)
        assert found.log_bayes_factor[i, j] == pytest.approx(with_link - without, abs=1e-6)


def test_climbing_reaches_the_mode_even_when_the_information_is_wrong():
    class Misinformed(Linear):
        def local(self, theta, free):
            exact = super().local(theta, free)
            return exact._replace(information=np.diag(exact.information.diagonal()))

    problem, precision = Misinformed(), 2 * np.eye(9)
    curvature = problem.design.T @ problem.design + precision
    exact = np.linalg.solve(curvature, problem.design.T @ problem.data)
    found, _, _ = climb(problem, np.zeros(9), np.arange(9), np.zeros(9), precision)
    assert 0.5 * (found - exact) @ curvature @ (found - exact) < 0.2  # nats, of about 100


def test_a_trial_network_that_cannot_be_fitted_does_not_end_the_search(search):
    class Fragile(Linear):
        refused = 0

        def local(self, theta, free):
            if len(free) > 5:
                self.refused += 1
                raise np.linalg.LinAlgError
            return super().local(theta, free)

    problem = Fragile()
    found = search.select(problem, search.start(TRUTH.ravel()), -1.0)
    assert problem.refused
    np.testing.assert_array_equal(found.estimate.variances > 0, LINKS & (TRUTH != 0))
