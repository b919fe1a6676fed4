import numpy as np
import pytest
from scipy import linalg, stats

from dcmstream._inference.smoother import StateSpace, smooth


def lagged_model(rng):
    """Two regions and three taps, so that the process noise is singular."""
    transition = np.eye(6, k=-2)
    transition[:2, :2] = [[0.6, -0.3], [0.4, 0.5]]
    process = linalg.block_diag([[1.0, 0.3], [0.3, 0.7]], np.zeros((4, 4)))
    return StateSpace(transition, process, rng.normal(size=(2, 6)), np.diag([0.5, 2.0]), np.eye(6))


@pytest.mark.parametrize("n_times", [1, 5, 120], ids=["one", "unsettled", "settled"])
def test_smoother_equals_conditioning_the_joint_gaussian(n_times):
    rng = np.random.default_rng(0)
    model, data = lagged_model(rng), rng.normal(size=(n_times, 2))
    paths = np.linalg.inv(np.eye(6 * n_times + 6) - np.kron(np.eye(n_times + 1, k=-1), model[0]))
    prior = paths @ linalg.block_diag(model.initial, *[model.process] * n_times) @ paths.T
    output = np.kron(np.eye(n_times, n_times + 1, k=1), model.output)
    spread = output @ prior @ output.T + np.kron(np.eye(n_times), model.noise)
    gain = np.linalg.solve(spread, output @ prior).T
    mean = gain @ data.ravel()
    moments = (prior - gain @ output @ prior + np.outer(mean, mean)).reshape(n_times + 1, 6, -1, 6)
    now = np.arange(1, n_times + 1)

    found = smooth(model, data, tolerance=1e-11)

    np.testing.assert_allclose(found.mean.ravel(), mean, atol=1e-8)
    np.testing.assert_allclose(found.present, moments[now, :, now].mean(0), atol=1e-8)
    np.testing.assert_allclose(found.cross, moments[now, :, now - 1].mean(0), atol=1e-8)
    np.testing.assert_allclose(found.past, moments[now - 1, :, now - 1].mean(0), atol=1e-8)
    expected = stats.multivariate_normal(cov=spread).logpdf(data.ravel())
    assert found.log_likelihood == pytest.approx(expected, abs=1e-7)
