import numpy as np
import pytest
from scipy import stats

import dcmstream
from dcmstream import plot
from dcmstream._methods.physiology import grid, space, summaries
from dcmstream._methods.physiology.density import Mixture
from dcmstream._methods.physiology.fit import estimates, read
from dcmstream._results.tracks import are_misfit, are_prior
from dcmstream._stream.simulator import CoupledMasses
from tests.support import as_raw, gain_ramp, random_masses

pytestmark = pytest.mark.usefixtures("compiled")


def populations(data, **settings):
    raw = as_raw(data)
    pairs = list(zip(raw.ch_names[::2], raw.ch_names[1::2], strict=True))
    return [r.populations for r in dcmstream.analyse(raw, pairs=pairs, **settings)]


def masses(gains, seconds):
    return CoupledMasses(gains, np.zeros(2 * [len(gains)]), 3).read(256 * seconds)


def test_single_windows_recover_the_gains_with_honest_intervals():
    data, gains = random_masses(300, 2, seed=11)
    readings = read(data + 0.03 * np.random.default_rng(0).normal(size=data.shape), 256, (1, 100))
    fits = np.array([estimates(r, grid.lay_out(r.mixture).posterior()) for r in readings])
    found, sd, truth = np.log(fits[:, 0, :3]), fits[:, 1, :3], np.log(gains)
    assert (stats.pearsonr(found, truth).statistic > [0.5, 0.6, 0.6]).all()
    # These gains span less than the prior does, so the intervals err on the wide side.
    covered = np.mean(abs(found - truth) < 1.645 * sd, axis=0)
    assert ((covered > 0.88) & (covered < 0.99)).all()


def test_an_electrodes_gain_and_sign_do_not_matter():
    data = masses([(5, 25, 10), (5, 3, 20)], 6)
    one, other = (populations(x, track=True)[-1] for x in (data, -700 * data))
    np.testing.assert_allclose(one.value, other.value, rtol=2e-3)


def test_regimes_are_named_and_instability_is_told():
    (fit,) = populations(masses([(3.25, 22, 10), (5, 25, 10), (5, 3, 30), (3, 5, 5)], 4), window=4)
    assert fit.regime == ["background", "spikes", "fast activity", "background"]
    assert [p > 0.5 for p in fit.unstable] == [False, True, True, False]
    assert not are_misfit(fit).any()


def test_what_no_mass_makes_is_misfit_or_prior():
    rng, times = np.random.default_rng(0), np.arange(512) / 256
    data = np.array([np.sin(2 * np.pi * 85 * times), 0 * times]) + 0.3 * rng.normal(size=(2, 512))
    (fit,) = populations(data)
    assert (are_misfit(fit)[:, None] | are_prior(fit))[:, :3].all()


@pytest.mark.parametrize(
    ("settings", "estimator"),
    [
        ({"constants": {"excitation": 4}}, "learnt"),
        ({"constants": {"fast_inhibition_rate": 400}}, "laplace"),
        ({"model": "jansen-rit"}, "laplace"),
        ({"spectral": {"fmin": 20}}, "laplace"),
    ],
)
@pytest.mark.parametrize("track", [False, True])
def test_the_network_answers_only_for_what_it_was_trained_on(settings, estimator, track):
    fit = populations(masses(2 * [(3.25, 22, 10)], 4), track=track, **settings)[-1]
    assert (fit.estimator, fit.regime is None) == (estimator, estimator == "laplace")
    assert np.shape(fit.shrinkage) == np.shape(fit.value)


def test_summaries_do_not_depend_on_the_rate():
    rng = np.random.default_rng(0)
    freqs, phases = rng.uniform(2, 35, (60, 1)), rng.uniform(0, 7, (60, 1))

    def described(sfreq):
        wave = np.cos(2 * np.pi * freqs * (np.arange(2 * sfreq) + 0.5) / sfreq + phases).sum(axis=0)
        return summaries.outline(wave[None], sfreq, (1, 40)).waves[:, 8:-8]  # ends are mirrored

    np.testing.assert_allclose(described(128), described(500), atol=0.05)


def test_the_filter_agrees_with_integrating_over_the_electrodes_gain():
    rng, gains = np.random.default_rng(0), np.linspace(-12, 12, 161)
    roots = np.tril(0.7 * rng.normal(size=(2, 1, 5, 5)), -1) + 1.5 * np.eye(5)
    mixtures = [Mixture(np.zeros(1), 0.3 * rng.normal(size=(1, 5)), root) for root in roots]
    sizes, joint = (0.4, 1.5), 1 / space.PRIOR[:, None]
    for mixture, size in zip(mixtures, sizes, strict=True):
        covariance = np.linalg.inv(mixture.root[0].T @ mixture.root[0])[:4, :4]
        covariance += np.diag([*space.STEPS**2 / 12, grid._AMPLITUDE_ERROR])
        points = np.stack(np.broadcast_arrays(*space.CELLS[..., None], size - gains), axis=-1)
        joint = joint * stats.multivariate_normal(mixture.mean[0, :4], covariance).pdf(points)
    first, second = map(grid.lay_out, mixtures)
    exact = grid.Tempering(weight=1.0, outliers=1e-30)
    belief, _ = grid.update(grid.begin(first, sizes[0], 2.0), second, sizes[1], exact)
    np.testing.assert_allclose(belief.probability, joint.sum(axis=1) / joint.sum(), atol=1e-6)
    expected = joint.sum(axis=0) @ gains / joint.sum()
    assert belief.probability @ belief.electrode == pytest.approx(expected, abs=1e-3)


def test_a_belief_walks_at_first_and_becomes_the_prior_in_the_end():
    for matrix, z, sd in zip(grid.transitions(1e-3), space.AXES, space.LOG_SD, strict=True):
        assert matrix[:, len(z) // 2] @ (sd * z) ** 2 == pytest.approx(1e-3, rel=0.03)
    point = np.eye(1, len(space.PRIOR), 700, np.float32)[0]
    late = grid.predict(grid.GridBelief(point, point, point, 0.0), 1e6, 0.05)
    np.testing.assert_allclose(late.probability, space.PRIOR, rtol=1e-4)


def test_a_changed_gain_is_found_and_a_steady_channel_is_left_alone():
    before, after = masses([(5, 25, 10), (3.25, 22, 10)], 32), masses([(5, 12, 10)], 16)
    before[0, 16 * 256 :] = after[0]
    changes = dcmstream.find_changes(dcmstream.analyse(as_raw(before)), {"x": 8 * [0] + 8 * [1]})
    likely = {(c.where, c.quantity): c.effect for c in changes if c.probability > 0.95}
    assert likely["A1", "slow_inhibition"] == pytest.approx(np.log(12 / 25), abs=0.25)
    assert "A2" not in {where for where, _ in likely}


def test_seizures_are_overlaid_on_the_map_of_regimes():
    data, _ = gain_ramp((5, 25, 20), (5, 3, 20), 2, 20, seed=1)
    results = dcmstream.analyse(as_raw(data), track=True)
    inhibition = [r.populations.value[0][1] for r in results]
    for figure in (
        plot.path({"first": results[:5], "second": results[5:]}, "A1"),
        plot.path(iter(results), "A1", epochs={"first": (0, 10), "second": (10, 20)}),
    ):
        drawn = [x for line in figure.axes[0].lines[::3] for x in line.get_xdata()]
        np.testing.assert_allclose(drawn, inhibition, rtol=1e-5)
    with pytest.raises(dcmstream.InputError, match="wendling"):
        plot.path(dcmstream.analyse(as_raw(data[:, :512]), model="jansen-rit"), "A1")
