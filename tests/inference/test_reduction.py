import numpy as np
import pytest
from scipy import stats

from dcmstream._inference.reduction import Gaussian, contrast, reduce, switch_off
from tests.support import reference


def regress(design, y, prior):
    """Return the exact posterior and log evidence under noise of variance 1."""
    marginal = design @ prior.covariance @ design.T + np.eye(len(y))
    gain = prior.covariance @ design.T @ np.linalg.inv(marginal)
    mean = prior.mean + gain @ (y - design @ prior.mean)
    evidence = stats.multivariate_normal(design @ prior.mean, marginal).logpdf(y)
    return Gaussian(mean, prior.covariance - gain @ design @ prior.covariance), evidence


@pytest.mark.parametrize(("off", "value"), [([], None), ([1, 3], None), ([0, 1, 2, 3], 0.0)])
def test_reduction_equals_fitting_again(off, value):
    rng = np.random.default_rng(0)
    design, y, roots = rng.normal(size=(20, 4)), rng.normal(size=20), rng.normal(size=(2, 4, 4))
    prior, other = (Gaussian(rng.normal(size=4), root @ root.T) for root in roots)
    reduced = switch_off(other, off, value)
    (posterior, full), (expected, less) = regress(design, y, prior), regress(design, y, reduced)
    change, found = reduce(posterior, prior, reduced)
    assert change == pytest.approx(less - full)
    np.testing.assert_allclose(found.mean, expected.mean, atol=1e-8)
    np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-8)


@pytest.mark.parametrize("k", range(3))
def test_reduction_matches_spm(k):
    spm = reference("bmr")
    full = Gaussian(spm["qE"].ravel(), spm["qC"]), Gaussian(spm["pE"].ravel(), spm["pC"])
    change, found = reduce(*full, Gaussian(spm["rE"][k].ravel(), spm["rC"][k]))
    assert change == pytest.approx(spm["dF"][k], abs=1e-3)
    assert change == pytest.approx(spm["dF_exact"][k], abs=1e-8)
    np.testing.assert_allclose(found.mean, spm["sE"][k].ravel(), atol=1e-4)
    np.testing.assert_allclose(found.covariance, spm["sC"][k], atol=1e-5)


def test_a_contrast_matches_sampling():
    posterior = Gaussian(np.array([1.0, 0.4]), np.array([[0.5, 0.3], [0.3, 0.4]]))
    draws = np.random.default_rng(0).multivariate_normal(*posterior, 100_000) @ [1, -1]
    expected = draws.mean(), draws.std(), np.mean(draws > 0.2)
    assert contrast(posterior, np.array([1.0, -1.0]), 0.2) == pytest.approx(expected, abs=0.01)
