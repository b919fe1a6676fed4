import numpy as np
import pytest
from scipy import optimize

from dcmstream._methods.spectral.paper import Published, model_spectra
from dcmstream._models.base import linearise
from dcmstream._models.wendling import Wendling
from tests.support import slopes

MODEL, FREQS = Wendling(), np.arange(1.0, 100, 3)
RATES = np.array([100, 100, 50, 250, 50, 100.0])


def sigmoid(v):
    return 5 / (1 + np.exp(0.56 * (6 - v)))


def flow(state, gains, drive):
    """The differential equations, written out apart from the product's."""
    (y1, y2, y3, y4, y5, _), speed, (a, b, g) = state[:6], state[6:], gains
    v = y2 - y3 - y4
    inputs = np.array(
        [
            a * sigmoid(v),
            a * (108 * sigmoid(135 * y1) + 90 + drive),
            b * 33.75 * sigmoid(33.75 * y1),
            g * 108 * sigmoid(40.5 * y1 - 13.5 * y5),
            b * sigmoid(33.75 * y1),
            a * sigmoid(v),
        ]
    )
    return np.concatenate([speed, RATES * (inputs - 2 * speed - RATES * state[:6])])


def numerical_linearisation(gains, coupling):
    """Return the transfer matrix (n_freqs, n, n) from inputs to potentials, and the poles."""
    n = len(gains)

    def network(state, inputs):
        parts = state.reshape(n, 12)
        drives = inputs + coupling @ parts[:, 5]
        return np.concatenate([flow(*each) for each in zip(parts, gains, drives, strict=True)])

    guess = np.tile([0.12, 30, 2, 22, 0.06, 0.12, 0, 0, 0, 0, 0, 0], n)
    rest = optimize.root(lambda x: network(x, np.zeros(n)) / 1e4, guess, tol=1e-13).x
    assert abs(network(rest, np.zeros(n))).max() < 1e-6
    jacobian = slopes(lambda x: network(x, np.zeros(n)), rest).T
    entry = slopes(lambda u: network(rest, u), np.zeros(n), 1e-2).T
    output = np.kron(np.eye(n), [0, 1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0])
    transfer = [
        output @ np.linalg.solve(2j * np.pi * f * np.eye(12 * n) - jacobian, entry) for f in FREQS
    ]
    return np.array(transfer), np.linalg.eigvals(jacobian)


def log_gains(gains):
    return np.array([*np.log(np.divide(gains, (5, 3, 20))), 0, 0])


@pytest.mark.parametrize(
    "gains", [(5, 3, 20), (3.5, 3.5, 20), (4, 2, 46), (3.25, 22, 10), (3, 5, 15)]
)
def test_transfer_function_and_stability_match_a_numerical_linearisation(gains):
    transfer, poles = numerical_linearisation([gains], np.zeros((1, 1)))
    response = linearise(MODEL, log_gains(gains), 0.0, FREQS)
    np.testing.assert_allclose(response.transfer[0], transfer[:, 0, 0], rtol=1e-5)
    assert response.stable == (poles.real.max() < 0)


@pytest.mark.parametrize("hypothesis", range(4))
def test_coupled_spectra_match_a_numerical_linearisation(hypothesis):
    gains, into = [(5, 3, 20), (3.5, 3.5, 42)], np.array([400.0, 900.0])
    coupling = np.array([[0, into[0] * (hypothesis >> 1)], [into[1] * (hypothesis & 1), 0]])
    transfer, _ = numerical_linearisation(gains, coupling)
    expected = 2 * 30**2 / 256 * transfer @ transfer.conj().transpose(0, 2, 1)
    theta = np.concatenate(
        [[*log_gains(g), 0, np.log(k / 500)] for g, k in zip(gains, into, strict=True)]
    )
    problem = Published(MODEL, hypothesis, FREQS, np.zeros((4, len(FREQS))), 2.0)
    aa, bb, real, imag = model_spectra(problem, theta, np.zeros(0, np.int64))[0][0]
    np.testing.assert_allclose(
        [aa, bb, real + 1j * imag], expected[:, [0, 1, 0], [0, 1, 1]].T, rtol=1e-4, atol=1e-14
    )


@pytest.mark.parametrize("field", ["transfer", "efferent", "output"])
def test_derivatives_match_finite_differences(field):
    point = np.array([-0.2, 0.3, 0.1, 0.25, -0.4, 30.0])

    def rows(x):
        return getattr(linearise(MODEL, x[:5].copy(), x[5], FREQS), field)

    numeric = slopes(lambda x: rows(x)[0], point, 1e-5)
    np.testing.assert_allclose(rows(point)[1:], numeric, rtol=1e-5, atol=1e-9)


def test_tempo_is_a_change_of_every_rate_and_gain():
    faster = Wendling(10.0, 6.0, 40.0, 200.0, 100.0, 500.0, 200.0)
    expected = linearise(faster, np.zeros(5), 0.0, FREQS).transfer[0]
    actual = linearise(MODEL, np.array([0, 0, 0, np.log(2), 0]), 0.0, FREQS).transfer[0]
    np.testing.assert_allclose(actual, expected, rtol=1e-9)
