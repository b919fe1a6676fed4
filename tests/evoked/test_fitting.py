import json

import mne
import numpy as np
import pytest

from dcmstream import InputError, erp, load_config
from dcmstream._methods.erp.pooling import from_evoked
from dcmstream._registry.codec import decode, encode
from dcmstream._stream.averaging import from_file
from dcmstream._stream.components import make_engine
from tests.support import ROOT, cli, shared

TYPES = {kind: {"inputs": ["A"], kind: ["A -> B"]} for kind in ("forward", "backward", "lateral")}
FORWARD = {"forward": TYPES["forward"]}


def oddball(networks=FORWARD, snr_db=None, seed=0, rate=250, **values):
    """Each channel gets noise in proportion to its own response."""
    values = {"gain deviant A -> B": 1.8, "delay": 0.019, "latency": 0.08} | values
    evokeds = erp.simulate(
        networks=networks, conditions=["standard", "deviant"], parameters=values, rate=rate
    )
    rng, size = np.random.default_rng(seed), np.hstack([e.data for e in evokeds]).std(axis=1)
    for evoked in evokeds if snr_db else ():
        evoked.data += 10 ** (-snr_db / 20) * size[:, None] * rng.normal(size=evoked.data.shape)
    return evokeds


def test_three_regions_are_fitted_whatever_their_gains_drift_and_hum():
    links = {"forward": ["A->B", "A->C", "C->B"], "backward": ["B->A", "C->A"], "lateral": ["B->C"]}
    networks = {"full": {"inputs": ["A"], **links}}
    evokeds = oddball(networks, rate=1000, forward=45, backward=10)
    for evoked in evokeds:
        evoked.data *= [[1e6], [-3.0], [-1e-4]]
        hum = np.sin(2 * np.pi * np.outer(evoked.times, [50, 150])).sum(axis=1)
        evoked.data += abs(evoked.data).max(axis=1, keepdims=True) * (5 + hum)
    result = erp.fit(evokeds, networks=networks).result
    errors = abs(np.subtract(result.fitted, result.measured)).mean(axis=(0, 2))
    assert (errors < 0.01 * np.abs(result.measured).max(axis=(0, 2))).all()
    assert [p.value > 0 for p in result.parameters if p.kind == "channel"] == [True, False, False]
    assert result.converged


@pytest.mark.parametrize("kind", TYPES)
def test_the_true_type_of_connection_wins(kind):
    result = erp.fit(oddball({kind: TYPES[kind]}, 10), networks=TYPES).result
    assert result.best == kind
    assert result.parameters[0].probability == max(n.probability for n in result.networks)


def test_a_copy_of_a_channel_is_no_evidence_of_a_link():
    evokeds, rng = oddball(snr_db=10), np.random.default_rng(1)
    for evoked in evokeds:
        evoked.data[1] = -evoked.data[0] + 0.1 * evoked.data[0].std() * rng.normal(size=126)
    assert erp.fit(evokeds).result.best == "unconnected"


@pytest.mark.parametrize("lateness", [0.6, 1.3, 1.6])
def test_a_later_input_is_no_evidence_of_a_link(lateness):
    apart = {"apart": {"inputs": ["A", "B"], "gains": []}}
    evokeds = erp.simulate(networks=apart, parameters={"lateness B": lateness}, snr_db=10)
    assert erp.fit(evokeds).result.best == "unconnected"


@pytest.mark.parametrize("own", [{"breadth B": 2.2, "lateness B": 1.7}, {"lateness B": 3.5}])
def test_an_input_of_its_own_is_found_for_each_region(own):
    apart = {"apart": {"inputs": ["A", "B"]}}
    result = erp.fit(erp.simulate(networks=apart, parameters=own, snr_db=10)).result
    assert result.best == "unconnected"
    assert {p.name: p.value for p in result.parameters if p.name in own} == pytest.approx(own, 0.15)


def responses_of(waves, seed, n_conditions=2):
    """Add noise whose standard deviation is 0.05 to two channels, from -0.1 to 0.4 s."""
    data = waves(np.arange(-12, 51) / 125)
    data = data + np.random.default_rng(seed).normal(0, 0.05, (n_conditions, *data.shape))
    info = mne.create_info(["A", "B"], 125.0, "eeg")
    return [mne.EvokedArray(x, info, -12 / 125, verbose="error") for x in data]


@pytest.mark.parametrize("n_conditions", [1, 2])
def test_a_shape_that_no_network_can_make_lowers_confidence(n_conditions):
    def steps(times):
        return np.array([np.sign(np.sin(f * times)) * (times > 0) for f in (31, 47)])

    result = erp.fit(responses_of(steps, 0, n_conditions)).result
    chain, apart = result.networks
    assert result.dispersion > 10
    assert np.log(chain.probability / apart.probability) == pytest.approx(
        (chain.free_energy - apart.free_energy) / result.dispersion - 2.5, rel=1e-4
    )
    assert erp.fit(oddball(snr_db=10)[:n_conditions], networks=FORWARD).result.dispersion < 2


def test_noise_alone_favours_no_network():
    for seed in range(3):
        result = erp.fit(
            responses_of(lambda times: np.zeros((2, len(times))), seed), link_cost=0
        ).result
        assert 0.2 < result.networks[0].probability < 0.8
        assert all(p.probability is None for p in result.parameters)


def test_the_empty_band_above_a_filter_is_not_fitted():
    evoked = erp.simulate(channels=["A"], snr_db=10)[0].filter(None, 20, verbose="error")
    assert np.diff(erp.fit(evoked).result.times) == pytest.approx(0.016)


def test_no_connection_is_vouched_for_in_a_channel_that_is_not_explained():
    result = erp.fit(oddball(snr_db=-12), networks=TYPES).result
    assert (result.parameters[0].kind, result.parameters[0].probability) == (result.best, None)
    assert "too poor a fit" in result.describe()


def test_gains_contrasts_and_reduction_find_what_changed():
    wanted = {"more": {"weights": {"gain deviant A->B": 1}, "threshold": 0.2}}
    fit = erp.fit(evokeds := oddball(snr_db=15), networks=FORWARD, contrasts=wanted)
    found = {p.name: p for p in fit.result.parameters}
    assert found["gain deviant A -> B"].low < 1.8 < found["gain deviant A -> B"].high
    assert (
        found["gain deviant A -> B"].probability > 0.99 > 0.5 > found["gain deviant A"].probability
    )
    assert found["forward A -> B"].probability is None  # no network doubts it
    assert (
        fit.result.contrasts[0].probability == fit.contrast({"gain deviant A -> B": 1}, 0.2) > 0.99
    )
    assert fit.contrast({"gain deviant A -> B": 1}, np.log(3)) < 0.01
    less = {"forward": {**TYPES["forward"], "gains": ["A -> B"]}}
    refitted = erp.fit(evokeds, networks=less).result.networks[0].free_energy
    change = refitted - fit.result.networks[0].free_energy
    assert fit.reduce("gain deviant A") == pytest.approx(change, abs=0.3)
    assert decode(encode(fit.result)) == fit.result


def test_one_response_of_one_region_is_enough():
    evoked = erp.simulate(channels=["A"], snr_db=20, parameters={"latency": 0.15})[0]
    latency = next(p for p in erp.fit(evoked).result.parameters if p.name == "latency")
    assert latency.value == pytest.approx(0.15, rel=0.05)


@pytest.mark.parametrize(
    ("spoil", "settings", "says"),
    [
        (lambda e: e[0].data[1].fill(np.nan), {}, "'B' has values that are not numbers"),
        (lambda e: [x.data[0].fill(2.0) for x in e], {}, "'A' is flat"),
        (lambda e: [x.crop(tmax=0.05) for x in e], {}, "6 samples to fit"),
        (lambda e: e[0].crop(tmax=0.3), {}, "differ in channels or times"),
        (len, {"conditions": ["standard", "deviants"]}, "Did you mean 'deviant'"),
        (len, {"channels": ["A", "Z"]}, "no channel 'Z'"),
        (len, {"channel_gain": 1e300}, "diverges"),
    ],
)
def test_bad_responses_are_refused(spoil, settings, says):
    spoil(evokeds := oddball())
    with pytest.raises(InputError, match=says):
        erp.fit(evokeds, **settings)


def run(*arguments, status=0):
    done = cli(*arguments, status=status)
    return done.stderr if status else done.stdout


def test_files_of_averages_and_tables_give_one_fit(tmp_path):
    evokeds, config = oddball(snr_db=20), tmp_path / "erp.toml"
    config.write_text('engine = "erp"\n[erp]\nconditions = ["standard", "deviant"]')
    mne.write_evokeds(tmp_path / "x-ave.fif", evokeds, verbose="error")
    rows = [f"{a};{b}".replace(".", ",") for evoked in evokeds for a, b in evoked.data.T]
    (tmp_path / "x.csv").write_text("\n".join(["A;B", *rows]), "utf-16")
    first = json.loads(run("fit", tmp_path / "x-ave.fif", "--config", config, "--json"))
    second = json.loads(run("fit", tmp_path / "x.csv", "--config", config, "--tr", 0.004, "--json"))
    assert first["best"] == second["best"] == "chain"
    np.testing.assert_allclose(first["fitted"], second["fitted"], atol=1e-7)
    assert json.loads(run("fit", tmp_path / "x-ave.fif", "--json"))["type"] == "erp"
    assert "Give --tr" in run("fit", tmp_path / "x.csv", "--engine", "erp", status=2)


@pytest.mark.parametrize(("name", "unit"), [("time", 1), ("Time (ms)", 1000)])
def test_a_table_is_timed_by_its_own_column(tmp_path, name, unit):
    evoked, file = erp.simulate(channels=["A"], rate=250, tmin=-0.2)[0], tmp_path / "x.csv"
    columns = np.column_stack([unit * evoked.times, evoked.data[0]])
    np.savetxt(file, columns, delimiter=",", header=f"{name},A", comments="")
    read, expected = from_file(file, load_config(), 0.004)[0], from_evoked([evoked], load_config())
    np.testing.assert_allclose(read.data, expected.data, atol=1e-12)
    with pytest.raises(InputError, match="but --tr is"):
        from_file(file, load_config(), 0.002)


def test_the_bounds_command(tmp_path):
    command = "bounds", ROOT / "configs" / "mmn.toml", "--snr-db", 5, "--rate", 1000
    printed = json.loads(run(*command, 4, "--json", "--plot", tmp_path / "b.png"))
    assert printed["parameters"][::5] == ["aF21", "aB54", "delta2"]
    assert printed["normalised_bound"][-1] == pytest.approx(0.734, rel=0.03)
    assert printed["grid"][1] == {"snr_db": 5, "rate": 4, "normalised_bound": 12 * [None]}
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
    assert "exists already" in run(*command, "--plot", tmp_path / "b.png", status=2)


@pytest.mark.parametrize("name", ["erp", "mmn"])
def test_shipped_configurations_load(name):
    config = load_config(ROOT / "configs" / f"{name}.toml")
    assert type(make_engine(config)).__name__ == "EvokedEngine"
    assert load_config(config) == config


def test_a_source_that_is_not_explained_earns_no_link():
    """B has a shape that needs a region before it, but A holds only noise."""
    evokeds = oddball(snr_db=25)
    for seed, evoked in enumerate(evokeds):
        evoked.data[0] = np.random.default_rng(seed + 5).normal(size=126)
    result = erp.fit(evokeds, link_cost=0).result
    chain, apart = result.networks
    assert chain.free_energy > apart.free_energy
    assert (result.best, chain.probability) == ("unconnected", pytest.approx(0.5))


def test_a_real_deviant_changes_the_gains(tmp_path):
    file, config = shared("data/evoked/mmn_ketamine-ave.fif"), ROOT / "configs" / "erp.toml"
    result = erp.fit(mne.read_evokeds(file, verbose="error"), config).result
    assert min(result.explained) > 0.6
    assert max(p.probability for p in result.parameters if p.kind == "gain") > 0.95
    assert result.describe() in run("fit", file, "--config", config, "--plot", tmp_path / "f.svg")
    assert (tmp_path / "f.svg").stat().st_size


def test_an_omitted_span_has_no_bearing_on_the_fit():
    evokeds = oddball(snr_db=20)
    settings = {"networks": FORWARD, "omit": [(-0.01, 0.01), (0.1, 0.12)], "starts": 1}
    clean = erp.fit(evokeds, **settings).result
    for evoked in evokeds:
        evoked.data[:, (abs(evoked.times) < 0.01) | (abs(evoked.times - 0.11) < 0.009)] = 1.0
    struck = erp.fit(evokeds, **settings).result
    assert struck.parameters == clean.parameters
    assert min(struck.explained) > 0.95
    assert not any(time <= 0.01 or 0.1 <= time <= 0.12 for time in struck.times)
