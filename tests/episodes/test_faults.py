"""Whatever befalls the stream, a seizure is raised, or the run says that it did not look."""

import time

import numpy as np
import pytest

import dcmstream
from dcmstream._core.events import Block, Gap, StreamInfo
from dcmstream._core.messages.coverage import WATCHING
from dcmstream._io.files import open_recording
from dcmstream._io.recording import Recording
from dcmstream._preprocessing.bridging import bridge
from dcmstream._stages.episodes.checkpoint import Checkpoint
from dcmstream._stages.episodes.detector import Learnt, Sight
from dcmstream._stages.episodes.ledger import Ledger
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.jobs import Job
from tests.episodes.faults import CHANNELS, CRASH, LOSS, SAMPLE, Fault, mixed, plant, samples, watch
from tests.episodes.seizures import add_seizure, detected
from tests.support import as_raw, background, shared


def ward(seconds, *seizures):
    rng = np.random.default_rng(0)
    data = background(rng, 9, seconds)
    for span in seizures:
        plant(rng, data, *span)
    return data


def spans(outcome):
    return [episode.span for episode in outcome.episodes]


def reasons(outcome, start, stop):
    return {why for first, last, why in outcome.examined.lapses() if first < stop and start < last}


def test_lost_samples_are_bridged_without_a_click():
    t = np.arange(512) / 256
    data = ward(2)[:2] + 50 * np.sin(2 * np.pi * 50 * t)
    lost = np.isin(np.arange(512), [0, 100, 101, 102, 511])
    assert abs(bridge(np.where(lost, 0, data), lost) - data).max() < 2
    assert bridge(data, np.arange(512) % 12 == 0) is None


def test_a_sample_lost_every_second_and_a_half_costs_the_detector_nothing():
    losses = [Fault(time, SAMPLE) for time in np.arange(10, 60, 1.5)]
    outcome = watch(ward(60, (25, 45)), losses)
    np.testing.assert_allclose(spans(outcome), [(25, 45)], atol=1.5)
    assert reasons(outcome, 5, 55) == set()


@pytest.mark.parametrize(
    ("longest", "reason", "bridged"), [(0.02, LOSS, [1, 0]), (0, LOSS, [0]), (0.02, "BAD", [0])]
)
def test_a_window_is_bridged_only_as_the_setting_allows(longest, reason, bridged):
    data = ward(4)[:2]
    events = (
        StreamInfo("bed", 256.0, ("A1", "A2"), ("seeg", "seeg")),
        Block(0.0, data[:, :256]),
        Gap(1.0, 1 + SAMPLE, reason),
        Block(1 + SAMPLE, data[:, 257:]),
    )
    analysis = Analysis(dcmstream.load_config(artefacts={"bridge": longest}), "bed")
    jobs = [item for item in analysis.cut(events) if isinstance(item, Job)]
    stand_in = [job._replace(work=lambda _, job=job: [analysis.drop(job, "")]) for job in jobs]
    assert [analysis.fit(job, map)[0].bridged for job in stand_in] == bridged


def test_a_stream_too_broken_to_judge_is_not_examined():
    outcome = watch(ward(80, (35, 55)), [Fault(time, 0.3) for time in np.arange(20, 70, 2.1)])
    assert outcome.fate(35, 55) == "not examined"


def test_what_has_stirred_ever_since_a_break_is_not_examined():
    """It may be the tail of a seizure that the slowest rule would have raised."""
    ledger = Ledger()
    told = ledger.skip(0, 8)
    for now in np.arange(9, 60, 0.5):
        told += ledger.see(now, Sight(WATCHING, now > 18, doubtful=now < 30, raised=False))
    watched = [each.t_start for each in told + ledger.end() if each.state == WATCHING]
    assert min(watched) == pytest.approx(30, abs=1)


@pytest.mark.parametrize("gain", [2, 30, 0.5])
def test_a_change_of_gain_is_no_seizure_and_hides_none(gain):
    data = ward(150, (115, 135))
    data[samples(40)] *= gain
    outcome = watch(data)
    np.testing.assert_allclose(spans(outcome), [(115, 135)], atol=1.5)
    assert reasons(outcome, 40, 60) == {"gain changed" if gain > 1 else "low signal"}


def test_status_epilepticus_is_followed_to_its_end_and_never_learnt():
    data = ward(720)
    for span in ((30, 650), (680, 705)):
        plant(np.random.default_rng(1), data, *span)
    outcome = watch(data)
    np.testing.assert_allclose(spans(outcome), [(30, 650), (680, 705)], atol=2)
    assert [(e.prolonged, e.ended) for e in outcome.episodes] == [(True, "quiet"), (False, "quiet")]
    assert reasons(outcome, 340, 650) == {"prolonged episode"}


@pytest.mark.parametrize("kind", [CHANNELS, CRASH])
def test_a_seizure_is_ended_and_raised_again_across_a_break(kind, tmp_path):
    before, after = watch(ward(90, (30, 75)), [Fault(45, 5, kind)], tmp_path).episodes
    assert (before.ended, before.onset_seen) == ("cut off", True)
    assert (50 <= after.t_onset <= 51, after.onset_seen, after.ended) == (True, False, "quiet")
    assert len(after.channels) == 8 + (kind == CHANNELS)
    assert "or earlier" in after.describe()


def test_a_baseline_is_not_taken_from_long_ago_another_montage_or_a_damaged_file(
    tmp_path, monkeypatch, caplog
):
    checkpoint = Checkpoint(tmp_path, "bed/3", "average")
    checkpoint.save(Learnt(("A1",), np.ones((600, 1, 8))), [])
    assert checkpoint.load()[0].values.shape == (600, 1, 8)
    assert Checkpoint(tmp_path, "bed/4", "average").load() == (None, [])
    assert Checkpoint(tmp_path, "bed/3", "as-recorded").load() == (None, [])
    later = time.time() + 601
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: later)
        assert checkpoint.load() == (None, [])
    next(tmp_path.iterdir()).write_bytes(b"half")
    assert checkpoint.load() == (None, [])
    assert "learns anew" in caplog.text
    nowhere = Checkpoint(tmp_path / "gone", "bed", "average")
    for _ in range(2):
        nowhere.save(Learnt(("A1",), np.ones((6, 1, 8))), [])
    assert caplog.text.count("Cannot write") == 1


@pytest.mark.parametrize("real", [False, True])
def test_the_onset_hardly_depends_on_where_a_replay_starts(real):
    if real:
        recording = open_recording(shared("data/scalp/scalp_wang2018_raw.fif"), [])
        span = 100, 200
    else:
        data = add_seizure(np.random.default_rng(1), ward(70), "slow build-up", 50)[0]
        recording = Recording(as_raw(data), "bed")
        span = 0, 70
    starts = span[0] + np.array([0, 0.25, 0.6, 7.1])
    onsets = [detected(recording, start, span[1])[0].t_onset for start in starts]
    assert np.ptp(onsets) <= 1


def test_an_added_episode_takes_no_baseline_from_a_seizure():
    raw = as_raw(ward(120, (70, 100)))
    for detect in (True, False):
        *_, added = detected(raw, episodes={"onsets": [115], "detect": detect})
        assert (added.source, added.baseline[1] <= 70.5) == ("user", True)


def test_through_mixed_faults_every_seizure_is_raised_or_not_examined(tmp_path, record_property):
    rng = np.random.default_rng(1)
    data = background(rng, 9, 3600)
    seizures, faults = mixed(rng, data)
    outcome = watch(data, faults, tmp_path)
    fates = [outcome.fate(*span) for span in seizures]
    share = outcome.share_unexamined()
    record_property("share of time not examined", share)
    assert "missed" not in fates
    assert outcome.false_alarms(seizures) == []
    assert (fates.count("raised") > 0.6 * len(fates), share < 0.3) == (True, True), share
