"""`analyse` with MNE's objects, and the list that it returns."""

import csv
import itertools
import logging
import pickle

import mne
import numpy as np
import pytest

import dcmstream
from dcmstream import InputError
from dcmstream._registry.loading import default_workers
from tests.commands import run_command
from tests.support import as_raw, background, driven_raw

pytestmark = pytest.mark.usefixtures("compiled")
BRAIN = ["A1", "A2", "B1", "B2"]


@pytest.fixture(scope="module")
def raw():
    return driven_raw(8, 256.0)


@pytest.fixture(scope="module")
def stored(raw, tmp_path_factory, compiled):
    path = tmp_path_factory.mktemp("runs") / "a.run"
    return dcmstream.analyse(raw, out=path), path


def evidence(results):
    return [result.pairs.log_evidence for result in results]


def test_epochs_that_tile_a_recording_give_its_results(raw, stored):
    epochs = mne.make_fixed_length_epochs(raw, 4.0, verbose="error")
    results = dcmstream.analyse(epochs)
    assert evidence(results) == evidence(stored[0])
    assert not epochs.preload
    assert results.to_xarray().epoch.values.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(("sfreq", "hop", "n_windows"), [(256, 2, 1), (250.3, 0.7, 2)])
def test_a_window_holds_the_samples_of_one_epoch_from_tmin(sfreq, hop, n_windows, caplog):
    raw = as_raw(background(np.random.default_rng(0), 2, 12, sfreq), sfreq)
    events = np.array([[500, 0, 1], [900, 0, 2], [2000, 0, 1]])
    epochs = mne.Epochs(raw, events, {"go": 1, "stop": 2}, -1, 3, None, verbose="error")
    results = dcmstream.analyse(epochs, tmin=-0.5, tmax=2.6, hop=hop)
    assert "overlap" in caplog.text
    table = results.to_data_frame()
    assert list(table.condition) == np.repeat(["go", "stop", "go"], n_windows).tolist()
    np.testing.assert_allclose(
        table.epoch_time, 3 * [*(hop * np.arange(n_windows) - 0.5)], atol=0.003
    )
    signals = [message for message in results._messages() if message.type == "signal"]
    for event, signal in zip(events[:, 0], signals[::n_windows], strict=True):
        first = event - round(0.5 * sfreq)
        alone = as_raw(raw.get_data()[:, first : first + 600], sfreq)
        assert signal.samples == dcmstream.analyse(alone, types="signal")[0].samples


@pytest.mark.parametrize(
    ("picks", "channels"),
    [
        (["b2", "A1"], ["B2", "A1"]),
        ([0, -3], ["A1", "B1"]),
        (slice(1, 3), ["A2", "B1"]),
        (np.arange(2), ["A1", "A2"]),
        ("seeg", ["A1", "A2"]),  # neither the bad channel nor the ECG
        (["seeg", "ecog"], ["A1", "A2", "B2"]),
        (np.arange(5) < 2, ["A1", "A2"]),
        ("data", ["A1", "A2", "B2"]),
    ],
)
def test_picks_are_those_of_mne(raw, picks, channels):
    raw = raw.copy().set_channel_types({"B2": "ecog"})
    raw.info["bads"] = ["B1"]
    assert dcmstream.analyse(raw, picks=picks, tmax=2).ch_names == channels


def test_tmin_and_tmax_count_from_the_first_sample(raw, stored):
    cropped = dcmstream.analyse(raw.copy().crop(2), tmin=2, tmax=4)
    assert [(result.t_start, result.t_end) for result in cropped] == [(2, 4)]
    assert cropped[0].pairs.verdict == stored[0][2].pairs.verdict


@pytest.mark.parametrize(
    ("keywords", "says"),
    [
        ({"picks": "eeg"}, r"types among \['seeg'\]"),
        ({"picks": [0, 9]}, "numbers from 0 to 4"),
        ({"picks": []}, "chooses no channels"),
        ({"picks": ["A1", "A3"]}, "no channel 'A3'"),
        ({"picks": BRAIN, "channels": BRAIN}, "only one"),
        ({"tmin": 2, "start": 2}, "only once"),
        ({"tmax": "4"}, "number of seconds"),
        ({"order": 4}, r'Give it as spectral=\{"order": 4\}'),
        ({"n_jobs": 2, "workers": 2}, "n_jobs is another name for workers"),
        ({"fmin": 4, "spectral": {"fmin": 2}}, "fmin is another name for spectral.fmin"),
        ({"fmax": 40, "engine": "erp"}, "takes no fmin or fmax"),
        ({"verbose": "loud"}, "verbose cannot be 'loud'"),
    ],
)
def test_mistakes_are_explained_and_leave_no_run(raw, tmp_path, keywords, says):
    with pytest.raises(InputError, match=says):
        dcmstream.analyse(raw, out=tmp_path / "a.run", **keywords)
    assert not list(tmp_path.iterdir())


def test_the_words_of_mne_are_obeyed(raw, tmp_path):
    (tmp_path / "a.toml").write_text("fmin = 3\nn_jobs = 7\n[spectral]\norder = 10")
    results = dcmstream.analyse(
        raw, tmp_path / "a.toml", tmax=2, reference="average", fmax=45, n_jobs=-1
    )
    config = results.config
    assert (config.montage, config.spectral.order, results[0].band) == ("average", 10, (3, 45))
    assert config.workers == default_workers()


@pytest.mark.parametrize(("verbose", "heard"), [(None, True), (True, True), ("error", False)])
def test_verbose_sets_the_level_of_logging_for_the_call(raw, caplog, verbose, heard):
    dcmstream.analyse(raw, engine="network", tmax=2, episodes={"onsets": [8]}, verbose=verbose)
    assert ("No episode starts" in caplog.text) == heard
    assert logging.getLogger("dcmstream").level == logging.NOTSET


def test_short_epochs_are_sent_to_the_evoked_method(raw):
    with pytest.raises(InputError, match=r"0\.5 s.*erp\.fit"):
        dcmstream.analyse(mne.make_fixed_length_epochs(raw, 0.5, verbose="error"))


def test_out_is_a_finished_run_that_is_never_overwritten(raw, stored):
    results, path = stored
    with dcmstream.open_run(path) as run:
        assert run.finished
        assert list(run.messages("window")) == results
    with pytest.raises(InputError, match="exists already"):
        dcmstream.analyse(raw, out=path)
    assert dcmstream.read_results(path) == results
    dcmstream.analyse(raw, tmax=2, out=path.parent, exclude="bads")
    assert len(dcmstream.read_results(path.with_name("raw.run"))) == 1


def test_an_interrupted_analysis_is_taken_up(raw, stored, tmp_path):
    coming = dcmstream.iter_results(raw, out=tmp_path / "a.run")
    begun = list(itertools.islice(coming, 2))
    coming.close()
    results = dcmstream.analyse(raw, out=tmp_path / "a.run")
    assert results[:2] == begun  # with their own wall times, so not fitted again
    assert evidence(results) == evidence(stored[0])
    assert dcmstream.read_results(tmp_path / "a.run") == results


def test_progress_goes_to_standard_error(raw, capsys):
    dcmstream.analyse(raw, tmin=4, progress=True)
    out, error = capsys.readouterr()
    assert (out, "Analysing 100%" in error, "4 of 4 s" in error) == ("", True, True)
    dcmstream.analyse(raw, tmin=6, progress=False)
    assert capsys.readouterr() == ("", "")


def test_the_list_describes_itself_briefly(raw, stored):
    results = pickle.loads(pickle.dumps(stored[0]))
    assert isinstance(results, list)
    assert repr(results) == "<Results | 4 windows, 0 to 8 s, 4 channels, ldcm>"
    assert repr(results[1:2]) == "<Results | 1 window, 2 to 4 s, 4 channels, ldcm>"
    assert repr(results[:0]) == "<Results | empty>"
    hostile = raw.copy().rename_channels({"A1": "<script>"})
    assert "&lt;script&gt;, A2" in dcmstream.analyse(hostile, tmax=2)._repr_html_()


def test_every_export_has_the_link_from_a1_to_a2(stored):
    results = stored[0]
    arrays, truth = results.to_xarray(), np.zeros((4, 4), bool)
    truth[1, 0] = True
    assert arrays.probability.dims == ("time", "target", "source")
    assert arrays.time.values.tolist() == [1, 3, 5, 7]
    assert (arrays.arrow == truth).all()
    assert arrays.probability.sel(source="A1", target="A2").min() > 0.95
    assert arrays.drive.mean("time").idxmax().item() == "A1"
    links = results.to_data_frame("links")
    assert len(links) == 4 * 12
    assert links[links.arrow][["source", "target"]].values.tolist() == 4 * [["A1", "A2"]]
    channels = results.to_data_frame("channels")
    assert list(channels.drive) == [value for result in results for value in result.drive]
    assert channels.excitation[1] == results[0].populations.value[1][0]
    dense = results.to_connectivity().get_data("dense")
    np.testing.assert_array_equal(dense, arrays.probability.transpose("source", "target", "time"))


def test_the_table_of_pairs_is_that_of_export(stored, tmp_path):
    results, path = stored
    run_command("export", path, "--csv", tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    table = results.to_data_frame()
    assert list(table.columns) == list(rows[0])
    assert list(table.verdict) == [row["verdict"] for row in rows]
    assert list(table.direct_a_to_b) == [float(row["direct_a_to_b"]) for row in rows]
