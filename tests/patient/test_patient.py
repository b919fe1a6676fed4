"""One patient's runs as one result, which declines to say what it cannot know."""

import html
import re
import shutil

import pytest
from msgspec.structs import replace

import dcmstream
from dcmstream import InputError, add_review, summarise_patient
from dcmstream._results import sampling
from dcmstream._views.stored import StoredBoard
from dcmstream._views.windows import trend
from tests.commands import cli
from tests.dashboard import made
from tests.patient.runs import NAMES, at, night, seizure, spikes, store


def test_noise_and_rejected_episodes_do_not_move_the_ranking(tmp_path):
    noise = [seizure(k, "B1", recruited=at({}, None)) for k in (2, 3)]
    run = night(tmp_path / "a.run", seizure(1), *noise, seizure(4, "B1"), seizure(5, "B1"))
    add_review(run, "reject", episode=4)
    add_review(run, "artefact", start=495, stop=510)
    patient = summarise_patient(run)
    assert [each.name for each in patient.seizures] == ["1"]
    assert "Likeliest onset: A1 and A2. One seizure cannot" in patient.findings()["Where"]
    assert "4 (rejected) and 5 (begins in a marked artefact)" in patient.findings()["Seizures"]
    assert dcmstream.compare_episodes(run).channels[0] == "A1"


def test_involvement_is_neither_called_onset_nor_mixed_with_it(tmp_path):
    unseen = night(tmp_path / "a.run", *(seizure(k, "B1", onset_seen=False) for k in (1, 2)))
    where = summarise_patient(unseen).findings()["Where"]
    assert "cannot say where" in where
    assert "Most involved: B1" in where
    assert "Likeliest" not in where
    both = summarise_patient([unseen, night(tmp_path / "b.run", seizure(1))])
    assert (len(both.seizures), both.contacts.leaders("onset_score")) == (3, ["A1", "A2"])
    assert "The onset of 1.1 and 1.2 was not recorded" in both.findings()["Where"]


def test_two_kinds_of_seizure_get_a_ranking_each_and_only_repeated_links_recur(tmp_path):
    episodes = seizure(1), seizure(2, "B1", ("B1", "B2")), seizure(3)
    patient = summarise_patient(night(tmp_path / "a.run", *episodes))
    assert (patient.groups, patient.links) == ([[0, 2], [1]], [("A1", "A2", 2, 0)])
    assert "in 1 and 3: A1 and A2. Likeliest onset in 2: B1" in patient.findings()["Where"]


def test_noise_on_channels_that_never_joined_does_not_part_like_seizures(tmp_path):
    noise = [at({"A1": 2, name: 1.9, other: -2}) for name, other in (("B1", "B2"), ("B2", "B1"))]
    episodes = [seizure(k, onset_score=score) for k, score in enumerate(noise, 1)]
    assert summarise_patient(night(tmp_path / "a.run", *episodes)).groups == [[0, 1]]


def test_what_drive_adds_to_power_is_put_to_its_control(tmp_path):
    drive = at({"A1": 3, "B3": 2, "B4": 2})
    episode = seizure(1, drive=drive, drive_reversed=at({"B4": 1.8}))
    text = summarise_patient(night(tmp_path / "a.run", episode)).findings()["Network against power"]
    assert re.search("adds 2 channels.*half or more in reversed time: B3.*not direction: B4", text)
    level = replace(episode, local_change=at({"A1": 2, "A2": 2, "A3": 2, "B3": 1.9, "B4": 1.9}))
    assert "no channel that power" in str(summarise_patient(night(tmp_path / "b.run", level)))


def test_spike_rates_pool_runs_without_seizures_or_artefacts(tmp_path):
    counts = {0: 6, 60: 500, 120: 500, 180: 6}
    first = night(
        tmp_path / "a.run",
        seizure(1, t_latest=120.0),
        *(spikes(t, {"B5": n}) for t, n in counts.items()),
    )
    add_review(first, "artefact", start=130, stop=140)
    second = night(tmp_path / "b.run", spikes(0, {"B5": 12}))
    table = summarise_patient([first, second]).to_data_frame()
    assert table.spike_rate["B5"] == pytest.approx(8)


def test_a_copy_counts_once_and_another_implant_is_refused(tmp_path):
    run = night(tmp_path / "a.run", seizure(1))
    patient = summarise_patient([run, shutil.copy(run, tmp_path / "copy.run")])
    assert len(patient.seizures) == 1
    assert "copy.run is left out" in patient.findings()["Seizures"]
    other = store(tmp_path / "b.run", [made.status(channels=["C1", "C2", "A1"])])
    with pytest.raises(InputError, match="different patients"):
        summarise_patient([run, other])


def test_the_report_of_several_runs_tells_what_python_does(tmp_path):
    runs = [night(tmp_path / f"{k}.run", seizure(1), spikes(0, {"B5": 9})) for k in "ab"]
    add_review(runs[0], "zone", text="A1..2", reviewer=made.MARKUP)
    page = tmp_path / "patient.html"
    cli("report", *runs, "--html", page)
    text = page.read_text(encoding="utf-8")
    findings = summarise_patient(runs).findings()
    assert "It has 2 of the 12 channels" in findings["Your onset zone"]
    assert [said for said in findings.values() if html.escape(said) not in text] == []
    assert "low in spike rate" in text
    assert made.MARKUP not in text
    refused = cli("report", *runs, "--html", tmp_path / "b.html", "--baseline", "0:9", status=2)
    assert "belong to one run" in refused.stderr
    assert not (tmp_path / "b.html").exists()


def test_a_long_run_is_sampled_and_says_so_but_a_short_span_of_it_is_whole(tmp_path, monkeypatch):
    for name in ("_READ_WHOLE", "_FEWEST_WINDOWS", "_MOST_DRIVES"):
        monkeypatch.setattr(sampling, name, 10)
    monkeypatch.setattr(sampling, "_MOST_PAIRS", 0)
    links = {t: [("B1", "A2") if 20 <= t < 30 else ("A1", "B1")] for t in range(0, 200, 2)}
    windows = [made.network(t, link, channels=NAMES) for t, link in links.items()]
    path = store(tmp_path / "a.run", [made.status(channels=NAMES), *windows])
    summary = dcmstream.summarise(path, epochs={"brief": (20, 30)})
    assert summary.sampled == {"whole run": (10, 100)}
    assert "whole run: 0 to 200 s, an even sample of 10 of its 100 windows" in str(summary)
    assert (summary.ranking()[0].channel, summary.ranking("brief")[0].channel) == ("A1", "B1")
    assert [each.n_counted for each in summary.epochs.values()] == [10, 5]
    assert str(dcmstream.summarise(path, exact=True)) == str(dcmstream.summarise(windows))
    with dcmstream.open_run(path) as run:
        board = StoredBoard(run, "a.run")
        whole = trend(board, 0, 200)
        part = trend(board, 20, 30)
    assert (whole["sampled"], part["sampled"]) == (True, False)
    assert [*whole["t_start"], 200] == [0, *whole["t_end"]]
    assert part["drive"][:, NAMES.index("B1")].tolist() == 5 * [0.02]
