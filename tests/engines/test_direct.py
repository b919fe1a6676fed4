import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import dcmstream
from dcmstream._core.messages.window import link_probability
from dcmstream._inference.odds import learnt_posterior
from dcmstream._methods.direct import likelihood
from tests.support import as_raw, background, synapse

LINKS = {("A1", "A2"), ("A2", "A3"), ("A1", "A4")}


def network(seconds, gain=2.0, seed=0):
    """A1 drives A2 and A4, and A2 drives A3; A5 stands apart."""
    spectra = np.fft.rfft(background(np.random.default_rng(seed), 5, seconds))
    for target, source, delay in ((1, 0, 0.008), (2, 1, 0.008), (3, 0, 0.025)):
        spectra[target] += gain * synapse(256 * seconds, 256.0, delay, 0.003) * spectra[source]
    return np.fft.irfft(spectra)


def arrows(result):
    return {(result.channels[a], result.channels[b]) for a, b in result.network().arrows()}


def test_learnt_odds_are_those_of_a_sum_over_all_networks():
    logs = np.array([6.0, 2.0, -1.0, -3.0, 0.5])
    networks = np.array(list(itertools.product([0, 1], repeat=5)))

    def prior(k):
        return integrate.quad(lambda p: p**k * (1 - p) ** (5 - k) * stats.beta.pdf(p, 2, 18), 0, 1)[
            0
        ]

    weights = np.exp(networks @ logs) * [prior(k) for k in networks.sum(axis=1)]
    np.testing.assert_allclose(
        learnt_posterior(logs, 9.0, 2.0)[0], weights @ networks / weights.sum(), atol=1e-3
    )


def test_the_bayes_factor_is_a_ratio_of_gaussian_densities():
    scores = np.array([[3.0, -2.0], [0.5, 1.0]])
    ratios = [
        stats.norm.pdf(score, scale=np.sqrt(1 + size * 500 / 2)).prod()
        / stats.norm.pdf(score).prod()
        for score in scores
        for size in likelihood._SIZES
    ]
    found = likelihood.log_bayes_factor((scores**2).sum(axis=1), 2, 500)
    assert found == pytest.approx(np.log(np.mean(ratios)))


def test_chains_and_common_drivers_fool_the_pair_but_not_the_direct_links(compiled):
    results = dcmstream.analyse(as_raw(network(10)))
    assert all(arrows(result) == LINKS for result in results)
    pairwise = np.array([link_probability(result.pairs) for result in results]) > 0.95
    assert pairwise.sum() >= 5 * (len(LINKS) + 1)
    assert all(0.05 < result.link_density < 0.3 for result in results)


def test_direct_links_depend_on_neither_order_nor_gain(compiled):
    data, names = network(2, 0.8), ["A1", "A2", "A3", "A4", "A5"]
    (first,) = dcmstream.analyse(as_raw(data))
    gains = np.array([[1e3], [-1], [1e-2], [5], [-40]])
    (second,) = dcmstream.analyse(as_raw((gains * data)[::-1], names=names[::-1]))
    turned = second.network().probability[::-1, ::-1]
    np.testing.assert_allclose(turned, first.network().probability, atol=2e-3)


def test_a_pair_with_no_result_has_no_direct_link(compiled):
    data = network(2)
    data[4] = 0.0
    (result,) = dcmstream.analyse(as_raw(data))
    assert [each is None for each in result.pairs.direct] == [b == 4 for b in result.pairs.b]


def coincident_spikes():
    data, t = 0.1 * background(np.random.default_rng(1), 4, 10), np.arange(2560) / 256
    return data + 6 * np.exp(-(((t % 2 - 1 - 0.012 * np.arange(4)[:, None]) / 0.008) ** 2))


def synchronised():
    rng, t = np.random.default_rng(2), np.arange(2560) / 256
    phase = 2 * np.pi * (11.3 * t + rng.random((5, 1))) + 0.002 * rng.normal(size=2560).cumsum()
    return np.sin(phase) + 0.3 * np.sin(2 * phase + 1) + 0.003 * rng.normal(size=phase.shape)


def stimulated():
    t, decays = np.arange(2560) / 256, np.array([[0.002], [0.006], [0.012], [0.025]])
    return background(np.random.default_rng(3), 4, 10) + 15 * np.exp(-((t + 0.7) % 1) / decays)


@pytest.mark.parametrize("make", [coincident_spikes, synchronised, stimulated])
def test_no_arrow_is_drawn_where_no_link_can_be_known(compiled, make):
    assert not any(arrows(result) for result in dcmstream.analyse(as_raw(make())))


def test_the_standing_network_finds_links_too_weak_for_one_window(compiled):
    results = dcmstream.analyse(as_raw(network(30, 0.35)))
    assert np.mean([len(arrows(result)) for result in results]) < len(LINKS) / 2
    summary = dcmstream.summarise(results)
    assert {link[:2] for link in summary.epochs["whole run"].standing_links()} == LINKS
    assert "Standing links: A" in str(summary)


@pytest.mark.parametrize("engine", ["ldcm", "sparse"])
def test_a_standing_link_comes_and_goes_with_any_engine(compiled, engine):
    data = np.hstack([network(10, 0.0, 1), network(10), network(10, 0.0, 2)])[:2]
    spans = dcmstream.analyse(as_raw(data), engine=engine, types="evidence", evidence={"span": 10})
    forward, backward = np.array([span.standing[0] for span in spans]).T > 0.95
    assert (forward[[4, 5, 9, 14]].tolist(), backward.any()) == ([False, False, True, False], False)
