import mne
import numpy as np
import pytest

import dcmstream
from dcmstream._io.recording import Recording, read_events
from dcmstream._methods.pairs.tracking import CarriedState, inform, widen
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.jobs import Job
from tests.support import as_raw, driven_raw, gain_ramp

pytestmark = pytest.mark.usefixtures("compiled")


def test_a_ramp_of_inhibition_is_followed_better_than_by_single_windows():
    data, truth = gain_ramp((5, 3, 8), (5, 3, 25), n_channels=4, seconds=80, seed=7)
    settings = {
        "pairs": [("A1", "A2"), ("A3", "A4")],
        "tracking": {"parameters": ["fast_inhibition"]},
    }
    alone, tracked = (
        dcmstream.analyse(as_raw(data), track=track, **settings) for track in (False, True)
    )
    before, after = (
        np.array([r.populations.value for r in each])[:, :, 2].T for each in (alone, tracked)
    )
    assert np.median([np.corrcoef(gain, truth[:, 2])[0, 1] for gain in after]) > 0.9
    assert np.mean(np.log(after / truth[:, 2]) ** 2) < np.mean(np.log(before / truth[:, 2]) ** 2)
    assert [r.pairs for r in tracked] == [r.pairs for r in alone]


@pytest.mark.parametrize(
    ("first", "last", "index"),
    [((3, 3, 20), (5.5, 3, 20), 0), ((5, 25, 20), (5, 3, 20), 1), ((5, 3, 8), (5, 3, 25), 2)],
)
def test_each_gain_is_followed_without_being_named(first, last, index):
    data, truth = gain_ramp(first, last, n_channels=2, seconds=80, seed=8)
    alone, tracked = (
        np.array([r.populations.value for r in dcmstream.analyse(as_raw(data), track=track)]).T[
            index
        ]
        for track in (False, True)
    )
    assert min(np.corrcoef(gain, truth[:, index])[0, 1] for gain in tracked) > 0.9
    assert np.mean(np.log(tracked / truth[:, index]) ** 2) < np.mean(
        np.log(alone / truth[:, index]) ** 2
    )


def test_informing_adds_precisions():
    rng = np.random.default_rng(0)
    covariance, precision = np.cov(rng.normal(size=(4, 9))), np.cov(rng.normal(size=(2, 9)))
    mean, shift = rng.normal(size=4), rng.normal(size=2)
    expected = np.linalg.inv(np.linalg.inv(covariance) + np.pad(precision, (0, 2)))
    centre = expected @ (np.linalg.solve(covariance, mean) + np.pad(shift, (0, 2)))
    np.testing.assert_allclose(
        np.vstack(inform(mean, covariance, precision, shift)), np.vstack([centre, expected])
    )


def test_an_abrupt_change_is_the_greatest_surprise():
    raw = dcmstream.Seizure(n_channels=2, duration=14, onset=10).to_raw()
    surprise = np.array([r.populations.surprise for r in dcmstream.analyse(raw, track=True)])
    assert surprise[:, raw.ch_names.index(dcmstream.Seizure(2).focus)].argmax() == 5


def test_beliefs_start_afresh_after_a_gap_and_skip_overlapping_windows():
    whole = dcmstream.analyse(driven_raw(), track=True)
    spliced = dcmstream.analyse(
        driven_raw().set_annotations(mne.Annotations([6], [0], ["splice"])), track=True
    )
    fresh = dcmstream.analyse(driven_raw(), track=True, start=6)
    assert [r.populations for r in spliced] == [r.populations for r in whole[:3] + fresh]
    assert whole[3].populations != fresh[0].populations
    assert [r.populations for r in dcmstream.analyse(driven_raw(), track=True, hop=1)[::2]] == [
        r.populations for r in whole
    ]


def test_a_dropped_window_does_not_hold_up_the_next():
    analysis = Analysis(dcmstream.load_config(track=True), "bed")
    jobs = [
        item
        for item in analysis.cut(read_events(Recording(driven_raw(), "bed")))
        if isinstance(item, Job)
    ]
    analysis.drop(jobs[1], "behind")
    analysis.fit(jobs[0], map)
    carried = analysis.fit(jobs[2], map)[-1].populations
    assert carried != dcmstream.analyse(driven_raw(), track=True, start=4)[0].populations


def test_widening_is_a_random_walk_at_first_and_forgets_in_the_end():
    belief, rate, reach = (np.ones(2), 0.01 * np.eye(2)), np.full(2, 1e-3), np.ones(2)
    np.testing.assert_allclose(widen(*belief, 2, rate, reach)[1], 0.012 * np.eye(2), rtol=0.01)
    np.testing.assert_allclose(
        np.vstack(widen(*belief, 1e6, rate, reach)), [[0, 0], [1, 0], [0, 1]], atol=1e-9
    )


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"engine": "waveform"}, "Tracking needs"),
        ({"tracking": {"parameters": ["tempi"]}}, "'tempo'"),
    ],
)
def test_what_cannot_be_tracked_is_refused(settings, says):
    with pytest.raises(dcmstream.InputError, match=says):
        dcmstream.analyse(driven_raw(), track=True, **settings)


def test_a_thousand_dropped_windows_do_not_break_the_chain():
    first = last = CarriedState(None)
    for _ in range(1000):
        (last := CarriedState(last)).pass_on()
    first.give({"A1": []})
    assert CarriedState(last).take() == {"A1": []}
