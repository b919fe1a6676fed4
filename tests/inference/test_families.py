import numpy as np
import pytest
from scipy import stats

from dcmstream._inference.comparison import Candidate, Networks, group_effects
from dcmstream._inference.families import average
from dcmstream._inference.peb import peb
from dcmstream._inference.reduction import Gaussian


def test_each_model_has_the_evidence_and_the_mean_of_its_own_regression():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(12, 3))
    y = x @ [0.8, 0, 0.3] + rng.normal(size=12)
    covariance = np.linalg.inv(x.T @ x + np.eye(3))
    prior = Gaussian(np.zeros(3), np.eye(3))
    found = average(Gaussian(covariance @ x.T @ y, covariance), prior, [[0], [1, 2]])
    kept = [x * [a, b, b] for a, b in found.present]
    evidence = [stats.multivariate_normal(cov=k @ k.T + np.eye(12)).logpdf(y) for k in kept]
    assert found.log_bayes_factor == pytest.approx(evidence - evidence[0])
    means = [np.linalg.solve(k.T @ k + np.eye(3), k.T @ y) for k in kept]
    assert found.mean == pytest.approx(found.chances @ means)
    assert found.probability[0] == pytest.approx(found.chances @ found.present[:, 0])


def test_the_covariance_of_group_effects_has_their_deviations():
    rng, design = np.random.default_rng(0), np.column_stack([np.ones(6), np.arange(6) - 2.5])
    precisions = np.tile([[9.0, 4.0], [4.0, 9.0]], (6, 1, 1))
    effects = peb(rng.normal(size=(6, 2)), precisions, np.eye(2), design, 4.0)
    assert np.sqrt(effects.covariance.diagonal()) == pytest.approx(effects.sd.ravel())


class Subject(Networks):
    def __init__(self, mean):
        self.found = Gaussian(np.array(mean), 0.01 * np.eye(len(mean)))

    def _candidates(self):
        prior = Gaussian(np.zeros(4), np.eye(4))
        return {"n": Candidate(1.0, ["steady", "wild 1", "wild 2", "wild 3"], prior, self.found)}


def test_a_family_that_varies_widely_does_not_hide_a_steady_one():
    rng = np.random.default_rng(0)
    group = [Subject(rng.normal([0.6, 0, 0, 0], [0.1, 2, 2, 2])) for _ in range(5)]
    alone, beside = (
        group_effects(group, {"steady": ["steady"], **other})["mean"]
        for other in ({}, {"wild": ["wild *"]})
    )
    assert min(alone.families["steady"], beside.families["steady"]) > 0.95
    assert beside.parameters[0].mean == pytest.approx(alone.parameters[0].mean, rel=0.05)
