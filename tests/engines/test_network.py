import mne
import numpy as np
import pytest
from scipy import signal

import dcmstream
from dcmstream._methods.pairs.message import link_probability
from dcmstream._registry.codec import decode, encode
from tests.support import as_raw, background, couple, scenario, synapse

LINKS = {("A1", "A2"), ("A2", "A3"), ("A1", "A4")}


def network(seconds, gain=2.0, seed=0):
    """A1 drives A2 and A4, and A2 drives A3; A5 stands apart."""
    spectra = np.fft.rfft(background(np.random.default_rng(seed), 5, seconds))
    for target, source, delay in ((1, 0, 0.008), (2, 1, 0.008), (3, 0, 0.025)):
        spectra[target] += gain * synapse(256 * seconds, 256.0, delay, 0.003) * spectra[source]
    return np.fft.irfft(spectra)


def arrows(result):
    return {(result.channels[a], result.channels[b]) for a, b in result.network().arrows()}


def test_chains_and_common_drivers_fool_the_pair_but_not_the_direct_links(compiled):
    results = dcmstream.analyse(as_raw(network(10)))
    assert all(arrows(result) == LINKS for result in results)
    pairwise = np.array([link_probability(result.pairs) for result in results]) > 0.95
    assert pairwise.sum() >= 5 * (len(LINKS) + 1)
    assert all(0.05 < result.link_density < 0.3 for result in results)


@pytest.mark.parametrize("engine", ["ldcm", "network", "sparse"])
def test_a_window_tells_the_band_of_each_link(engine, compiled):
    data = np.random.default_rng(0).normal(size=(4, 1024))
    for source, band in ((0, (8, 13)), (2, (40, 60))):
        passed = signal.lfilter(*signal.butter(1, band, "bandpass", fs=256), data[source])
        data[source + 1, 3:] += 3 * passed[:-3]
    for result in dcmstream.analyse(as_raw(data), engine=engine):
        graph = decode(encode(result)).network()
        assert graph.influence("alpha")[1, 0] > 3 * graph.influence("gamma")[1, 0]
        assert graph.influence("gamma")[3, 2] > 3 * graph.influence("alpha")[3, 2]
    with pytest.raises(dcmstream.InputError, match="Did you mean 'alpha'"):
        graph.influence("alfa")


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
    assert "Standing links (probability above 0.95): 3" in str(summary)


@pytest.mark.parametrize("engine", ["ldcm", "sparse", "network"])
def test_a_standing_link_comes_and_goes_with_any_engine(compiled, engine):
    data = np.hstack([network(10, 0.0, 1), network(10), network(10, 0.0, 2)])[:2]
    spans = dcmstream.analyse(as_raw(data), engine=engine, types="evidence", evidence={"span": 10})
    forward, backward = np.array([span.standing[0] for span in spans]).T > 0.95
    assert (forward[[4, 5, 9, 14]].tolist(), backward.any()) == ([False, False, True, False], False)


def analyse(data, names=None, sfreq=256.0, **settings):
    raw = data if isinstance(data, mne.io.BaseRaw) else as_raw(data, sfreq, names)
    return dcmstream.analyse(raw, engine="network", workers=1, **settings)


def standing(results):
    return {link[:2] for link in dcmstream.summarise(results).epochs["whole run"].standing_links()}


def found(results, links):
    """Return the share of the links that get an arrow, and the number of other arrows."""
    drawn = [link for result in results for link in arrows(result)]
    right = sum(link in links for link in drawn)
    return right / len(results) / max(len(links), 1), len(drawn) - right


def test_the_engine_alone_has_the_default_engines_network_in_a_short_message(compiled):
    data = np.vstack([network(2), background(np.random.default_rng(9), 7, 2)])
    (whole,), (alone,) = dcmstream.analyse(as_raw(data)), analyse(data)
    assert arrows(alone) == LINKS
    np.testing.assert_allclose(alone.network().probability, whole.network().probability, atol=0.01)
    assert (alone.drive, alone.drive_reversed) == (whole.drive, whole.drive_reversed)
    assert len(alone.links.source) < 12 * 11 / 2
    assert min(alone.links.probability) >= 0.01
    assert decode(encode(alone)) == alone


def test_drive_in_reversed_time_is_that_of_the_reversed_samples():
    data = network(2)
    (forward,), (backward,) = analyse(data), analyse(data[:, ::-1])
    # Not exactly, since the mixing is estimated forwards for both.
    np.testing.assert_allclose(forward.drive_reversed, backward.drive, rtol=0.2, atol=0.005)
    assert np.argmax(forward.drive) == 0
    assert np.argmin(np.subtract(forward.drive_reversed, forward.drive)) == 0
    assert not arrows(backward) & LINKS


def test_both_arrows_of_a_mutual_link_are_drawn():
    data = couple(background(np.random.default_rng(4), 2, 10), 0.9, 0.7, tau=0.002)
    assert found(analyse(data), {("A1", "A2"), ("A2", "A1")})[0] >= 0.8


def test_opposite_links_in_two_bands_both_stand():
    def passed(samples, band):
        sections = signal.butter(2, band, "bandpass", fs=256, output="sos")
        return np.roll(signal.sosfilt(sections, samples), 3)

    a, b = np.random.default_rng(5).normal(size=(2, 2560))
    data = np.array([a + passed(b, (40, 60)), b + 1.5 * passed(a, (8, 13))])
    assert standing(analyse(data)) == {("A1", "A2"), ("A2", "A1")}


def unlike(n, seconds, seed):
    """Independent contacts that differ in size and colour, which is what makes mixing mislead."""
    rng = np.random.default_rng(seed)
    poles = rng.uniform(-0.3, 0.9, n)
    rows = [
        signal.lfilter([1], [1, -p], x)
        for p, x in zip(poles, background(rng, n, seconds), strict=True)
    ]
    return rows / np.std(rows, axis=1, keepdims=True) * np.exp(rng.normal(0, 0.5, (n, 1)))


@pytest.mark.parametrize("montage", ["bipolar", "average"])
def test_a_montage_makes_no_link_and_hides_none(montage):
    data, names = unlike(8, 20, 6), [f"{shaft}{k}" for shaft in "AB" for k in range(1, 5)]
    results = analyse(data, names, montage=montage)
    assert (standing(results), found(results, set())[1]) == (set(), 0)
    data[[0, 7]] = couple(data[[0, 7]], 1.5 * data[7].std() / data[0].std(), tau=0.002)
    link = ("A1-A2", "B3-B4") if montage == "bipolar" else ("A1", "B4")
    assert standing(analyse(data, names, montage=montage)) == {link}


def test_a_hub_under_an_average_reference_is_not_copied_to_every_channel():
    spectra = np.fft.rfft(background(np.random.default_rng(7), 8, 20))
    for target, delay in ((1, 0.008), (2, 0.012), (3, 0.02)):
        spectra[target] += 2 * synapse(5120, 256.0, delay, 0.003) * spectra[0]
    results = analyse(np.fft.irfft(spectra), montage="average")
    assert standing(results) == {("A1", "A2"), ("A1", "A3"), ("A1", "A4")}


def test_leakage_and_a_shared_reference_move_no_link():
    rng = np.random.default_rng(8)
    data = np.vstack([network(10), background(rng, 5, 10)])[[0, 5, 1, 6, 2, 7, 3, 8, 4, 9]]
    data = (np.eye(10) + 0.3 * (np.eye(10, k=1) + np.eye(10, k=-1))) @ data
    results = analyse(data - 0.7 * background(rng, 1, 10))
    assert standing(results) == {("A1", "A3"), ("A3", "A5"), ("A1", "A7")}


@pytest.mark.parametrize("gain", [1.0, -0.5])
def test_a_driver_that_is_stored_twice_keeps_its_arrows(gain):
    data = network(6)
    results = analyse(np.vstack([data, gain * data[0]]))
    assert found(results, LINKS | {("A6", "A2"), ("A6", "A4")}) == (1.0, 0)
    assert results[0].channel_status == [*5 * ["ok"], "duplicate"]


def low_passed(data, kind):
    if kind == "declared":
        return as_raw(data).filter(1, 70, verbose="error")
    if kind == "upsampled":
        return signal.resample(signal.resample_poly(data, 1, 2, axis=1), data.shape[1], axis=1)
    return signal.sosfiltfilt(signal.butter(4, 60, fs=256, output="sos"), data)


@pytest.mark.parametrize("kind", ["declared", "upsampled", "butterworth"])
def test_a_low_pass_filter_costs_no_arrow(kind):
    share, false = found(analyse(low_passed(network(10), kind)), LINKS)
    assert (share >= 0.9, false) == (True, 0)


@pytest.mark.parametrize("kind", ["declared", "undeclared", "upsampled"])
def test_a_low_pass_filter_changes_no_verdict_of_a_pair(kind, compiled):
    data = background(np.random.default_rng(0), 3, 20)
    data[:2] = couple(data[:2], 1.5)
    raw = as_raw(data)
    with mne.use_log_level("error"):
        raw = raw.resample(128).resample(256) if kind == "upsampled" else raw.filter(1, 40)
    raw = as_raw(raw.get_data()) if kind == "undeclared" else raw
    results = dcmstream.analyse(raw, types=["window", "signal"])
    pairs = [each.pairs for each in results if each.type == "window"]
    assert [each.verdict for each in pairs].count(["a_to_b", "none", "none"]) >= 9
    assert np.median([each.misfit for each in pairs]) < 1.3
    assert {each.sfreq for each in results if each.type == "signal"} == {256}


def test_a_poor_fit_of_the_pair_costs_no_arrow(compiled):
    results = dcmstream.analyse(as_raw(network(10)))
    for result in results:
        result.pairs.misfit = [9.0] * len(result.pairs.misfit)
    assert all(result.network().poor.any() and arrows(result) == LINKS for result in results)
    assert standing(results) == LINKS


def test_a_window_whose_network_cannot_be_fitted_is_counted(compiled):
    data = network(4)[:2]
    data[1, :512] = -data[0, :512]
    assert "1 windows with no network" in str(dcmstream.summarise(dcmstream.analyse(as_raw(data))))


def skewed(data, kind):
    data = data.copy()
    if kind == "held":
        data[-3:] = np.repeat(data[-3:, ::2], 2, axis=1)
    else:
        late = np.exp(-2j * np.pi * kind * np.fft.rfftfreq(data.shape[1]))
        data[-3:] = np.fft.irfft(np.fft.rfft(data[-3:]) * late)
    return data


@pytest.mark.parametrize("kind", [1.0, -0.5, "held"])
def test_a_skew_between_boards_is_named_and_makes_no_link(kind):
    rng = np.random.default_rng(10)
    data = np.vstack([network(20)[:2], background(rng, 5, 20)]) - 1.5 * background(rng, 1, 20)
    results = analyse(skewed(data, kind))
    assert standing(results) == {("A1", "A2")}
    boards = [a.channels for result in results for a in result.artefacts if a.kind == "skew"]
    assert boards.count(["A5", "A6", "A7"]) >= 5
    assert not any(result.artefacts for result in analyse(data))


def test_limit_cycles_get_their_arrow_from_the_pairs_waveforms(compiled):
    results = dcmstream.analyse(as_raw(scenario("one-way", 1000, 6, 3)))
    assert found(results, {("A1", "A2")}) == (1.0, 0)


def test_a_window_without_two_channels_has_no_links():
    (result,) = analyse(np.vstack([network(2)[0], np.zeros(512)]))
    assert (result.drive, result.links.source) == ([None, None], [])
    assert np.isnan(result.network().probability).all()


@pytest.mark.parametrize(("sfreq", "window"), [(64.0, 1.0), (100.0, 2.0), (1000.0, 10.0)])
def test_any_rate_and_length_is_fitted(sfreq, window):
    data = background(np.random.default_rng(11), 12, window, sfreq)
    (result,) = analyse(data, sfreq=sfreq, window=window)
    assert set(result.channel_status) == {"ok"}
    assert not arrows(result)


def test_limit_cycles_with_one_driver_are_not_linked_to_each_other():
    seizure = dcmstream.Seizure()
    results = analyse(seizure.to_raw().crop(28, 48))
    links = {(link.source, link.target) for link in seizure.links}
    assert (standing(results) - links, found(results, links)[1]) == (set(), 0)


def test_the_driver_of_limit_cycles_has_the_drive(compiled):
    (result,) = dcmstream.analyse(as_raw(scenario("one-way", 1000, 2, 3)))
    share = -np.expm1(-2 * result.pairs.direct_evidence[0][0] / 512)
    assert result.drive[0] == pytest.approx(np.sqrt(share), rel=0.02)
    assert result.drive[0] > 10 * result.drive[1]
