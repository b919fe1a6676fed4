"""The network model's parts, against closed forms and brute force."""

import itertools

import numpy as np
import pytest
from scipy import integrate, signal, special, stats

from dcmstream._inference.odds import learnt_posterior
from dcmstream._methods.network import kernels
from dcmstream._methods.network.background import fit_background, with_saturation
from dcmstream._methods.network.mixing import find_mixing
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.network.reference import Reference, find_reference

PRIORS = Priors()


def test_learnt_odds_are_those_of_a_sum_over_all_networks():
    logs = np.array([6.0, 2.0, -1.0, -3.0, 0.5])
    networks = np.array(list(itertools.product([0, 1], repeat=5)))

    def prior(k):
        return integrate.quad(lambda p: p**k * (1 - p) ** (5 - k) * stats.beta.pdf(p, 2, 18), 0, 1)

    weights = np.exp(networks @ logs) * [prior(k)[0] for k in networks.sum(axis=1)]
    np.testing.assert_allclose(
        learnt_posterior(logs, 9.0, 2.0)[0], weights @ networks / weights.sum(), atol=1e-3
    )


def test_the_bayes_factor_is_a_ratio_of_the_samples_gaussian_densities():
    rng, shapes, n_times = np.random.default_rng(0), kernels.make_kernels(256.0, PRIORS), 60
    z = kernels.filtered(shapes, rng.normal(size=(1, n_times)))[0].astype(float)
    errors = rng.normal(size=n_times) + 0.7 * z[3]
    taps = np.array([[1, 0.5], [1, -0.8]])
    information = (z @ z.T)[None].astype("f4")
    axes = kernels.planes(shapes, np.fft.rfft(taps, kernels.N_FFT)[None], information)[0]
    subspaces = [*(plane @ z for plane in axes.swapaxes(0, 1)), z]
    families = kernels.family_prior(shapes, PRIORS)
    logs = []
    for rows, size in itertools.product(subspaces, PRIORS.sizes):
        covariance = np.eye(n_times) + size * n_times / len(rows) * np.linalg.pinv(rows) @ rows
        logs.append(stats.multivariate_normal.logpdf(errors, cov=covariance))
    shares = np.repeat(np.repeat(families / shapes.counts, shapes.counts), 3) / 3
    exact = special.logsumexp(logs, b=shares) - stats.norm.logpdf(errors).sum()

    chi = np.append(
        np.sum((axes @ z @ errors) ** 2, axis=0), errors @ np.linalg.pinv(z) @ z @ errors
    )
    found = kernels.bayes_factors(shapes, chi[None], families[None], n_times, PRIORS)[0]
    assert found == pytest.approx([exact], abs=1e-3)


def test_a_route_filters_a_synapses_kernel():
    shapes, taps = kernels.make_kernels(256.0, PRIORS), [1.0, -0.6, 0.2]
    routes = np.fft.rfft(taps, kernels.N_FFT)[None, None]
    axes = kernels.planes(shapes, routes, np.eye(shapes.basis.shape[1], dtype="f4"))
    kernel = shapes.basis @ axes[0, 0, 2]
    np.testing.assert_allclose(kernel[:6], np.r_[0, 0, taps, 0] / np.linalg.norm(taps), atol=1e-5)


def test_the_background_recovers_an_autoregression_and_its_bursts():
    rng, t = np.random.default_rng(1), np.arange(20_000) / 256
    sigma = 1 + 9 * (t % 4 < 0.5)
    data = signal.lfilter([1], [1, -1.5, 0.7], sigma * rng.normal(size=(1, len(t))))
    background = fit_background(data, 256.0, PRIORS)
    np.testing.assert_allclose(background.coefficients[0], [1.5, -0.7, *10 * [0]], atol=0.05)
    loud = sigma[12:] > 1
    assert np.median(background.precision[0, ~loud]) > 10 * np.median(background.precision[0, loud])


def test_a_symmetric_mixture_is_undone():
    mixture = np.eye(6) + 0.25 * (np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0))
    data = mixture @ np.random.default_rng(2).normal(size=(6, 20_000))
    background = fit_background(data, 256.0, PRIORS)
    found = find_mixing(background, np.zeros((6, 6), bool), None, Priors(sensor_noise=0.0))
    left = found.unmixing @ mixture
    np.testing.assert_allclose(left / left.diagonal(), np.eye(6), atol=0.03)


def test_the_reference_weighs_each_channel_by_its_precision():
    sizes = np.array([1.0, 1.0, 1.5, 2.0, 3.0, 1.2])
    sources = sizes[:, None] * np.random.default_rng(3).normal(size=(6, 20_000))
    data = sources - sources.mean(axis=0)
    reference = find_reference(data / data.std(axis=1, keepdims=True), data.std(axis=1))
    np.testing.assert_allclose(
        reference.shares.mean(axis=1), sizes**-2 / np.sum(sizes**-2), atol=0.02
    )
    assert find_reference(sources, np.ones(6)) is None


def test_a_target_is_what_the_other_averaged_channels_cannot_tell():
    variances = np.array([1.0, 4.0, 0.5, 2.0])
    shares = np.tile((1 / variances / np.sum(1 / variances))[:, None], 18)
    reference, average = Reference(shares, np.ones((4, 1))), np.eye(4) - 1 / 4
    precision = np.linalg.pinv(average @ np.diag(variances) @ average)
    data = average @ np.random.default_rng(4).normal(size=(4, 64))
    np.testing.assert_allclose(
        reference.targets(data), precision @ data / precision.diagonal()[:, None]
    )
    partial = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    np.testing.assert_allclose(reference.correlation(), partial - np.eye(4), atol=1e-12)


def test_saturation_is_modelled_only_where_a_channel_has_it():
    data = np.random.default_rng(5).normal(size=(2, 2000))
    for t in range(1, 2000):
        data[:, t] += 0.5 * data[0, t - 1], 2 * np.tanh(data[1, t - 1] / 2) ** 2
    past, _, _, weights = fit_background(data, 256.0, PRIORS)
    added = with_saturation(past, data[:, 12:], weights, PRIORS)[:, past.shape[1] :]
    assert added.any(axis=(1, 2)).tolist() == [False, True]
