"""Reviews, examined spans and spikes hold in every form that a run takes."""

import contextlib

import mne
import pytest
from msgspec.structs import replace

import dcmstream
from dcmstream import add_review
from dcmstream._core.messages.coverage import Coverage, Examined
from dcmstream._io.store.writer import RunWriter
from dcmstream._views.report_patient import patient_page
from tests.commands import cli
from tests.dashboard import made
from tests.patient.runs import at, night, recording, seizure, spikes, store


def test_spikes_in_a_marked_artefact_count_nowhere(tmp_path):
    path = night(tmp_path / "a.run", spikes(0, {"A1": 3}), spikes(60, {"B1": 50}))
    add_review(path, "artefact", start=70, stop=80)
    for source in (path, [path], dcmstream.read_results(path)):
        trends = dcmstream.read_interictal(source)
        assert (trends.spikes.sum(), trends.examined[:, 0].tolist()) == (3, [60, 0])
        assert dcmstream.summarise(source).interictal.startswith("3 spikes in 60 s")


def test_an_accepted_episode_with_no_rise_in_power_is_a_seizure_but_is_not_ranked(tmp_path):
    faint = seizure(2, "B1", recruited=at({}, None))
    alone = night(tmp_path / "a.run", faint)
    add_review(alone, "accept", episode=2)
    patient = dcmstream.summarise_patient(alone)
    assert patient.findings()["Seizures"].startswith("1 seizure in")
    assert (patient.ranked, patient.left_out) == ([], [])
    both = dcmstream.summarise_patient([alone, night(tmp_path / "b.run", seizure(1))])
    assert [each.name for each in both.ranked] == ["2.1"]
    assert "Not ranked, with no lasting rise in power: 1.2." in both.findings()["Seizures"]
    assert "not recorded" not in both.findings()["Where"]
    for each in (patient, both):
        assert "Not ranked" in patient_page(each, traces=False)


def test_an_added_episode_goes_when_withdrawn_even_if_it_was_retimed(tmp_path):
    path = store(tmp_path / "a.run", recording())
    added = add_review(path, "add", start=20, stop=40)
    add_review(path, "retime", episode=added.episode, stop=39)
    add_review(path, "withdraw", entry=added.number)
    assert [each.episode for each in dcmstream.latest_episodes(path)] == [1]


def test_an_episode_added_to_a_saved_copy_replaces_no_other(tmp_path):
    path = store(tmp_path / "a.run", recording())
    add_review(path, "add", start=20, stop=30)
    copy = tmp_path / "b.run"
    dcmstream.read_results(path).save(copy)
    add_review(copy, "add", start=31, stop=40)
    dcmstream.add_episodes(copy, [24])
    add_review(copy, "add", start=21, stop=40)
    onsets = [each.t_onset for each in dcmstream.latest_episodes(copy)]
    assert onsets == [20, 21, 23, 24, 31]


def test_annotations_for_mne_tell_what_was_not_examined_or_not_recorded(tmp_path):
    path = night(tmp_path / "a.run", seizure(1, onset_seen=False), spikes(900, {}))
    cli("export", path, "--annotations", tmp_path / "a.txt")
    notes = mne.read_annotations(tmp_path / "a.txt")
    assert {"episode 1: A1 is involved", "not examined: no record"} <= set(notes.description)
    assert (notes.onset[-1], notes.duration[-1]) == (900, 60)


@pytest.mark.parametrize(
    "settings", [{"store": {"max_mb": 0.15}}, {"episodes": {"keep": "episodes"}}]
)
def test_a_run_that_gives_up_results_still_tells_what_was_examined(tmp_path, settings):
    path = tmp_path / "a.run"
    config = dcmstream.load_config(made.CONFIG, **settings)
    with contextlib.closing(RunWriter(path, config, "a", None)) as writer:
        writer._database.execute("PRAGMA synchronous = OFF")
        sender = made.Sender(writer, "a")
        sender.send(made.status())
        for t in range(0, 900, 30):
            sender.send(Coverage(t_start=t, t_end=t + 30, state="watching"))
            sender.send(*(made.network(t + k) for k in range(2, 30, 2)))
            if t == 60:
                add_review(path, "artefact", start=1, stop=2)
    with dcmstream.open_run(path) as run:
        whole = [result.t_start for result in run.messages("network")]
        assert len(whole) < 420
        assert Examined(run.messages("coverage")).spans() == [(0, 900)]
        assert len(run.reviews()) == 1
    assert "store" in settings or whole[:3] == [2, 122, 242]
    assert "store" in settings or f"{420 - len(whole)} windows left out" in str(
        dcmstream.summarise(path)
    )


def test_json_lines_end_an_episode_that_a_crash_cut_off(tmp_path):
    episode = replace(seizure(1), t_end=None, ended=None, t_latest=110.0)
    path = night(tmp_path / "a.run", episode)
    cli("export", path, "--jsonl", lines := tmp_path / "a.jsonl")
    assert [each.ended for each in dcmstream.latest_episodes(lines)] == ["cut off"]


def test_marked_windows_leave_a_list_of_runs_and_results_say_that_they_hold_them(tmp_path, caplog):
    path = store(tmp_path / "a.run", recording())
    add_review(path, "artefact", start=21, stop=25)
    assert dcmstream.summarise([path]).epochs["whole run"].n_counted == 27
    dcmstream.read_results(path)
    assert "marked as artefact" in caplog.text
