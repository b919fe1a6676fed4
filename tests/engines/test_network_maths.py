"""The network model's parts, against closed forms and brute force."""

import itertools

import numpy as np
import pytest
from scipy import integrate, ndimage, signal, special, stats

from dcmstream._inference.odds import learnt_posterior
from dcmstream._methods.network import kernels, links
from dcmstream._methods.network.background import (
    Past,
    fit_background,
    gaussian,
    local_power,
    orthonormal,
    regress,
    with_saturation,
)
from dcmstream._methods.network.mixing import find_mixing
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.network.reference import Reference, find_reference
from dcmstream._methods.network.senders import Screen, rough_factors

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
    rng, made, n_times = np.random.default_rng(0), kernels.make_kernels(256.0, PRIORS), 60
    z = kernels.filtered(made, rng.normal(size=(1, n_times)))[0]
    errors = rng.normal(size=n_times) + 0.7 * z[3]
    errors /= np.sqrt(np.mean(errors**2))
    shapes = kernels.shapes(made, np.fft.rfft([[1, 0.5], [1, -0.8]], kernels.N_FFT)[None])[0]
    subspaces = [*(shapes[made.planes] @ z.astype(float)), z.astype(float)]
    prior = (kernels.family_prior(PRIORS) / np.bincount(made.family))[made.family]
    logs, fits = [], []
    for rows, size in itertools.product(subspaces, PRIORS.sizes):
        projection = np.linalg.pinv(rows) @ rows
        covariance = np.eye(n_times) + size * n_times / len(rows) * projection
        logs.append(stats.multivariate_normal.logpdf(errors, cov=covariance))
        fits.append(projection @ errors)
    logs = np.add(logs, np.log(np.repeat(prior, 3) / 3))

    space, errors = kernels.make_space(256.0, n_times, PRIORS, pooled=True), errors.astype("f4")
    link = links.prepare(space, z, shapes, np.ones(n_times, "f4"), np.zeros((1, n_times), "f4"))
    found = links.weigh(space, link, prior, errors, errors, n_times)
    exact = special.logsumexp(logs) - stats.norm.logpdf(errors).sum()
    assert found.evidence == pytest.approx(exact, abs=2e-3)
    np.testing.assert_allclose(found.flow, special.softmax(logs) @ fits, atol=1e-3)


def test_a_route_filters_a_synapses_kernel():
    made, taps = kernels.make_kernels(256.0, PRIORS), [1.0, -0.6, 0.2]
    shapes = kernels.shapes(made, np.fft.rfft([taps, taps], kernels.N_FFT)[None])
    np.testing.assert_allclose((made.basis @ shapes[0, 2])[:6], np.r_[0, 0, taps, 0], atol=1e-5)


@pytest.mark.parametrize(("repeats", "mode"), [(0, "mirror"), (1, "reflect")])
@pytest.mark.parametrize("n_times", [9, 200])
@pytest.mark.parametrize("width", [8.4, 2.0])
def test_local_power_is_scipys_gaussian_filter(repeats, mode, n_times, width):
    errors = np.random.default_rng(0).normal(size=n_times).astype("f4")
    exact = ndimage.gaussian_filter1d(errors**2, width, mode=mode, truncate=3)
    np.testing.assert_allclose(local_power(errors, gaussian(width), repeats), exact, rtol=1e-5)


def test_the_screen_of_many_channels_keeps_each_targets_likeliest_sources():
    rng, n, made = np.random.default_rng(0), 104, kernels.make_kernels(256.0, PRIORS)
    z = kernels.filtered(made, rng.normal(size=(2 * n + 1, 300)))
    errors = rng.normal(size=(n, 300)) + 0.5 * np.roll(z[:n, 4], 7, axis=0)
    found = Screen(z, np.zeros((n, n), bool), 256.0, PRIORS)(errors, np.ones(errors.shape))
    variance = np.outer(np.sum(z[:, : made.n_single] ** 2, axis=2).mean(1), np.mean(errors**2, 1))
    exact = rough_factors(z @ errors.T, variance, 300, 256.0, PRIORS).T
    sources = np.roll(np.arange(n), 7)
    assert (found.argmax(axis=1) == sources).all()
    for senders in (sources, n + sources, 2 * n):
        np.testing.assert_allclose(found[range(n), senders], exact[range(n), senders], atol=1e-2)


def test_the_screen_of_many_channels_tries_the_reverse_of_a_strong_link_as_recorded():
    rng, n, made = np.random.default_rng(0), 104, kernels.make_kernels(256.0, PRIORS)
    z = kernels.filtered(made, rng.normal(size=(2 * n, 300)))
    errors = rng.normal(size=(n, 300))
    errors[:10] += z[10:20, 4]
    errors[10:20] += z[n : n + 10, 4]  # of which the unmixed sources show nothing
    found = Screen(z, np.zeros((n, n), bool), 256.0, PRIORS)(errors, np.ones(errors.shape))
    assert found.argmax(axis=1)[:20].tolist() == [*range(10, 20), *range(n, n + 10)]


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
    assert with_saturation(past, data[:, 12:], weights, PRIORS).sizes.tolist() == [13, 19]


def test_overlapping_regressors_give_the_least_squares_of_their_matrix():
    rng = np.random.default_rng(6)
    past = Past(rng.normal(size=(2, 120)), np.array([4, 3, 2, 0, 40, 41]), np.array([3, 6]))
    response, scale = rng.normal(size=(2, 70)), rng.uniform(0.5, 2, (2, 70))
    coefficients, errors, factors = regress(past, response, scale**2)
    orthonormal(past, scale, factors, spanning := np.zeros((2, 6, 70), "f4"))
    for i, size in enumerate(past.sizes):
        rows = past.samples[i, past.starts[:size, None] + np.arange(70)]
        exact = np.linalg.lstsq((rows * scale[i]).T, response[i] * scale[i])[0]
        np.testing.assert_allclose(coefficients[i, :size], exact, atol=1e-7)
        np.testing.assert_allclose(errors[i], response[i] - exact @ rows, atol=1e-7)
        projection = np.linalg.pinv(rows * scale[i]) @ (rows * scale[i])
        np.testing.assert_allclose(spanning[i].T @ spanning[i], projection, atol=1e-6)
