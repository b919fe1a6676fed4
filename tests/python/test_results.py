"""`Results` acts as MNE's containers do, and stays itself."""

import numpy as np
import pytest

import dcmstream
import dcmstream.plot
from dcmstream import InputError, Results
from dcmstream._registry.codec import encode
from tests.support import driven_raw


@pytest.fixture(scope="module")
def whole():
    return dcmstream.analyse(driven_raw(), engine="network", episodes={"onsets": [6]})


def test_arrays_follow_the_times_and_the_names(whole):
    assert whole.times.tolist() == [1, 3, 5, 7, 9]
    labelled = whole.to_xarray()
    for name in labelled:
        np.testing.assert_array_equal(whole.get_data(name), labelled[name])
    assert whole.get_data("arrow", ["A2", "A1"]).tolist() == 5 * [[[False, True], [False, False]]]
    assert whole.get_data("drive", "A1").shape == (5, 1)
    with pytest.raises(InputError, match="Did you mean 'probability'"):
        whole.get_data("probabilty")
    with pytest.raises(InputError, match="Z9"):
        whole.get_data(picks=["Z9"])


def test_crop_keeps_whole_windows_and_what_bears_on_them(whole):
    part = whole.copy()
    assert part.crop(1, 4.5) is part
    assert (part.times.tolist(), len(whole), len(whole.episodes)) == ([3], 5, 1)
    assert len(whole.copy().crop(tmin=6).episodes) == 1
    with pytest.raises(InputError, match="No whole window"):
        part.crop(2.5, 3.5)
    assert len(part) == 1


def test_slices_and_sums_are_results_with_their_episodes(whole):
    grown = whole[:1]
    grown += whole[1:]
    for joined in (whole[:3] + whole[3:], list(whole[:3]) + whole[3:], [] + whole, grown):  # noqa: RUF005
        assert type(joined) is Results
        assert (joined, joined.episodes, joined.config) == (whole, whole.episodes, whole.config)
    assert str(dcmstream.summarise(whole[:3] + whole[3:])) == str(dcmstream.summarise(whole))
    with pytest.raises(TypeError):
        whole + 1


def test_plot_names_a_figure(whole):
    assert "1 standing link" in whole.plot().axes[0].get_title()
    assert whole.plot("matrix", start=2).axes[0].images
    with pytest.raises(InputError, match="Did you mean 'matrix'"):
        whole.plot("matrx")


@pytest.mark.parametrize("name", ["a.run", "a.jsonl"])
def test_what_is_saved_reads_back_and_replaces_nothing_unasked(whole, tmp_path, name):
    whole.save(path := tmp_path / name)
    with pytest.raises(InputError, match="overwrite=True"):
        whole[:1].save(path)
    back = dcmstream.read_results(path)
    assert list(map(encode, back._messages())) == list(map(encode, whole._messages()))
    assert back.config == whole.config
    whole[:1].save(path, overwrite=True)
    assert len(dcmstream.read_results(path)) == 1
    assert list(tmp_path.iterdir()) == [path]


def test_two_recordings_are_not_saved_as_one_run(whole, tmp_path):
    other = dcmstream.analyse(driven_raw(2), engine="network")
    with pytest.raises(InputError, match="these results are of 2"):
        (whole + other).save(tmp_path / "a.run")
    assert not list(tmp_path.iterdir())


def test_a_sum_counts_every_window_once_whatever_its_order_or_run(whole):
    def counted(results):
        network = dcmstream.summarise(results).epochs["whole run"].network
        return network.n_windows, network.t_start, network.t_end

    for joined in (whole[3:] + whole[:3], whole[::2] + whole[1::2], list(whole)[::-1], 2 * whole):
        assert counted(joined) == (5, 0, 10)
    other = dcmstream.analyse(driven_raw(4), engine="network")
    assert counted(whole + other) == counted(other + whole) == (7, 0, 10)
    assert dcmstream.plot._network(whole + other, 0, 10).n_windows == 7


def test_a_slice_counts_no_spikes_from_beyond_it():
    raw = dcmstream.Seizure(n_channels=3, duration=24).to_raw()
    before = dcmstream.analyse(raw, engine="network").crop(0, 8)
    assert not dcmstream.read_interictal(before).examined.any()
    quiet = dcmstream.analyse(raw, engine="network", tmax=9)
    assert dcmstream.read_interictal(quiet[:]).examined.all()


def test_picks_are_also_numbers_and_mistakes_are_named(whole):
    last = whole.get_data("drive")[:, 3:]
    for picks in (3, [-1], slice(3, None), np.arange(4) == 3, np.array(whole.ch_names[3:], object)):
        np.testing.assert_array_equal(whole.get_data("drive", picks), last)
    with pytest.raises(InputError, match="numbers from 0 to 3"):
        whole.get_data(picks=[4])
    with pytest.raises(InputError, match="picks="):
        whole.get_data(["A1"])
    with pytest.raises(InputError, match="tmin must be a number"):
        whole.copy().crop(np.nan)


def test_reviews_are_not_overwritten(whole, tmp_path):
    whole.save(path := tmp_path / "a.run")
    dcmstream.add_review(path, "artefact", start=0, stop=2)
    with pytest.raises(InputError, match="holds reviews"):
        dcmstream.read_results(path).save(path, overwrite=True)
    with pytest.raises(InputError, match="empty"):
        whole[:0].save(tmp_path / "b.run")
