"""Each likelihood against its definition, and its gradient against finite differences."""

import numpy as np
import pytest
from scipy import optimize

from dcmstream import load_config
from dcmstream._methods.pairs.engine import Setting
from dcmstream._methods.spectral import broadband, broadband_problem, network, paper
from dcmstream._methods.waveform import channel
from dcmstream._methods.waveform import likelihood as wave
from dcmstream._models.dynamics import synapse_filter
from dcmstream._models.wendling import Wendling
from dcmstream._preprocessing.autoregression import cross_spectrum, fit_autoregression, lag_phasors
from dcmstream._stream.components import make_engine
from tests.support import (
    assert_gradient_is_right,
    background,
    couple,
    likelihood_terms,
    scenario,
)

SETTING = Setting(256.0, 512, (2.0, 100.0))


def matrices(spectra):
    aa, bb, real, imag = spectra
    return np.array([[aa, real + 1j * imag], [real - 1j * imag, bb]]).transpose(2, 0, 1)


def whittle(fitted, measured):
    ratio = np.linalg.solve(fitted, measured)
    return np.trace(ratio, axis1=-2, axis2=-1).real - np.linalg.slogdet(ratio)[1] - 2


def measure(data, freqs):
    data = data - data.mean(axis=1, keepdims=True)
    return cross_spectrum(*fit_autoregression(data, 12), lag_phasors(freqs, 256.0, 12), 256.0)


@pytest.fixture
def coherence():
    rng, grid = np.random.default_rng(0), broadband_problem.make_grid(2.0, 100.0, 2.0, 20.0)
    spectra = measure(couple(background(rng, 2, 2), 0.7, 0.3), grid.freqs)
    problem, _, _ = broadband_problem.pose(
        grid, spectra, np.ones((2, 32), complex), rng.random((2, 32))
    )
    problem.routes[:] = 0.8 + 0.3j
    return problem, 0.3 * rng.normal(size=broadband.N_PARAMETERS)


def test_broadband_energy_is_whittles_with_own_spectra_maximised_out(coherence):
    problem, theta = coherence
    total = 0.0
    for f, measured in enumerate(matrices(problem.spectra)):
        s = 1j * problem.omega[f]
        out, back = (
            gain
            * np.exp(-s * 0.012 * np.exp(delay))
            / (1 + s * 0.008 * np.exp(tau)) ** 2
            * (0.8 + 0.3j)
            for gain, delay, tau in theta[:6].reshape(2, 3)
        )
        mix = np.linalg.inv(np.array([[1, -back], [-out, 1]]) @ [[1, -theta[6]], [-theta[7], 1]])
        rho = np.tanh(theta[8:] @ problem.basis[:, f])

        def cost(log_sd, mix=mix, rho=rho, measured=measured):
            noise = np.outer(np.exp(log_sd), np.exp(log_sd)) * [[1, rho], [rho, 1]]
            return whittle(mix @ noise @ mix.conj().T, measured)

        total += problem.bins[f] * optimize.minimize(cost, np.zeros(2)).fun
    assert likelihood_terms(problem, theta).energy[0] == pytest.approx(total, rel=1e-7)


def test_broadband_gradient(coherence):
    assert_gradient_is_right(*coherence)


def test_own_spectrum_gradient():
    samples = background(np.random.default_rng(1), 1, 2)[0]
    problem, _ = make_engine(load_config()).own_spectrum(SETTING, samples)
    assert_gradient_is_right(problem, np.array([0.1, -0.1, 0.2, -0.3, -1, 3, 1, 0.5, 0, -0.2, 0.1]))


def test_network_spectra_follow_from_the_paths():
    rng = np.random.default_rng(3)
    paths = rng.normal(size=(1, network.N_PATHS, 1)) + 1j * rng.normal(size=(1, network.N_PATHS, 1))
    own, (out, back) = paths.reshape(2, 2)
    gains = np.linalg.inv([[1, -back], [-out, 1]]) * own
    expected = gains @ gains.conj().T
    np.testing.assert_allclose(matrices(network.network_spectra(paths)[0])[0], expected)


def test_the_published_model_has_whittles_likelihood_and_must_be_stable():
    freqs, theta = np.arange(3.0, 41), 0.1 * np.random.default_rng(4).normal(size=18)
    measured = measure(scenario("two-way", 500, 2, 0), freqs)
    problem = paper.Published(Wendling(), 3, freqs, measured, 2.0)
    assert likelihood_terms(problem, theta).energy == np.inf
    theta[[4, 11]] = -2.0  # ln responsiveness
    fitted = paper._observed(problem, theta, np.arange(18))[0][0]
    expected = 2 * whittle(matrices(fitted), matrices(measured)).sum()
    assert likelihood_terms(problem, theta).energy == pytest.approx(expected)
    assert_gradient_is_right(problem, theta)


@pytest.mark.parametrize(
    ("hypothesis", "bad", "expected"),
    [
        (0, 0, (1, 0)),
        (0, 1, (0, 1)),
        (1, 0, (1, 1)),
        (1, 1, (0, 1)),
        (2, 0, (1, 0)),
        (2, 1, (1, 1)),
        (3, 0, (1, 1)),
        (3, 1, (1, 1)),
    ],
)
def test_table_2(hypothesis, bad, expected):
    measured, fitted = np.ones((4, 5)), np.ones((4, 5))
    fitted[bad] = 2
    assert (
        network.populations_to_adjust(np.arange(5.0), measured, fitted, hypothesis, 0.1) == expected
    )


def test_waveform_filter_has_the_synapses_response():
    t = np.arange(4096) / 1024
    values = np.array([np.cos(2 * np.pi * 40 * t), np.sin(2 * np.pi * 40 * t), t**0])
    synapse_filter(250.0, 1 / 1024, values)
    expected = 250 / (250 + 2j * np.pi * 40) ** 2 * np.exp(2j * np.pi * 40 * t[100:])
    np.testing.assert_allclose(values[0, 100:] + 1j * values[1, 100:], expected, rtol=1e-3)
    np.testing.assert_allclose(values[2], 1 / 250)


def test_waveform_recovers_white_input_of_the_simulated_size():
    data = scenario("one-way", 1000, 8, 1)
    truth = np.zeros(wave.N_PARAMETERS)
    sender, receiver = (channel.pose_exact(Wendling(), SETTING, samples) for samples in data)
    problem = receiver._replace(afferent=sender.efferent(truth)[0])
    truth[[wave.EXCITATION, wave.SLOW, wave.FAST]] = np.log([3.5 / 5, 3.5 / 3, 62 / 20])
    truth[wave.COUPLING] = 1000
    noise = wave.recovered_input(problem, truth)[0] / 3.5
    assert noise.std() == pytest.approx(30 * np.sqrt(1024 / 5 / 256), rel=0.08)
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.1
    truth[wave.NOISE :] = 0.2
    assert_gradient_is_right(problem, truth)
