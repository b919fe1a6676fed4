import numpy as np
import pytest

import dcmstream
from dcmstream._core.work import Parts
from dcmstream._methods.pairs.engine import PairwiseEngine
from dcmstream._methods.spectral.robust import RobustEngine
from tests.support import as_raw, background

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture
def data():
    return background(np.random.default_rng(0), 6, 2)


def statuses(result):
    return dict(
        zip(zip(result.pairs.a, result.pairs.b, strict=True), result.pairs.status, strict=True)
    )


def test_a_bad_channel_costs_only_its_own_pairs(data):
    (healthy,) = dcmstream.analyse(as_raw(data))
    data[2], data[3, 5], data[4], data[5] = 0, np.nan, np.clip(data[4], -1, 1), 3 - 2 * data[0]
    (result,) = dcmstream.analyse(as_raw(data))
    assert result.channel_status == ["ok", "ok", "flat", "nan", "clipped", "ok"]
    assert result.pairs.status[:5] == ["ok", "flat", "nan", "clipped", "duplicate"]
    assert statuses(result)[1, 5] == "ok"
    assert result.pairs.log_evidence[:5] == [healthy.pairs.log_evidence[0], None, None, None, None]
    assert [drive is None for drive in result.drive] == [False, False, True, True, True, False]


def test_a_window_with_no_usable_channel_is_still_reported(data):
    (result,) = dcmstream.analyse(as_raw(0 * data))
    assert set(result.pairs.status) == {"flat"}
    assert set(result.drive) == {None}


@pytest.mark.parametrize("how", ["raises", "diverges"])
def test_a_failed_fit_costs_only_its_pair(data, monkeypatch, how):
    fit_pair, calls = RobustEngine.fit_pair, []

    def fragile(engine, setting, a, b):
        calls.append(fit := fit_pair(engine, setting, a, b))
        if len(calls) == 2 and how == "raises":
            raise np.linalg.LinAlgError
        if len(calls) == 2:
            fit.comparison.log_evidence[3] = np.nan
        return fit

    monkeypatch.setattr(RobustEngine, "parts", lambda engine: Parts(()))
    monkeypatch.setattr(RobustEngine, "fit_pair", fragile)
    monkeypatch.setattr(RobustEngine, "fit_pairs", PairwiseEngine.fit_pairs)
    (result,) = dcmstream.analyse(as_raw(data[:3]), workers=1)
    assert result.pairs.status == ["ok", "failed", "ok"]
    assert result.pairs.verdict[1] is result.pairs.probability[1] is None


@pytest.mark.parametrize("engine", ["ldcm", "waveform"])
def test_test_signals_from_a_generator_give_no_arrows(data, engine):
    t = np.arange(512) / 256
    data[:4] = np.sin(20 * np.pi * t), np.sin(74 * t + 1), t, t == 1
    (result,) = dcmstream.analyse(as_raw(data), engine=engine)
    assert set(result.pairs.verdict) <= {"none", None}


def test_probabilities_follow_from_evidence_and_prior(data):
    (result,) = dcmstream.analyse(as_raw(data), evidence={"link_cost": 1, "return_cost": 2})
    evidence = np.array(result.pairs.log_evidence)
    odds = np.exp(evidence - evidence[:, :1] - [0, 1, 1, 3])
    np.testing.assert_allclose(
        result.pairs.probability, odds / odds.sum(axis=1, keepdims=True), atol=1e-4
    )
