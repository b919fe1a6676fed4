"""Seeded cases with a known answer. `benchmarks/accuracy.py` measures the rates themselves."""

import numpy as np
import pytest

import dcmstream
from dcmstream._methods.pairs.message import link_probability
from dcmstream._stream.simulator import CoupledMasses
from tests.support import ROOT, as_raw, background, couple, drifting_rhythms, scenario

pytestmark = pytest.mark.usefixtures("compiled")


def pairs_of(data, sfreq=256.0, **settings):
    return [result.pairs for result in dcmstream.analyse(as_raw(data, sfreq), **settings)]


def share(pairs, verdict):
    return np.mean([each.verdict[0] == verdict for each in pairs])


def confound(kind, rng):
    a, b, z = background(rng, 3, 2)
    hum = 3 * np.sin(2 * np.pi * 59.9 * np.arange(512) / 256 + rng.uniform(0, 6, (2, 1)))
    return {
        "unrelated": np.array([a, b]),
        "mains hum": np.array([a, b]) + hum,
        "shared reference": np.array([a - z, b - z]),
        "leakage": np.array([a + 0.5 * b, b + 0.3 * a]),
        "noisy reference": np.array([a - z, b - z + 0.2 * rng.normal(size=512)]),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["unrelated", "mains hum", "shared reference", "leakage", "noisy reference"]
)
def test_no_link_is_found_where_there_is_none(kind):
    rng = np.random.default_rng(0)
    data = np.concatenate([confound(kind, rng) for _ in range(40)], axis=1)
    assert share(pairs_of(data), "none") >= 0.95


@pytest.mark.parametrize("engine", ["dcm", "ldcm", "ddcm"])
@pytest.mark.parametrize(
    ("gains", "truth"), [((1.2, 0), "a_to_b"), ((0, -1.2), "b_to_a"), ((0.9, -0.9), "both")]
)
def test_delayed_links_of_either_sign_are_found(engine, gains, truth):
    data = couple(background(np.random.default_rng(1), 2, 60), *gains)
    assert share(pairs_of(data, engine=engine), truth) >= 0.9


@pytest.mark.parametrize("delay", [0.006, 0.015, 0.03])
@pytest.mark.parametrize("gain", [1.0, -1.0])
def test_a_links_delay_sign_and_uncertainty_are_recovered(delay, gain):
    pairs = pairs_of(couple(background(np.random.default_rng(2), 2, 80), gain, delay=delay))
    coupling, spread, delays = (
        np.array([getattr(p, name)[0][0] for p in pairs])
        for name in ("coupling", "coupling_sd", "delay")
    )
    assert np.mean(np.sign(coupling) == gain) >= 0.9
    assert np.median(delays) == pytest.approx(delay, abs=0.003)
    assert 0.5 < np.std(abs(coupling)) / np.median(spread) < 2


@pytest.mark.parametrize("sfreq", [100.0, 200.0, 999.412, 4096.0])
def test_links_are_found_at_any_rate(sfreq):
    data = background(np.random.default_rng(3), 2, 20, sfreq)
    assert share(pairs_of(data, sfreq), "none") >= 0.9
    assert (
        share(
            pairs_of(couple(data[:, : data.shape[1] // 2 * 2], 1.5, sfreq=sfreq), sfreq), "a_to_b"
        )
        >= 0.9
    )


@pytest.mark.parametrize(
    ("kind", "coupling", "truth", "least"),
    [
        ("one-way", 500, "a_to_b", 0.85),
        ("one-way", 1500, "a_to_b", 0.9),
        ("two-way", 500, "both", 0.8),
        ("two-way", 1500, "both", 0.9),
        ("twins", 0, "none", 0.9),
        ("unlike", 0, "none", 0.9),
    ],
)
@pytest.mark.parametrize("engine", ["ldcm", "waveform"])
def test_the_papers_scenarios(kind, coupling, truth, least, engine):
    assert share(pairs_of(scenario(kind, coupling, 60, seed=11), engine=engine), truth) >= least


def test_limit_cycles_are_judged_on_their_waveform_with_any_model():
    (pairs,) = pairs_of(scenario("one-way", 1500, 2, 20), model="cmc")
    assert (pairs.likelihood, pairs.verdict) == (["waveform"], ["a_to_b"])


def rhythms(kind, rng):
    if kind == "rhythmic reference":
        return scenario("twins", 0, 60, 16) - 0.7 * scenario("one-way", 1000, 60, 17)[1]
    if kind == "unseen driver":
        gains, links = [(5, 3, 20), *2 * [(3.5, 3.5, 62)]], [[0, 0, 0], *2 * [[1000, 0, 0]]]
        return CoupledMasses(gains, links, 18).read(256 * 60)[1:]
    return np.hstack([drifting_rhythms(rng, 2, 2) for _ in range(30)])


@pytest.mark.parametrize("kind", ["rhythmic reference", "unseen driver", "drifting"])
def test_rhythms_at_one_frequency_seldom_get_a_confident_link(kind):
    pairs = pairs_of(rhythms(kind, np.random.default_rng(7)))
    assert sum(link_probability(each).max() > 0.95 for each in pairs) <= 1


def test_a_limit_cycles_coupling_is_a_share_and_has_the_sign_of_the_contacts():
    data = scenario("one-way", 1000, 10, 19)
    for sign in (1, -1):
        for pairs in pairs_of(data * [[1], [sign]]):
            assert pairs.likelihood == ["waveform"]
            assert 2 * pairs.coupling_sd[0][0] < sign * pairs.coupling[0][0] < 1


def test_waveform_recovers_the_coupling_and_the_senders_gains():
    results = dcmstream.analyse(
        as_raw(-3e-5 * scenario("one-way", 1000, 20, 12)), engine="waveform"
    )
    assert np.median([r.pairs.coupling[0][0] for r in results]) == pytest.approx(1000, rel=0.15)
    assert np.median([r.populations.value[0] for r in results], axis=0) == pytest.approx(
        [5, 3, 20], rel=0.15
    )


def test_waveform_declines_signals_that_are_not_its_model():
    leaky = np.array([[1, 0.4], [0.2, 1]]) @ scenario("twins", 0, 10, 13)
    for data in (confound("shared reference", np.random.default_rng(4)), leaky):
        assert {(p.status[0], p.verdict[0]) for p in pairs_of(data, engine="waveform")} == {
            ("misfit", None)
        }


def test_units_sign_and_order_change_nothing():
    data = background(np.random.default_rng(5), 4, 10)
    data[:2], data[2:] = couple(data[:2], 0.5), scenario("two-way", 500, 10, 14)
    plain = dcmstream.analyse(as_raw(data))
    changed = as_raw((data * [[1e-6], [-3], [-1e4], [7]])[::-1], names=["A4", "A3", "A2", "A1"])
    order = [("A2", "A1"), ("A3", "A1"), ("A4", "A1"), ("A3", "A2"), ("A4", "A2"), ("A4", "A3")]
    for before, after in zip(plain, dcmstream.analyse(changed, pairs=order), strict=True):
        swapped = np.array(after.pairs.probability)[:, [0, 2, 1, 3]]
        np.testing.assert_allclose(swapped, before.pairs.probability, atol=1e-4)


def test_the_published_method_has_positive_couplings_and_gains_from_local_adjustment():
    data, config = scenario("two-way", 1000, 8, 15), ROOT / "configs" / "paper.toml"
    one, many, annealed = (
        pairs_of(data, config=config, engine=engine) for engine in ("dcm", "ldcm", "ddcm")
    )
    gain = np.subtract([p.log_evidence for p in many], [p.log_evidence for p in one])
    assert gain.min() >= 0
    assert gain.max() > 1
    assert all(p.likelihood == ["paper"] and min(p.coupling[0]) > 0 for p in one + many + annealed)


@pytest.mark.parametrize(
    ("kind", "truth", "least"), [("one-way", "a_to_b", 0.6), ("two-way", "both", 0.5)]
)
def test_the_published_method_tells_one_way_from_mutual(kind, truth, least):
    data, config = scenario(kind, 1000, 80, 15), ROOT / "configs" / "paper.toml"
    assert share(pairs_of(data, config=config, engine="dcm"), truth) >= least


def test_the_simulated_focus_is_the_strongest_driver():
    seizure = dcmstream.Seizure(n_channels=6, duration=30, onset=4, seed=3)
    summary = dcmstream.summarise(
        dcmstream.analyse(seizure.to_raw()), epochs={"late": (16, 30)}, baseline=(0, 4)
    )
    assert summary.ranking("late")[0].channel == seizure.focus
    assert summary.ranking("late", by_change=True)[0].channel == seizure.focus
    for link in seizure.links:
        assert summary.epochs["late"].verdict(link.source, link.target)[0] == "a_to_b"


def test_shortcuts_agree_with_fitting_everything():
    data = background(np.random.default_rng(6), 8, 10)
    data[:2], data[2:4], data[4:6] = (
        couple(data[:2], 0.4),
        couple(data[2:4], 0.4, 0.4),
        data[4:6] - data[6],
    )
    quick, full = (
        np.array([p.probability for p in pairs_of(data, spectral={"shortcuts": on})])
        for on in (True, False)
    )
    assert np.mean(quick.argmax(axis=2) == full.argmax(axis=2)) >= 0.99
    assert np.percentile(abs(quick - full), 99) < 0.02
