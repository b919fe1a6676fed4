"""`csd.fit`, the stream and the command, as a user meets them."""

import json

import mne
import numpy as np
import pytest

import dcmstream
from dcmstream import InputError, csd
from dcmstream._methods.csd import spectra
from dcmstream._registry.codec import decode, encode
from tests import support

RIVALS = {"ab": {"forward": ["A1 -> A2"]}, "ba": {"forward": ["A2 -> A1"]}, "none": {}}


def value(fit, name):
    return next(p for p in fit.result.parameters if p.name == name)


def pair(seconds=10, forward=1.0, seed=0):
    data = support.background(np.random.default_rng(seed), 2, seconds)
    return support.as_raw(1e-5 * support.couple(data, forward), names=["A1", "A2"])


@pytest.fixture(scope="module")
def linked():
    return csd.fit(pair(), networks=RIVALS, fmax=45)


@pytest.fixture(scope="module")
def alone():
    return csd.fit(pair(), channels=["A1"], fmax=45)


def test_the_true_network_wins_and_its_delay_is_found(linked):
    result = linked.result
    assert result.best == "ab"
    assert result.converged
    assert result.network().arrows() == [(0, 1)]
    assert 0.012 < value(linked, "delay A1 -> A2").value < 0.024
    assert decode(encode(result)) == result
    assert "forward A1 -> A2" in str(linked)
    assert len(csd.plot(linked).axes) == 5


def test_mixing_and_a_shared_reference_are_no_link():
    a, b, reference = support.background(np.random.default_rng(1), 3, 10)
    raw = support.as_raw(np.array([a + 0.3 * b, b + 0.2 * a]) - 0.6 * reference, names=["A1", "A2"])
    assert csd.fit(raw, networks=RIVALS, fmax=45).result.best == "none"


@pytest.mark.parametrize("seed", [0, 1])
def test_no_link_wins_by_making_a_filtered_spectrum_steeper(seed):
    data = support.background(np.random.default_rng(seed), 2, 24)
    freqs = np.fft.rfftfreq(data.shape[1], 1 / 256)
    data = np.fft.irfft(np.fft.rfft(data) * np.exp(-freqs / [[8], [12]]))
    assert csd.fit(support.as_raw(data), networks=RIVALS, fmax=45).result.best == "none"


def test_reduction_families_and_averages_agree(linked):
    link = "forward A1 -> A2"
    found = linked.families({"link": ["forward *"]})
    assert found.models[0].log_bayes_factor == pytest.approx(-linked.reduce(link))
    assert found.models[0].families == ["link"]
    names, mean, covariance = linked.posterior()
    k = names.index(link)
    averaged = linked.average()
    assert (averaged[link].mean, averaged[link].sd) == pytest.approx(
        (mean[k], covariance[k, k] ** 0.5)
    )
    assert averaged["forward A2 -> A1"].probability == pytest.approx(
        linked.result.networks[1].probability
    )


def test_simulated_signals_have_the_predicted_spectra(linked):
    _, _, (predicted,) = linked.spectra()
    signals = linked.simulate(200).get_data()
    again = spectra.measure(signals, 256.0, (1, 45), "auto").density
    assert np.median(abs(again / predicted - 1)) < 0.15
    cut = linked.simulate(200, {"forward A1->A2": 0}).get_data()
    assert cut[1].var() < 0.9 * signals[1].var()
    with pytest.raises(InputError, match="unstable"):
        linked.simulate(parameters={"excitation A1": 100})


def drugged(alone, seed):
    signals = [
        alone.simulate(
            40, {"inhibition_time A1": time, "inhibition A1": 1, "input A1": 0.01}, seed=seed + k
        ).get_data()
        for k, time in enumerate([0.015, 0.045])
    ]
    return support.as_raw(np.hstack(signals), names=["A1"])


def test_a_group_shows_slower_inhibition_and_no_change_in_excitation(alone):
    networks = {"n": {"gains": ["inhibition_time", "excitation"]}}
    spans = {"before": (0, 40), "after": (40, 80)}
    fits = [
        csd.fit(drugged(alone, seed), networks=networks, spans=spans, fmax=45) for seed in (0, 2, 4)
    ]
    families = {kind: [f"change after {kind} *"] for kind in networks["n"]["gains"]}
    effect = dcmstream.group_effects(fits, families)["mean"]
    assert effect.families["inhibition_time"] > 0.95 > effect.families["excitation"]
    assert np.exp(effect.parameters[1].mean) == pytest.approx(3, rel=0.4)
    with pytest.raises(InputError, match="no effect in 'before'"):
        fits[0].simulate(parameters={"change after power A1": 2})
    with pytest.raises(InputError, match="differs from the first"):
        dcmstream.group_effects(fits, {"scaled": ["channel *"]})


def test_epochs_annotations_and_spans_give_the_same_conditions():
    raw = pair(8).pick(["A1"])
    raw.set_annotations(mne.Annotations([0, 4], [4, 4], ["rest", "task"]))
    epochs = mne.Epochs(raw, tmin=0, tmax=4 - 1 / 256, baseline=None, verbose="error")
    results = [
        csd.fit(epochs, fmax=30).result,
        csd.fit(raw, conditions=["rest", "task"], fmax=30).result,
        csd.fit(raw, spans={"rest": (0, 4), "task": (4, 8)}, fmax=30).result,
    ]
    for result in results:
        assert result.conditions == ["rest", "task"]
        np.testing.assert_allclose(result.measured, results[2].measured, rtol=1e-4)


def test_propofol_lengthens_inhibition():
    given = np.load(support.shared("data/propofol/induction.npz"))
    raw = support.as_raw(given["microvolts"][None].astype(float), 1024.0, ["A1"])
    awake, asleep = (csd.fit(raw, fmax=48, tmin=t, tmax=t + 60) for t in (0, 290))
    assert value(asleep, "inhibition_time A1").low > value(awake, "inhibition_time A1").value


def test_a_stream_gathers_evidence_and_its_run_can_be_fitted(tmp_path):
    raw = pair(8)
    raw._data[0, 1024:1536] = 0
    settings = {"networks": {name: RIVALS[name] for name in ("ab", "none")}, "memory": 20}
    path = tmp_path / "bed.run"
    first, _, dropped, last = results = dcmstream.analyse(
        raw, engine="csd", csd=settings, fmax=45, out=path
    )
    assert dropped.reason == "flat"
    assert last.seconds == pytest.approx([2 + 2 * np.exp(-0.2) + 2 * np.exp(-0.3)], abs=0.01)
    leads = [r.networks[0].free_energy - r.networks[1].free_energy for r in (first, last)]
    assert 0 < leads[0] < leads[1]
    table = results.to_data_frame("channels")
    assert table["nmda_prior"].all()
    assert not table["misfit"].any()
    support.cli("report", path, "--html", page := tmp_path / "bed.html")
    assert "forward A1 -&gt; A2" in page.read_text()
    stored = csd.fit(path, networks=settings["networks"]).result
    assert (stored.best, stored.seconds) == ("ab", [6])


def test_a_stream_that_is_resumed_holds_the_same_beliefs(tmp_path):
    settings = {"engine": "csd", "csd": {"networks": {"ab": RIVALS["ab"]}}, "fmax": 30}
    whole = dcmstream.analyse(raw := pair(6), **settings)
    begun = dcmstream.iter_results(raw, out=tmp_path / "bed.run", **settings)
    next(begun)
    begun.close()
    resumed = dcmstream.analyse(raw, out=tmp_path / "bed.run", **settings)
    assert [(r.seconds, r.parameters) for r in resumed] == [
        (r.seconds, r.parameters) for r in whole
    ]


def test_the_command_prints_the_message(tmp_path, alone):
    pair().save(path := tmp_path / "bed_raw.fif", fmt="double", verbose="error")
    done = support.cli("fit", path, "--engine=csd", "--channels=A1", "--fmax=45", "--json")
    (network,) = json.loads(done.stdout)["networks"]
    assert network["free_energy"] == pytest.approx(alone.result.networks[0].free_energy)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"networks": {"n": {"forward": ["A1 -> B"]}}, "channels": ["A1"]}, "unknown region 'B'"),
        ({"networks": {"n": {"gains": ["inhibiton"]}}}, "inhibition"),
        ({"parameters": {"inhibition_time": 20}}, "in seconds"),
        ({"parameters": {"excitation": 100}}, "unstable at its priors"),
        ({"parameters": {"gaba": 1}}, "No network has the parameter"),
        ({"model": "nmda"}, "Unknown model"),
        ({"conditions": ["task"]}, "no annotation"),
        ({"spans": {"late": (20, 30)}}, "lies outside"),
        ({"episode": 0}, "stored run"),
        ({"memory": 5}, "for streams"),
        ({"config": dcmstream.load_config(window=4)}, "window is for streams"),
        ({"config": dcmstream.load_config(track=True)}, "does not use the setting 'track'"),
        ({"networks": {"n": {"gains": ["inhibition"]}}}, "no second condition"),
        ({"parameters": {"lateral": 1}}, "No network has the parameter"),
        ({"design": {"e": [0, 1]}}, "needs conditions or spans"),
        ({"design": {"e": [1, 1]}, "spans": {"a": (0, 1), "b": (1, 2)}}, "must differ"),
        ({"tmax": 0.2}, "shorter than"),
        ({"config": dcmstream.load_config(model="cmc")}, "does not use the setting 'model'"),
    ],
)
def test_mistakes_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        csd.fit(pair(2), **settings)


@pytest.mark.parametrize("engine", ["ldcm", "dcm", "waveform", "network", "sparse", "erp"])
def test_other_engines_refuse_its_networks(engine):
    with pytest.raises(InputError, match="does not use the setting 'csd'"):
        dcmstream.analyse(pair(2), engine=engine, csd={"networks": RIVALS})


def test_the_inputs_of_an_evoked_network_are_said_not_to_drive_it(caplog):
    csd.fit(pair(2), channels=["A1"], networks={"n": {"inputs": ["A1"]}})
    assert "every region of the network 'n' has an input" in caplog.text


def test_a_high_band_is_fitted_at_a_higher_rate():
    raw = support.as_raw(np.random.default_rng(0).normal(size=(1, 4000)), 1000.0, ["A1"])
    config = dcmstream.load_config(mains="off")
    assert 180 < csd.fit(raw, config, fmin=70, fmax=200).result.frequencies[-1] < 200


def test_a_copied_channel_is_refused():
    with pytest.raises(InputError, match="copy or a sum"):
        csd.fit(support.as_raw(pair(2).get_data()[[0, 1, 0]]))
