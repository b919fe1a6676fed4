import msgspec
import numpy as np
import pytest

import dcmstream
from dcmstream._inference import accumulation as evidence
from dcmstream._inference.random_effects import random_effects
from dcmstream._methods.sparse.message import SparseResult
from dcmstream._stages.persistence.stage import Trailing
from tests.support import driven_raw, reference


@pytest.mark.parametrize("name", ["bms_2models", "bms_3models"])
def test_random_effects_agree_with_spm(name):
    spm = reference(name)
    ours = random_effects(spm["lme"][None])
    for value, key in zip(ours, ("alpha", "exp_r", "xp", "bor", "pxp"), strict=True):
        np.testing.assert_allclose(value[0], spm[key], atol=2e-3)


@pytest.mark.parametrize("n_windows", [1, 12, 3000])
def test_exceedance_agrees_with_sampling(n_windows):
    rng = np.random.default_rng(0)
    effects = random_effects(3 * rng.normal(size=(1, n_windows, 4)))
    winners = rng.dirichlet(effects.alpha[0], 400_000).argmax(axis=1)
    np.testing.assert_allclose(
        effects.exceedance[0], np.bincount(winners, minlength=4) / 400_000, atol=3e-3
    )


def test_missing_windows_count_for_nothing():
    values = np.random.default_rng(1).normal(size=(1, 6, 4))
    padded = np.concatenate([values, np.full((1, 3, 4), np.nan)], axis=1)
    np.testing.assert_allclose(
        random_effects(padded).protected_exceedance, random_effects(values).protected_exceedance
    )


@pytest.fixture(scope="module")
def results(compiled):
    return dcmstream.analyse(driven_raw(), hop=0.5)


def test_overlapping_windows_are_not_counted_twice(results):
    total = evidence.accumulate(result.network() for result in results)
    summed = np.sum([result.pairs.log_evidence for result in results[::4]], axis=0)
    assert total.n_windows.tolist() == 6 * [5]
    np.testing.assert_allclose(
        total.log_evidence, summed - summed.max(axis=1, keepdims=True), atol=1e-6
    )
    assert total.probability.argmax(axis=1).tolist() == [1, 0, 0, 0, 0, 0]


def test_a_trailing_span_forgets(results):
    trailing = Trailing(4.0)
    spans = [(m.t_start, m.t_end, m.n_windows[0]) for r in results for m in trailing.take(r)]
    assert spans == [(0, 2, 1), (0, 4, 2), (2, 6, 2), (4, 8, 2), (6, 10, 2)]


def test_a_long_run_is_thinned_for_random_effects_only(results, monkeypatch):
    monkeypatch.setattr(evidence, "_MOST_KEPT", 1000)
    accumulator = evidence.Accumulator()
    for k in range(100):
        later = msgspec.structs.replace(results[0], t_start=2.0 * k, t_end=2.0 * k + 2)
        accumulator.add(later.network())
    assert len(accumulator._kept) <= 10
    assert accumulator.result().n_windows[0] == 100
    assert accumulator.result().verdict("A2", "A1")[0] == "b_to_a"


def test_summary_has_epochs_groups_and_a_baseline(results):
    groups = {"spread": ["A2", "B2"], "onset": ["A1"]}
    epochs = {"late": (4, 10), "never": (50, 60)}
    summary = dcmstream.summarise(results, groups=groups, epochs=epochs, baseline=(0, 4))
    verdicts = {pair: name for pair, (name, _) in summary.between("onset", "spread").items()}
    assert verdicts == {("A1", "A2"): "a_to_b", ("A1", "B2"): "none"}
    drives = [result.drive[0] for result in results[::4]]
    assert summary.ranking("late")[0] == (
        "A1",
        pytest.approx(np.mean(drives[2:])),
        pytest.approx(np.mean(drives[2:]) - np.mean(drives[:2])),
    )
    assert "A1 -> A2  0.999        in 5 of 5 windows" in str(summary)
    assert "never: holds no whole window" in str(summary)


def test_the_joint_engines_links_are_summed_up_too():
    network = SparseResult(
        engine="sparse",
        t_start=0,
        t_end=2,
        band=(1, 100),
        mains=None,
        channels=["A", "B"],
        channel_status=["ok", "ok"],
        drive=[0.0, 0.4],
        connectivity=[[0, 1], [0, 0]],
        probability=[[None, 0.99], [0.01, None]],
        log_bayes_factor=[[None, 9], [-2, None]],
        strength=[[0, 0.4], [0, 0]],
        log_evidence=9,
        converged=True,
    )
    summary = dcmstream.summarise([network])
    assert summary.epochs["whole run"].log_evidence.tolist() == [[-9, -11, 0, -2]]
    assert "B -> A  0.990        in 1 of 1 windows" in str(summary)
