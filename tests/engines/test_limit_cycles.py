"""The filter for sensor noise, against independent oracles."""

import numpy as np
import pytest

import dcmstream
from dcmstream._methods.pairs.engine import Setting
from dcmstream._methods.waveform import channel, kalman
from dcmstream._methods.waveform import likelihood as wave
from dcmstream._models.base import linearise
from dcmstream._models.wendling import Wendling, equilibrium
from dcmstream._stream.simulator import CoupledMasses
from tests.support import as_raw, background, drifting_rhythms, scenario

SETTING = Setting(256.0, 512, (1.0, 100.0))
REST = (3.25, 22.0, 10.0)
LOG_REST = np.log(np.divide(REST, (5, 3, 20)))


def noisy(data, level=0.3):
    noise = np.random.default_rng(0).normal(size=data.shape)
    return data + level * data.std(axis=1, keepdims=True) * noise


def test_at_rest_the_filters_variance_is_kolmogorovs():
    model, freqs = Wendling(), np.linspace(0, 128, 2049)
    theta = np.array([0, equilibrium(model, REST, 0.0)[0], *LOG_REST, 0, 0, 1.0, 0])
    problem = channel.pose_noisy(model, SETTING, np.zeros(512))
    transfer = linearise(model, np.array([*LOG_REST, 0, 0]), 0.0, freqs).transfer[0]
    spectrum = 1 + 256 * kalman.input_density(problem, theta) * abs(transfer) ** 2
    found = kalman.run_filter(problem, theta).variances[-1]
    assert np.log(found) == pytest.approx(np.log(spectrum).mean(), rel=0.03)


def test_the_filter_recovers_both_noises_and_leaves_white_errors():
    clean = CoupledMasses([(5, 3, 20)], [[0]], 1).read(2048)
    fitted = channel.fit_alone(channel.pose_noisy(Wendling(), SETTING, -noisy(clean)[0] / 3 + 3))
    sensor, density = fitted.problem.noise_levels(fitted.posterior.mean)
    assert fitted.sign == -1
    assert sensor == pytest.approx(0.1 * clean.std(), rel=0.1)
    assert np.sqrt(density) == pytest.approx(30 / 16, rel=0.35)
    assert fitted.posterior.mean[wave.EXCITATION] == pytest.approx(0, abs=0.25)
    for lag in range(1, 12):
        assert abs(np.corrcoef(fitted.errors[lag:], fitted.errors[:-lag])[0, 1]) < 0.08


def test_only_a_rhythm_on_a_flat_floor_is_filtered():
    rng, cycles = np.random.default_rng(1), scenario("one-way", 1000, 2, 2)
    assert all(channel.is_noisy_rhythm(SETTING, x - x.mean()) for x in noisy(cycles))
    others = [*cycles, *background(rng, 20, 2), *rng.normal(size=(5, 512))]
    assert not any(channel.is_noisy_rhythm(SETTING, x - x.mean()) for x in others)


@pytest.mark.parametrize(("engine", "levels"), [("ldcm", 0.3), ("waveform", [[0.0], [0.3]])])
def test_a_link_is_found_under_sensor_noise(engine, levels):
    raw = as_raw(noisy(scenario("one-way", 1000, 8, 3), np.array(levels)))
    verdicts = [result.pairs.verdict[0] for result in dcmstream.analyse(raw, engine=engine)]
    assert verdicts.count("a_to_b") >= 3


def test_noisy_rhythms_with_no_link_get_none():
    data = np.hstack([scenario("twins", 0, 4, 4), drifting_rhythms(np.random.default_rng(2), 2, 2)])
    raw = as_raw(np.hstack([noisy(window) for window in np.split(data, 3, axis=1)]))
    assert {r.pairs.verdict[0] for r in dcmstream.analyse(raw, engine="waveform")} <= {"none", None}
