import numpy as np
import pytest

import dcmstream
from dcmstream._models.base import linearise
from dcmstream._models.cmc import Microcircuit, network_transfer
from dcmstream._models.jansen_rit import JansenRit
from tests.models.test_wendling import FREQS, numerical_linearisation
from tests.support import as_raw, background, couple, reference, slopes

INSTANT = Microcircuit(local_delay=0.0, long_delay=0.0)


@pytest.mark.parametrize("name", ["cmc_1source", "cmc_2source"])
def test_the_microcircuit_matches_spm_without_delays(name):
    spm = reference(name)
    expected = spm["transfer_nodelay"]
    gains = np.array([200, 100, 200, 100])[:, None, None] * np.exp(spm["pE_A"])
    actual = network_transfer(INSTANT, gains * (expected.shape[1] > 1), spm["freqs"])
    assert abs(actual - expected).max() < 1e-6 * abs(expected).max()


def test_the_closed_form_and_its_link_match_the_full_network_with_delays():
    connections = np.zeros((4, 2, 2))
    connections[0, 1, 0] = 300
    network = network_transfer(Microcircuit(), connections, FREQS)
    transfer, efferent, _, _ = linearise(Microcircuit(), np.zeros(6), 0.0, FREQS)
    np.testing.assert_allclose(transfer[0], network[:, 0, 0], rtol=1e-10)
    np.testing.assert_allclose(300 * efferent[0] * transfer[0] ** 2, network[:, 1, 0], rtol=1e-10)


def test_the_microcircuits_stability_matches_its_poles():
    """Each delay is replaced by a chain of 30 first-order lags, so that there are poles to find."""
    rates, lag, seen = 1 / np.array([0.002, 0.002, 0.016, 0.028]), 30 / 0.001, set()
    for gain in (0.5, 1.0, 3.0, 8.0, 20.0, 50.0):
        selves = np.diag([-800, -800, -800, -200.0])
        others = np.array([[0, -800, -1600, 0], [800, 0, 0, 0], [800, 0, 0, 400], [0, 0, -400, 0]])
        system = np.zeros((128, 128))
        system[:4, 4:8], system[4:8, 4:8] = np.eye(4), -2 * np.diag(rates)
        system[4:8, :4] = rates[:, None] * selves * gain / 6 - np.diag(rates**2)
        system[4:8, -4:], system[8:12, :4] = rates[:, None] * others * gain / 6, lag * np.eye(4)
        system[8:, 8:] = lag * (np.eye(120, k=-4) - np.eye(120))
        stable = np.linalg.eigvals(system).real.max() < 0
        assert linearise(Microcircuit(), np.log([1, 1, 1, 1, 1, gain]), 0.0, FREQS).stable == stable
        seen.add(stable)
    assert seen == {True, False}


def test_jansen_rit_is_the_mass_without_fast_inhibition():
    expected, _ = numerical_linearisation([(5, 10, 0)], np.zeros((1, 1)))
    model = JansenRit(excitation=5.0, inhibition=10.0, input_mean=90.0)
    np.testing.assert_allclose(
        linearise(model, np.zeros(4), 0.0, FREQS).transfer[0], expected[:, 0, 0], rtol=1e-5
    )
    assert (
        8 <= FREQS[abs(linearise(JansenRit(), np.zeros(4), 0.0, FREQS).transfer[0]).argmax()] <= 13
    )


@pytest.mark.parametrize("model", [Microcircuit(), JansenRit()])
@pytest.mark.parametrize("field", ["transfer", "efferent", "output"])
def test_derivatives_match_finite_differences(model, field):
    point = 0.1 * np.random.default_rng(0).normal(size=len(model.parameters()) + 1)

    def rows(x):
        return getattr(linearise(model, x[:-1].copy(), x[-1], FREQS), field)

    np.testing.assert_allclose(
        rows(point)[1:], slopes(lambda x: rows(x)[0], point, 1e-5), rtol=1e-5, atol=1e-9
    )


@pytest.mark.parametrize("model", ["cmc", "jansen-rit"])
def test_each_model_finds_the_link_and_no_other(model, compiled):
    data = background(np.random.default_rng(1), 3, 20)
    data[:2] = couple(data[:2], 1.5)
    results = dcmstream.analyse(as_raw(data), model=model)
    assert [result.pairs.verdict for result in results] == 10 * [["a_to_b", "none", "none"]]
    assert len(results[0].populations.value[0]) == len(results[0].populations.parameters)
