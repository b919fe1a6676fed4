"""Pooled fits, against closed forms, brute force and mne-connectivity."""

import itertools

import numpy as np
import pytest
from scipy import linalg, signal, stats

import dcmstream
from benchmarks import connectivity_cases as cases
from dcmstream._methods.connectivity.dynamics import Dynamics
from dcmstream._methods.connectivity.permutation import discoveries, p_values
from dcmstream._methods.connectivity.segment import lowered


def fit(data, **keywords):
    return dcmstream.connectivity(data, sfreq=256, **keywords)


def test_a_one_way_links_influence_is_gewekes_granger_causality():
    peer = pytest.importorskip("mne_connectivity")
    data = np.random.default_rng(0).normal(size=(30_720, 2))
    for t in range(4, len(data)):
        data[t] += [0.9, 0.5] * data[t - 1] - [0.5, 0.2] * data[t - 2]
        data[t, 1] += 0.3 * data[t - 3, 0]
    trials = cases.as_trials(data.T, 60)
    theirs = peer.spectral_connectivity_epochs(
        trials,
        method="gc",
        indices=([[0], [1]], [[1], [0]]),
        sfreq=256,
        fmin=3,
        fmax=128,
        gc_n_lags=10,
        verbose="error",
    )
    ours = fit(trials, fmin=10, fmax=100).to_connectivity().get_data("dense")[[0, 1], [1, 0]]
    expected = [np.interp(np.arange(10, 101), theirs.freqs, each) for each in theirs.get_data()]
    np.testing.assert_allclose(ours, expected, rtol=0.15, atol=0.03)


def test_a_white_link_has_its_size_interval_and_delay_at_any_rate():
    data = np.random.default_rng(1).normal(size=(30, 3, 1000))
    data[:, 1, 20:] += 0.5 * data[:, 0, :-20]
    link = dcmstream.connectivity(data, sfreq=1000).to_xarray().isel(source=0, target=1)
    truth = np.log(1.25)
    assert link.influence.mean() == pytest.approx(truth, rel=0.1)
    assert ((link.lower < truth) & (truth < link.upper)).mean() > 0.8
    assert (link.upper - link.lower).mean() < 0.6 * truth
    assert link.delay == pytest.approx(0.02, abs=1 / 256)


def test_opposite_links_in_two_bands_are_told_apart():
    found = fit(cases.two_bands(np.random.default_rng(2), 4), fmin=(8, 40), fmax=(13, 60))
    alpha, gamma = found.get_data()
    assert alpha[1, 0] > 10 * alpha[0, 1]
    assert gamma[0, 1] > 10 * gamma[1, 0]
    assert np.argwhere(found.get_data("probability") > 0.95).tolist() == [[0, 1], [1, 0]]


def test_two_targets_of_one_source_are_not_taken_to_be_mixed():
    weights = np.zeros((3, 3))
    weights[1:, 0] = 0.2
    found = fit(cases.rate_network(weights, 40, 0))
    assert np.argwhere(found.get_data("probability") > 0.5).tolist() == [[1, 0], [2, 0]]


def test_a_rhythm_is_not_driven_by_its_own_target():
    rng = np.random.default_rng(2)
    data = np.fft.irfft(cases.coloured(rng, 3, 30_720))
    rhythm = signal.lfilter([1], [1, -1.99 * np.cos(0.245), 0.995**2], rng.normal(size=30_720))
    data[0] += 1.5 * rhythm / rhythm.std()
    data[1, 4:] += data[0, :-4]
    assert np.argwhere(fit(data).get_data("probability") > 0.5).tolist() == [[1, 0]]


@pytest.mark.parametrize("average", [False, True])
def test_leakage_and_a_reference_make_no_link(average):
    rng = np.random.default_rng(3)
    sources = cases.sparse_network(rng, 8, 0, 10)[0]
    sources[:, 5, 4:] += 0.6 * sources[:, 1, :-4]
    found = fit(cases.recorded(rng, sources, average=average))
    assert np.argwhere(found.get_data("probability") > 0.95).tolist() == [[5, 1]]


def test_lowering_the_rate_keeps_the_times_and_the_ends():
    wave = np.sin(2 * np.pi * 7 * np.arange(501) / 1000)
    expected = np.sin(2 * np.pi * 7 * np.arange(129) / 256)
    np.testing.assert_allclose(lowered(wave[None, None], 1000.0, 256.0)[0, 0], expected, atol=1e-3)


def test_p_values_are_scipys_for_one_frequency_and_corrected_for_several():
    x = np.random.default_rng(4).normal(0.5, size=(9, 3))
    sums = (np.array([*itertools.product([1, -1], repeat=9)]) @ x)[:, None]
    exact = stats.permutation_test([x], np.sum, permutation_type="samples").pvalue
    np.testing.assert_allclose(p_values(sums.mT)[:, 0], exact)
    assert (p_values(sums)[0] > exact).all()


def test_discoveries_follow_benjamini_and_hochberg():
    p_value = np.array([[[np.nan, 0.001], [0.03, 0.4]], [[np.nan, 0.02], [0.5, 0.9]]])
    q_value, significant = discoveries(p_value, 0.05)
    np.testing.assert_allclose(q_value, [[np.nan, 0.003], [0.045, 0.4]])
    assert np.argwhere(significant).tolist() == [[0, 0, 1], [0, 1, 0], [1, 0, 1]]


def test_identical_conditions_give_uniform_p_values():
    data = cases.sparse_network(np.random.default_rng(5), 2, 1, 40, 64, (0.5, 0.6))[0]
    found = fit(data, bands="beta")
    p_value = []
    for seed in range(60):
        halves = np.split(np.random.default_rng(seed).permutation(40), [10])
        test = found.compare(*halves, n_permutations=99, seed=seed)
        p_value.append(np.nanmin(test.get_data("p_value")))
    assert stats.kstest(p_value, "uniform").pvalue > 0.01


def test_powers_and_poles_are_those_of_the_state_space_with_and_without_a_source():
    rng = np.random.default_rng(6)
    root = rng.normal(size=(4, 4))
    lags = 0.25 * rng.normal(size=(2, 4, 4)) * linalg.block_diag(np.ones((3, 3)), 1)
    lags[0, 3, 0] = 0.5
    whole = Dynamics(lags, root @ root.T)
    for off in ([], [1], [0, 2]):
        part = whole.without(np.array(off, int))
        n = 4 - len(off)
        companion = np.vstack([np.hstack(list(part.lags)), np.eye(n, 2 * n)])
        noise = linalg.block_diag(part.covariance, np.zeros((n, n)))
        variance = linalg.solve_discrete_lyapunov(companion, noise).diagonal()[:n]
        (power,) = whole.powers(np.arange(256) / 256, [off])
        np.testing.assert_allclose(np.delete(power, off), variance)
        np.testing.assert_allclose(np.poly(part.poles()), np.poly(companion), atol=1e-12)


def test_silencing_predicts_a_nonlinear_network_without_that_node():
    weights = np.zeros((4, 4))
    weights[[1, 2, 3, 1], [0, 0, 2, 3]] = 0.2, 0.2, 0.15, -0.1
    data = cases.rate_network(weights, 60, 0)
    model = fit(data).model()
    for node in (0, 2):
        true = cases.rate_network(weights, 60, 0, [node]).var(axis=1) / data.var(axis=1) - 1
        found = model.silence(str(node))
        np.testing.assert_allclose([*found.by_channel.values()], np.delete(true, node), atol=0.08)
    assert model.silence("0").rank == 0.25
    np.testing.assert_allclose(
        model.simulate(60).get_data().std(axis=1), data.std(axis=1), rtol=0.1
    )


def test_the_score_and_the_least_stable_mode_are_the_true_ones():
    data = np.random.default_rng(7).normal(size=(3, 20_480))
    data[1, 3:] += data[0, :-3]  # half of its variance
    data[2] = signal.lfilter([1], [1, -2 * 0.98 * np.cos(np.pi * 20 / 128), 0.98**2], data[2])
    model = fit(data).model()
    np.testing.assert_allclose([*model.score().by_channel.values()], [0, 0.5, 0], atol=0.03)
    (mode,) = model.modes(1)
    assert (mode.frequency, mode.decay) == pytest.approx((20, -256 * np.log(0.98)), abs=1)
    assert [*mode.shares] == ["2"]


def test_a_poor_model_declines():
    noise = np.random.default_rng(8).normal(size=(20, 3, 256))
    with pytest.raises(dcmstream.InputError, match="do not predict unseen"):
        fit(noise).model().silence("0")
    with pytest.raises(dcmstream.InputError, match="unstable"):
        fit(signal.lfilter([1], [1, -1.02], noise)).model().simulate(1)
    noise[::4, :, 100:140] += 30 * np.sin(np.arange(40)) * np.hanning(40) * noise[::4, :, :1]
    with pytest.raises(dcmstream.InputError, match="fit is poor"):
        fit(noise).model().silence("0")
