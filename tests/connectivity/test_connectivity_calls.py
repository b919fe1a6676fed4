"""`dcmstream.connectivity` as an MNE user calls it."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import dcmstream
from dcmstream import InputError, connectivity
from tests.support import as_raw, shared

NAMES = ["A1", "B1", "C1"]


def make_epochs(seed=0, n_trials=40):
    """A1 drives B1 from 100 to 140 ms after a `go`, at 1 kHz."""
    data = np.random.default_rng(seed).normal(size=(n_trials, 3, 301))
    data[::2, 1, 200:240] += data[::2, 0, 195:235]
    trials = np.arange(n_trials)
    return mne.EpochsArray(
        data,
        mne.create_info(NAMES, 1000, "seeg"),
        np.column_stack([500 * trials, 0 * trials, 1 + trials % 2]),
        tmin=-0.1,
        event_id={"cue/go": 1, "cue/stop": 2},
        metadata=pd.DataFrame({"half": 2 * trials // n_trials}),
        verbose="error",
    )


def continuous(seconds=12):
    data = np.random.default_rng(1).normal(size=(3, 256 * seconds))
    data[1, 4:] += data[0, :-4]
    return data


def arrows(found):
    return np.argwhere(found.get_data("probability") > 0.95).tolist()


@pytest.fixture(scope="module")
def sliding():
    return connectivity(make_epochs(), tmin=0.02, tmax=0.18, window=0.04, hop=0.04)


def test_a_brief_link_is_found_in_its_condition_and_time(sliding):
    assert arrows(sliding) == [[0, 2, 1, 0]]
    links = sliding.to_xarray()
    assert links.influence.dims == ("condition", "time", "frequency", "target", "source")
    link = links.sel(condition="cue/go", time=0.12, source="A1", target="B1")
    assert link.delay == pytest.approx(0.005)
    assert link.influence.mean() == pytest.approx(np.log(2), rel=0.25)


def test_conditions_are_compared_by_tag_and_by_metadata(sliding):
    test = sliding.compare("go", "stop")
    assert np.argwhere(test.get_data("significant").any(axis=1)).tolist() == [[2, 1, 0]]
    assert test.get_data()[2, :, 1, 0].min() > 0.3
    assert not sliding.compare("half == 0", "half == 1").get_data("significant").any()
    assert test.plot("spectra").axes[0].get_title() == "go - stop: A1 → B1"


@pytest.mark.parametrize(
    ("conditions", "names"),
    [("half", ["0", "1"]), ({"late": "half > 0"}, ["late"]), ("go", ["go"]), (False, ["all"])],
)
def test_conditions_can_be_chosen(conditions, names):
    found = connectivity(make_epochs(), tmin=0.1, tmax=0.14, conditions=conditions)
    assert found.conditions == names


def test_reversed_time_turns_the_link_round():
    found = connectivity(make_epochs()["go"], tmin=0.095, tmax=0.135, reverse=True)
    assert arrows(found) == [[0, 1]]


def test_every_container_has_the_same_link(sliding):
    values = sliding.get_data()[0, :, :, 1, 0]
    theirs = sliding.to_connectivity(condition="cue/go")
    np.testing.assert_array_equal(theirs.get_data("dense")[0, 1], values.T)
    frame = sliding.to_data_frame().query("condition == 'cue/go' & source == 'A1' & target == 'B1'")
    np.testing.assert_array_equal(frame["influence"], values.ravel())


def test_the_figures_show_the_link(sliding):
    assert [len(axes.patches) for axes in sliding.plot("circle").axes] == [1, 0]
    assert sliding.plot("matrix").axes[0].images[0].get_array().argmax() == 3
    maps = sliding.plot("time-frequency").axes[0]
    assert maps.get_title() == "cue/go: A1 → B1"
    assert maps.collections[0].get_array().mean(axis=0).argmax() == 2


def test_arrays_source_estimates_and_generators_agree_whatever_the_gain():
    data = continuous()
    trials = data.reshape(3, 6, -1).swapaxes(0, 1)
    expected = connectivity(as_raw(data), bands=["alpha", "gamma"])
    vertices = [np.arange(2), np.arange(1)]
    estimates = [mne.SourceEstimate(each, vertices, 0, 1 / 256) for each in trials]
    forms = [
        (data, 256),
        (trials * [[1e-6], [-3], [1]], 256),
        (iter(trials), 256),
        (estimates, None),
    ]
    for form, sfreq in forms:
        found = connectivity(form, sfreq=sfreq, bands=["alpha", "gamma"])
        np.testing.assert_allclose(found.get_data(), expected.get_data(), atol=1e-4)
    assert arrows(expected) == [[1, 0]]
    assert expected.to_xarray().influence.sel(band="gamma").shape == (3, 3)


def test_a_raws_bad_spans_and_channels_are_skipped_and_it_can_slide():
    data = continuous(24)
    data[1, 3072:] = np.random.default_rng(2).normal(size=3072)
    data[:, 1024:1280] = np.nan
    raw = as_raw(np.vstack([data, 0 * data[:1]]))
    raw.info["bads"] = ["A4"]
    raw.annotations.append(4, 1, "BAD_pop")
    assert arrows(connectivity(raw, window=12, hop=12)) == [[0, 1, 0]]
    assert connectivity(raw, picks=["A2", "A1"]).ch_names == ["A2", "A1"]


def test_a_span_of_a_stored_run_is_fitted(tmp_path):
    path = tmp_path / "stored.run"
    results = dcmstream.analyse(as_raw(continuous()), engine="network", out=path)
    found = connectivity(path, tmin=2, tmax=10)
    assert arrows(found) == [[1, 0]]
    np.testing.assert_array_equal(
        found.get_data(), connectivity(results, tmin=2, tmax=10).get_data()
    )


def test_subjects_are_combined_by_their_channels_names():
    epochs = [make_epochs(seed, 20) for seed in range(7)]
    epochs[3].reorder_channels(NAMES[::-1])
    subjects = [connectivity(each, tmin=0.1, tmax=0.14, bands="gamma") for each in epochs]
    group = dcmstream.GroupConnectivity(subjects)
    sizes = [each.to_xarray().influence.sel(source="A1", target="B1") for each in subjects]
    np.testing.assert_allclose(group.get_data()[..., 1, 0], np.mean(sizes, axis=0))
    assert np.argwhere(group.get_data("prevalence") > 0.5).tolist() == [[0, 1, 0]]
    test = group.compare("cue/go", "cue/stop")
    assert np.argwhere(test.get_data("significant")).tolist() == [[0, 1, 0]]
    with pytest.raises(InputError, match="3 subjects cannot give"):
        dcmstream.GroupConnectivity(subjects[:3]).compare("cue/go", "cue/stop")
    with pytest.raises(InputError, match="differ in their frequencies"):
        dcmstream.GroupConnectivity([subjects[0], connectivity(epochs[0], tmin=0.1, tmax=0.14)])


def test_the_whisker_cortex_has_the_largest_outflow():
    for name in ("IC070523", "RN060616A", "RN060707A"):
        epochs = mne.read_epochs(shared(f"data/rat/{name}-epo.fif"), verbose="error")
        influence = connectivity(epochs, tmin=0.005, tmax=0.02).to_xarray().influence
        assert influence.sum(["frequency", "target"]).idxmax() == "E12"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tmin": 0.1, "tmax": 0.102}, "too few trials for 3 channels.*Add trials"),
        ({"tmin": -0.1, "tmax": -0.08}, "only give the past"),
        ({"tmax": 0.5}, "within the signals' -0.1 to 0.2 s"),
        ({"tmin": 0.1, "tmax": 0.0}, "tmin must come before"),
        ({"fmax": 600}, "beyond the 0 to 500 Hz"),
        ({"bands": ["alfa"]}, "Did you mean 'alpha'"),
        ({"bands": ["alpha"], "fmin": 3}, "one or the other"),
        ({"conditions": ["cue/og"]}, "Did you mean 'cue/go'.*half"),
        ({"conditions": ["half > 5"]}, "No trial matches"),
        ({"hop": 0.1}, "Give window="),
        ({"window": 1.0}, "does not fit"),
        ({"picks": ["A1"]}, "two different channels"),
        ({"sfreq": 100}, "are for arrays"),
    ],
)
def test_a_bad_argument_gets_a_remedy(keywords, message):
    with pytest.raises(InputError, match=message):
        connectivity(make_epochs(), **keywords)


def test_bad_signals_get_a_remedy():
    data = continuous()
    smooth = signal.sosfiltfilt(signal.butter(12, 40, fs=256, output="sos"), data)
    for bad, keywords, message in [
        (np.vstack([data, data[0] + data[1]]), {}, "rank 3.*Leave out 1 with picks="),
        (data - data.mean(axis=0), {}, "Three channels under their own average"),
        (data * [[1], [0], [1]], {}, "A2: flat"),
        (data * [[1], [np.nan], [1]], {}, "A2: NaN"),
        (smooth, {"fmax": 80}, "that the filters"),
        (data, {"conditions": ["go"]}, "Cut them into mne.Epochs"),
    ]:
        with pytest.raises(InputError, match=message):
            connectivity(as_raw(bad), **keywords)
    with pytest.raises(InputError, match="Give sfreq="):
        connectivity(data)


def test_a_bad_question_gets_a_remedy(sliding):
    for call, message in [
        (lambda: sliding.compare("go", "nogo"), "Unknown condition 'nogo'"),
        (lambda: sliding.compare("go", "half == 0"), "share 10 trials"),
        (lambda: sliding.compare("go", "stop", n_permutations=5), "at least 20"),
        (lambda: sliding.model("cue/go"), "Choose time="),
        (lambda: sliding.plot("spectra", links=("A1", "B1")), "must be a list"),
        (sliding.to_connectivity, "Choose condition="),
        (lambda: sliding.plot("circle", links=[("A1", "B1")]), "Leave out links="),
    ]:
        with pytest.raises(InputError, match=message):
            call()
