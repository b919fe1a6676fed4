"""Reviews are stored beside the original, and reach every reader and export."""

import contextlib
import csv
import datetime
import json
import shutil
import time
import urllib.error
import urllib.request

import edfio
import mne
import numpy as np
import pytest

import dcmstream
from dcmstream import InputError, add_review
from dcmstream._io.store.writer import RunWriter
from dcmstream._views.live import LiveBoard
from dcmstream._views.stored import StoredBoard
from dcmstream_services.dashboard.server import hosting
from tests.commands import cli
from tests.dashboard import made
from tests.patient.runs import recording, store
from tests.released.surface import HERE, RELEASES

TOKEN = "0123456789abcdef"


@pytest.fixture
def path(tmp_path):
    return store(tmp_path / "a.run", recording(missing=[50]))


def post(url, entry, **headers):
    request = urllib.request.Request(f"{url}api/review", json.dumps(entry).encode(), headers)
    try:
        response = made._DIRECT.open(request, timeout=120)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status


def test_a_retimed_episode_is_described_anew_and_the_original_returns_when_withdrawn(path):
    (original,) = dcmstream.latest_episodes(path)
    began = time.time()
    cli("review", path, "--retime", "1=20:38", "--reviewer", "R", "--note", "earlier")
    with dcmstream.open_run(path) as run:
        (episode,) = run.episodes()
        assert run.episodes(original=True) == [original]
        assert began <= run.reviews()[0].wall_time <= time.time()
    assert (episode.episode, episode.span, episode.review) == (1, (20, 38), "retimed")
    joined = dict(zip(episode.channels, episode.recruited, strict=True))
    assert (joined["A1"], joined["B1"]) == pytest.approx((20, 24), abs=0.6)
    log = cli("review", path, "--withdraw", 1).stdout
    assert "retime episode 1 from 20 to 38 s “earlier”, by R (withdrawn)" in log
    assert dcmstream.latest_episodes(path) == [original]


def test_a_rejected_episode_leaves_the_seizures_of_every_export_and_an_added_one_joins(path):
    add_review(path, "reject", episode=1)
    assert "\tsz\t" not in cli("export", path, "--events", "-").stdout
    assert add_review(path, "add", start=20, stop=40).episode == 10001
    assert "20.00\t20.00\tsz" in cli("export", path, "--events", "-").stdout
    lines = path.with_suffix(".jsonl")
    cli("export", path, "--jsonl", lines)
    assert [e.episode for e in dcmstream.compare_episodes(lines).episodes] == [10001]


def test_an_artefact_leaves_the_summary_and_takes_an_episode_unless_that_is_accepted(path):
    add_review(path, "artefact", start=21, stop=25)
    summary = dcmstream.summarise(path)
    assert (summary.epochs["whole run"].n_counted, summary.episodes[0].rejected) == (27, True)
    add_review(path, "accept", episode=1)
    assert dcmstream.latest_episodes(path)[0].review == "accepted"


def test_a_mistaken_review_is_refused_and_stores_nothing(path):
    for action, fields, cause in [
        ("approve", {"episode": 1}, "Actions are accept"),
        ("accept", {"episode": 7}, "no episode 7"),
        ("accept", {"episode": 1, "start": 3}, "takes episode; got episode and start"),
        ("artefact", {"start": 9, "stop": 3}, "start before it ends"),
        ("artefact", {"start": np.nan, "stop": 3}, "outside the run"),
        ("retime", {"episode": 1, "start": 45}, "start before it ends"),
        ("add", {"start": 50.2, "stop": 51}, "too little signal"),
        ("epoch", {"start": 1, "stop": 3}, "needs a name"),
        ("zone", {"text": "Q9"}, "no channel"),
        ("withdraw", {"entry": 1}, "No entry 1"),
    ]:
        with pytest.raises(InputError, match=cause):
            add_review(path, action, **fields)
    assert "twice" in cli("review", path, "--reject", 1, "--reject", 2, status=2).stderr
    assert cli("review", path).stdout == "No reviews.\n"


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_run_is_whole_after_a_review(release, tmp_path):
    path = shutil.copyfile(HERE / release / "ldcm.run", tmp_path / "old.run")
    with dcmstream.open_run(path) as run:
        before = list(run.messages()), run.episodes(), run.finished
    add_review(path, "epoch", start=0, stop=4, text="baseline")
    add_review(path, "artefact", start=0, stop=run.config.window)
    with dcmstream.open_run(path) as run:
        assert (list(run.messages()), run.episodes(original=True), run.finished) == before
        assert StoredBoard(run, "old.run").state()["epochs"] == {"baseline": (0, 4)}
    assert [file.name for file in tmp_path.iterdir()] == ["old.run"]


def test_edf_anywave_and_csv_hold_the_same_annotations(path):
    add_review(path, "artefact", start=10, stop=12.5, text="=tab\there")
    edf = path.with_suffix(".edf")
    marks = path.with_suffix(".mrk")
    done = cli(
        "export", path, "--edf-annotations", edf, "--anywave", marks, "--annotations-csv", "-"
    )
    rows = list(csv.DictReader(done.stdout.splitlines()))
    expected = [(float(row["onset"]), float(row["duration"]), row["label"]) for row in rows]
    assert (23, 17, "episode 1 (detector; not reviewed; research aid)") in expected
    assert [row[:2] for row in expected[:2]] == [(0, 4), (10, 2.5)]
    assert rows[1]["clock"] == "2001-09-09 01:46:50.000"
    notes = mne.read_annotations(edf)
    assert list(zip(notes.onset, notes.duration, notes.description, strict=True)) == expected
    head, *lines = (line.split("\t") for line in marks.read_text().splitlines())
    assert head == ["// AnyWave Marker File"]
    assert [(float(line[2]), float(line[3]), line[0]) for line in lines] == expected


def test_a_clip_has_the_stored_samples_their_time_and_their_holes(path):
    add_review(path, "add", start=34, stop=40)
    clip = path.with_suffix(".edf")
    cli("export", path, "--clip", clip, "--episode", 10001)
    raw = mne.io.read_raw_edf(clip, verbose="error")
    assert edfio.read_edf(clip).starttime == datetime.time(1, 46, 44)
    signal = next(m for m in recording() if m.type == "signal" and m.t_start == 22)
    stored = 1e-7 * np.frombuffer(signal.samples, "<i2").reshape(4, -1)
    offsets = raw.get_data(made.CHANNELS, tmin=18, tmax=20) - stored
    assert np.ptp(offsets, axis=1).max() < 2e-8
    notes = {note["description"]: (note["onset"], note["duration"]) for note in raw.annotations}
    assert notes["no signal"] == (46, 2)
    assert notes["episode 10001 (user; added; onset not recorded; research aid)"] == (30, 6)


def test_writing_needs_the_token_our_origin_and_the_run_in_view(path):
    entry = {"run": "a", "action": "reject", "episode": 1}
    with (
        dcmstream.open_run(path) as run,
        hosting(StoredBoard(run, "a"), 0, False, token=TOKEN) as url,
    ):
        cookie = {"Cookie": f"dcmstream-{url.split(':')[-1].strip('/')}={TOKEN}"}
        assert post(url, entry) == 401
        assert post(url, entry, Origin="http://127.0.0.1:1", **cookie) == 403
        assert post(url, entry | {"run": "other"}, **cookie) == 400
        assert post(url, entry | {"text": 30_000 * "x"}, **cookie) == 413
        assert run.reviews() == []
        assert post(url, entry, **cookie) == 200
        assert made.get(url, f"episodes?token={TOKEN}")["episodes"][0]["review"] == "rejected"
        assert made.get(url, f"patient?token={TOKEN}")["left_out"][0]["why"] == "rejected"


class Both:
    def __init__(self, writer, board):
        self.writer = writer
        self.board = board

    def send(self, message, payload):
        self.writer.send(message, payload)
        self.board.add(message)


def test_beds_keep_their_alerts_apart_and_a_live_run_stores_its_reviews(tmp_path):
    boards = [LiveBoard("one", runs=tmp_path), LiveBoard("two")]
    with contextlib.ExitStack() as stack:
        senders = []
        for name, board in zip("ab", boards, strict=True):
            writer = RunWriter(tmp_path / f"{name}.run", made.CONFIG, name, None)
            senders.append(
                made.Sender(Both(stack.enter_context(contextlib.closing(writer)), board), name)
            )
            senders[-1].send(made.status(), made.network(0), made.episode(t_end=None))
        url = stack.enter_context(hosting(boards, 0, False))

        def alerts():
            return [[a["episode"] for a in bed["alerts"]] for bed in made.get(url, "beds")["beds"]]

        assert alerts() == [[1], [1]]
        assert post(f"{url}beds/1/", {"run": "a", "action": "acknowledge", "episode": 1}) == 200
        assert alerts() == [[], [1]]
        assert post(f"{url}beds/1/", {"run": "a", "action": "reject", "episode": 1}) == 200
        assert post(f"{url}beds/2/", {"run": "b", "action": "reject", "episode": 1}) == 400
        assert post(f"{url}beds/2/", {"run": "b", "action": "acknowledge", "episode": 1}) == 200
        senders[0].send(made.episode(), made.episode(onset=30.0, t_end=None, number=2))
        assert (alerts(), boards[0].episodes[1].review) == ([[2], []], "rejected")
        restarted = LiveBoard("one", runs=tmp_path)
        senders[0].output.board = restarted
        senders[0].send(made.network(2))
        restarted.read_reviews()
        assert (list(restarted.episodes), restarted.state()["acknowledged"]) == ([1, 2], [("a", 1)])
    with dcmstream.open_run(tmp_path / "a.run") as run:
        assert [review.action for review in run.reviews()] == ["acknowledge", "reject"]
