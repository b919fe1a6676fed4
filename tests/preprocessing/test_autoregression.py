import numpy as np
from scipy import signal

from dcmstream._preprocessing import autoregression as ar
from tests.support import reference

FREQS = np.arange(1.0, 65)


def spectra(data, order=12):
    aa, bb, real, imag = ar.cross_spectrum(
        *ar.fit_autoregression(data, order), ar.lag_phasors(FREQS, 256.0, order), 256.0
    )
    return np.array([aa, bb, real + 1j * imag])


def test_fit_is_ordinary_least_squares():
    data = np.random.default_rng(0).normal(size=(2, 300)).cumsum(axis=1)
    past = np.concatenate([data[:, 5 - k : -k] for k in range(1, 6)]).T
    expected = np.linalg.lstsq(past, data[:, 5:].T)[0]
    weights, covariance = ar.fit_autoregression(data, 5)
    errors = data[:, 5:].T - past @ expected
    np.testing.assert_allclose(weights, expected.T, atol=1e-7)
    np.testing.assert_allclose(covariance, errors.T @ errors / 295, rtol=1e-6)


def test_spectra_of_a_known_process():
    noise, poles = np.random.default_rng(1).normal(size=(2, 2_000_000)), [1, -1.6, 0.8]
    a = signal.lfilter([1], poles, noise[0])
    data = np.array([a, signal.lfilter([0, 0, 0, 0.5], [1], a) + noise[1]])
    power = 2 / 256 * abs(signal.freqz([1], poles, FREQS, fs=256)[1]) ** 2
    lead = 0.5 * np.exp(2j * np.pi * FREQS * 3 / 256)  # a leads b, so S_ab has a positive phase
    np.testing.assert_allclose(spectra(data), [power, power / 4 + 2 / 256, lead * power], rtol=0.05)
    own = ar.power_spectrum(
        *ar.fit_autoregression(data[:1], 12), ar.lag_phasors(FREQS, 256.0, 12), 256.0
    )
    np.testing.assert_allclose(own, power, rtol=0.03)


def test_agrees_with_spm_up_to_its_shrinkage():
    spm = reference("mar")
    data, expected = np.ascontiguousarray(spm["x"].T), spm["csd"][:, [0, 1, 0], [0, 1, 1]].T
    weights, covariance = ar.fit_autoregression(data, 12)
    np.testing.assert_allclose(weights, spm["w_ml"].T, atol=1e-8)
    np.testing.assert_allclose(covariance * 500 / 512, spm["noise_cov"], rtol=1e-8)
    assert abs(spectra(data) * 500 / 512 - expected).max() < 0.095 * abs(expected).max()

    shrunk = np.concatenate(-spm["lag_a"], axis=1)
    aa, bb, real, imag = ar.cross_spectrum(
        shrunk, spm["noise_cov"], ar.lag_phasors(FREQS, 256.0, 12), 256.0
    )
    np.testing.assert_allclose([aa, bb, real + 1j * imag], expected, rtol=1e-8)
