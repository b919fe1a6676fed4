"""Every call that takes results takes a list, a run or a path, and every figure takes `ax`."""

import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dcmstream
from dcmstream import InputError, fmri, plot, sparse
from dcmstream._registry.codec import encode
from tests.commands import run_command

FIGURES = {
    "network": (),
    "anatomy": (),
    "eeg": (),
    "episode": (),
    "matrix": (),
    "ranking": (),
    "drive": (),
    "parameters": ("A1",),
    "path": ("A1",),
    "pair": ("A1", "A2", 12.0),
}


@pytest.fixture(scope="module")
def forms(tmp_path_factory, compiled):
    folder = tmp_path_factory.mktemp("forms")
    raw, path = dcmstream.Seizure(3, 20, seed=1).to_raw(), folder / "a.run"
    results = dcmstream.analyse(raw, out=path, episodes={"onsets": [10]})
    with dcmstream.open_run(path) as run:
        (folder / "a.jsonl").write_bytes(b"".join(encode(m) + b"\n" for m in run.messages()))
        yield {"list": results, "run": run, "path": str(path), "lines": folder / "a.jsonl"}


def drawn(figure):
    """Return the numbers in a figure, without the cost of rendering it."""
    parts = [np.zeros(0)]
    for axes in figure.axes:
        parts += [line.get_xydata() for line in axes.lines if len(line.get_xdata()) > 2]
        parts += [np.ma.filled(image.get_array(), 0) for image in axes.images]
        parts += [bar.get_width() for bars in axes.containers for bar in bars]
        parts += [each.get_offsets() for each in axes.collections]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("form", ["run", "path", "lines"])
def test_every_form_gives_the_same_answers(forms, form):
    results, other = forms["list"], forms[form]
    text = str(dcmstream.summarise(other, baseline=(0, 10)))
    assert text == str(dcmstream.summarise(results, baseline=(0, 10)))
    assert "10 windows" in text
    assert dcmstream.latest_episodes(other) == results.episodes
    assert results.episodes[0].t_onset == 10
    assert dcmstream.compare_episodes([other]).channels == results.episodes[0].ranking()
    assert dcmstream.read_results(other) == results
    design = {"seizure": 5 * [0] + 5 * [1]}
    assert dcmstream.find_changes(other, design) == dcmstream.find_changes(results, design)


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_is_the_same_from_a_list_or_a_path_and_in_given_axes(forms, name):
    draw, arguments = getattr(plot, name), FIGURES[name]
    own = Figure()
    left, right = own.subplots(1, 2)
    assert draw(forms["path"], *arguments, ax=right) is own
    assert right.has_data()
    assert not left.has_data()
    assert all(axes.get_position().x0 > 0.5 for axes in own.axes if axes is not left)
    new = draw(forms["list"], *arguments)
    np.testing.assert_array_equal(drawn(own), drawn(new))


def test_a_pair_without_samples_shows_its_evidence(forms):
    (axes,) = plot.pair(list(forms["list"]), "A1", "A2", 12.0).axes
    assert [bar.get_width() for bar in axes.patches] == forms["list"][6].pairs.probability[0]
    assert "no samples" in axes.get_title()
    with pytest.raises(InputError, match="or a list of 7 for this figure, got 2"):
        plot.pair(forms["list"], "A1", "A2", 12.0, ax=Figure().subplots(2))


def test_whole_recordings_are_compared_in_any_form(forms):
    results, design = forms["list"], {"late": [0, 0, 1]}
    mixed = dcmstream.find_changes([forms["run"], forms["path"], results[5:]], design)
    assert mixed == dcmstream.find_changes([list(results), results, list(results)[5:]], design)


def test_episodes_are_added_to_a_list_as_to_a_run(forms, tmp_path):
    results, path = forms["list"].copy(), shutil.copy(forms["path"], tmp_path)
    with dcmstream.open_run(path) as run:
        (stored,), (held,) = (dcmstream.add_episodes(each, [12]) for each in (run, results))
    assert (held.episode, held.onset_score) == (stored.episode, stored.onset_score)
    assert [len(each.episodes) for each in (results, forms["list"], results[:4])] == [3, 2, 0]


def test_what_is_not_results_is_refused(recording):
    for wrong, says in [
        ("absent.run", "Cannot read absent.run"),
        (recording, "analysed first"),
        (dcmstream.Seizure(2, 2).to_raw(), "got RawArray"),
        ([1, 2], "got int"),
    ]:
        with pytest.raises(InputError, match=says):
            dcmstream.summarise(wrong)


def test_a_data_frame_names_the_regions_and_loses_its_clock():
    table = sparse.simulate(
        [[-1, 0, 0], [0.8, -1, 0], [0, 0, -1]], 600, tr=0.3, observation="direct"
    )
    frame = pd.DataFrame(table, columns=["V1", "V5", "SPC"]).assign(time=0.3 * np.arange(600))
    settings = {"tr": 0.3, "observation": "direct"}
    found = sparse.fit(frame, **settings)
    assert (found.names, found.links()) == (["V1", "V5", "SPC"], [(1, 0)])
    assert sparse.fit(frame, names=["V5", "V1"], **settings).links() == [(0, 1)]
    assert sparse.fit(frame.iloc[:, :2], names=["a", "b"], **settings).names == ["a", "b"]
    with pytest.raises(InputError, match="'side' does not hold only numbers"):
        sparse.fit(frame.assign(side="left"), **settings)
    with pytest.raises(InputError, match="does not rise evenly"):
        sparse.fit(frame.drop(index=7), **settings)
    with pytest.raises(InputError, match=r"'hop'. Give it as config=dcmstream.load_config\(hop=1"):
        sparse.fit(frame, hop=1)
    row = Figure().subplots(1, 2)
    sparse.plot(found, ax=row)
    assert row[1].images[0].get_array()[1, 0] == found.probability[1, 0]


def test_an_fmri_figure_fills_given_axes():
    rows = np.arange(1.0, 4)[:, None]
    result = fmri.Simulation(rows[:, 0], rows, 2 * rows, np.zeros((3, 1, 4)), 3 * rows)
    column = Figure().subplots(3)
    fmri.plot(result, ax=column)
    assert [axes.lines[0].get_ydata()[0] for axes in column] == [1, 2, 3]


def test_fit_knows_a_recording_from_a_table(tmp_path):
    (tmp_path / "x.set").write_bytes(bytes(64))
    with pytest.raises(InputError, match="not a recording that can be read"):
        run_command("fit", tmp_path / "x.set")
    with pytest.raises(InputError, match="use dcmstream replay"):
        run_command("fit", tmp_path / "x.set", "--engine", "sparse")
