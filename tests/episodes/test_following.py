"""Episodes are the same however a run is cut up, and reach every output."""

import contextlib
import copy
import csv
import io
import json
import shutil
import sqlite3
import urllib.request

import mne
import numpy as np
import pytest
from msgspec import to_builtins
from msgspec.structs import replace

import dcmstream
from dcmstream._core.events import Layout
from dcmstream._core.messages.base import Signal
from dcmstream._io.recording import Recording, read_events
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry.codec import decode, encode
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.jobs import Job
from dcmstream._views.live import LiveBoard
from dcmstream._views.stored import StoredBoard
from dcmstream_services.announcer import Announcer
from dcmstream_services.metrics import Metrics
from tests.episodes.seizures import add_seizure
from tests.ports import free_port
from tests.support import as_raw, background, cli, messages, stable

CONFIG = dcmstream.load_config(episodes={"onsets": [9.2]})
FITS = {}


def seizure(seed=4, sfreq=256.0):
    rng = np.random.default_rng(seed)
    data, joined = add_seizure(rng, background(rng, 5, 34), "instant spread", 9, 21)
    raw = as_raw(1e-4 * data, sfreq).set_annotations(mne.Annotations([9.1], [8], ["Sz onset"]))
    return raw, f"A{np.argmin(joined) + 1}"


def publish(analysis, raw, block=10.0, dropping=False):
    for item in analysis.cut(read_events(Recording(raw, "bed"), block_seconds=block)):
        made = [] if isinstance(item, Layout) else [item]
        if isinstance(item, Job) and dropping:
            made = [analysis.drop(item, "behind")]
        elif isinstance(item, Job):
            if (key := (raw.info["sfreq"], item.t_start)) not in FITS:
                FITS[key] = analysis.fit(item, map)
            made = map(copy.copy, FITS[key])
        for each in made:
            yield from analysis.finish(each)
    yield from analysis.end()


def plain(published, kinds=("episode",)):
    return stable(to_builtins(message) for message in published if message.type in kinds)


@pytest.fixture(scope="module")
def whole(compiled):
    return list(publish(Analysis(CONFIG, "bed"), seizure()[0]))


@pytest.fixture(scope="module")
def replayed(tmp_path_factory, compiled):
    folder = tmp_path_factory.mktemp("episodes")
    seizure()[0].save(folder / "bed_raw.fif", fmt="double", verbose="error")
    options = "--out", folder / "bed.run", "--jsonl", "-", "--onset", 9.2, "--workers", 1
    return folder / "bed.run", cli("replay", folder / "bed_raw.fif", *options)


def test_an_episode_is_published_as_it_starts_grows_and_ends(whole):
    own = [m for m in whole if m.type == "episode" and m.source == "detector"]
    assert [m.t_end is None for m in own] == [*(len(own) - 1) * [True], False]
    assert (own[0].t_latest, len(own) > 3) == (own[0].t_detected, True)
    last, focus = own[-1], seizure()[1]
    assert (last.ranking()[0], decode(encode(last))) == (focus, last)
    assert [stage.name for stage in last.stages] == ["baseline", "onset", "spread"]
    before, onset, _ = last.stages
    assert before.n_links == 0
    assert last.channels[np.bincount(onset.source).argmax()] == focus


def test_python_gets_episodes_only_if_it_asks(whole):
    raw = seizure()[0]
    found = dcmstream.analyse(raw, CONFIG, types=["episode"], stop=22, workers=1)
    assert [e.source for e in dcmstream.summarise(found).episodes] == ["detector", "user"]
    results = dcmstream.analyse(raw, CONFIG, start=8, stop=12, workers=1)
    assert [result.type for result in results] == ["window", "window"]


@pytest.mark.parametrize("sfreq", [256.0, 256.7])
def test_any_chunking_gives_the_same_messages(sfreq, compiled):
    raw = seizure(sfreq=sfreq)[0].crop(0, 18)
    first, *others = (plain(publish(Analysis(CONFIG, "bed"), raw, s)) for s in (10, 0.004, 0.77))
    assert len(first) > 4
    assert others == [first, first]


def test_a_marker_gives_the_same_episode_however_late_it_comes(compiled):
    config = dcmstream.load_config(episodes={"markers": "^sz", "detect": False})
    (prompt,), (late,) = (
        dcmstream.latest_episodes(publish(Analysis(config, "bed"), seizure()[0], block))
        for block in (0.1, 30)
    )
    assert (late.label, late.t_onset, late.t_end, late.ended) == ("Sz onset", 9.1, 17.1, "marker")
    assert (late.onset_score, late.stages) == (prompt.onset_score, prompt.stages)


def test_detection_goes_on_when_every_fit_is_dropped(whole):
    def timing(published):
        fields = ("episode", "t_onset", "t_detected", "t_end", "recruited", "local_change")
        return [[message[field] for field in fields] for message in plain(published)]

    assert timing(publish(Analysis(CONFIG, "bed"), seizure()[0], dropping=True)) == timing(whole)


def test_a_replay_resumed_at_any_point_publishes_the_same(whole):
    kinds, raw = ("episode", "window", "marker"), seizure()[0]
    for count in range(1, len(whole) + 1):
        if whole[count - 1].type != "signal":  # which is stored only with its result
            analysis, stored = Analysis(CONFIG, "bed"), whole[:count]
            earlier = list(analysis.resume("run", lambda stored=stored: stored))
            assert plain([*earlier, *publish(analysis, raw)], kinds) == plain(whole, kinds), count


def test_the_command_publishes_sums_up_and_exports(replayed, whole, tmp_path):
    path, done = replayed
    scores = [
        [m["onset_score"] for m in each]
        for each in (messages(done.stdout, "episode"), plain(whole))
    ]
    assert scores[0] == scores[1]
    assert "never a clinical alarm" in done.stderr
    assert f"likeliest onset: {seizure()[1]}" in done.stderr
    with dcmstream.open_run(path) as run:
        detector, user = run.episodes()
        assert StoredBoard(run, "bed").state()["t_end"] == 34
    board = LiveBoard("")
    for message in whole:
        board.add(message)
    assert board.state()["t_end"] == 34

    table = cli("export", path, "--events", "-", "--annotations", tmp_path / "a-annot.fif").stdout
    notes = mne.read_annotations(tmp_path / "a-annot.fif")
    (k,) = np.flatnonzero(notes.description == "episode 2 (detector; research aid)")
    assert (notes.onset[k], notes.onset[k] + notes.duration[k]) == detector.span
    (row,) = csv.DictReader(io.StringIO(table), delimiter="\t")
    assert (row["eventType"], row["source"], float(row["onset"])) == ("sz", "user", user.t_onset)
    scoring = pytest.importorskip("timescoring.scoring")
    span = float(row["onset"]), float(row["onset"]) + float(row["duration"])
    truth, ours = (
        scoring.Annotation([each], 1, round(float(row["recordingDuration"])))
        for each in ((9, 21), span)
    )
    score = scoring.EventScoring(truth, ours)
    assert (score.sensitivity, score.fp) == (1, 0)


def test_episodes_are_added_to_a_run_of_format_1_without_harming_it(replayed, tmp_path):
    path = shutil.copy(replayed[0], tmp_path / "old.run")
    with dcmstream.open_run(path) as run:
        live = run.episodes()[0]
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(
            "DROP TABLE episodes; DELETE FROM messages WHERE type = 'episode';"
            "PRAGMA user_version = 1"
        )
    with dcmstream.open_run(path) as run:
        before = list(run.messages())
        assert run.episodes() == []
    with pytest.raises(dcmstream.InputError, match="no signals just after 99 s"):
        dcmstream.add_episodes(path, [9, 99])
    (found,) = dcmstream.add_episodes(path, detect=True)
    assert abs(np.subtract(found.span, live.span)).max() <= 1
    assert found.ranking()[0] == live.ranking()[0]
    assert dcmstream.add_episodes(path, detect=True) == []
    printed = json.loads(cli("episodes", path, "--onset-marker", "onset", "--json").stdout)
    assert {(e["episode"], e["source"]) for e in printed["episodes"]} == {
        (1, "detector"),
        (2, "marker"),
    }
    with dcmstream.open_run(path) as run:
        assert (list(run.messages())[:-2], run.finished) == (before, True)
    assert [file.name for file in tmp_path.iterdir()] == ["old.run"]


def test_seizures_are_compared_by_channel_name_and_counted_once(whole):
    episode = dcmstream.latest_episodes(whole)[0]
    first = replace(episode, channels=list("abcd"), onset_score=[4, 3, 2, 1])
    second = replace(first, run="next", channels=list("edcba"), onset_score=[None, 2, 1, 3, 4])
    together = dcmstream.compare_episodes([first, replace(first, episode=9), second])
    assert (len(together.episodes), together.channels[:2]) == (2, ["a", "b"])
    assert together.agreement == pytest.approx(1 - 6 * 2 / (4 * 15))
    assert dcmstream.compare_episodes([]).agreement is None


def test_metrics_count_episodes(whole):
    with contextlib.closing(Metrics(port := free_port(), CONFIG)) as metrics:
        last = max(k for k, message in enumerate(whole) if message.type == "episode")
        for message in whole[:last]:  # the last ends the user's episode
            metrics.send(message, b"")
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as response:
            text = response.read().decode()
    assert 'dcmstream_episodes_total{source="detector"} 1.0' in text
    assert 'dcmstream_episodes_active{source="detector"} 0.0' in text
    assert 'dcmstream_episodes_active{source="user"} 1.0' in text


def test_an_lsl_inlet_hears_each_start_and_end_once(whole):
    import pylsl

    with contextlib.closing(Announcer("bed-episodes")) as announcer:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "bed-episodes", timeout=20)[0])
        inlet.open_stream(20)
        for message in whole:
            announcer.send(message, b"")
        heard = [json.loads(inlet.pull_sample(20)[0][0]) for _ in range(4)]
        inlet.close_stream()
    assert [(each["event"][8:], each["episode"]) for each in heard] == [
        ("start", 1),
        ("start", 2),
        ("end", 2),
        ("end", 1),
    ]


def store_a_night(path, whole, **settings):
    """Store 1400 s, with an episode from 200 to 230 s that is raised late."""
    window = copy.copy(next(message for message in whole if message.type == "window"))
    signal = copy.copy(next(message for message in whole if isinstance(message, Signal)))
    episode = replace(dcmstream.latest_episodes(whole)[0], t_onset=200, t_end=230)
    config = dcmstream.load_config(**settings)
    with contextlib.closing(RunWriter(path, config, "run", None)) as writer:
        for start in range(0, 1400, 4):
            window.t_start, window.t_end = signal.t_start, signal.t_end = start, start + 4
            for message in (signal, window, *[episode] * (start == 260)):
                writer.send(message, encode(message))
    with dcmstream.open_run(path) as run:
        assert run.episodes() == [episode]
        kept = [{m.t_start for m in run.messages(kind)} for kind in ("signal", "window")]
        return *kept, len(list(run.drives()))


@pytest.mark.parametrize("max_mb", [0.35, 0.9])
def test_an_episode_and_the_minute_before_it_are_deleted_last(whole, tmp_path, max_mb):
    signals, windows, _ = store_a_night(tmp_path / "a.run", whole, store={"max_mb": max_mb})
    assert (tmp_path / "a.run").stat().st_size < 1.1e6 * max_mb
    precious = set(range(140, 230, 4))
    assert {start for start in windows if start < 500} == precious
    assert 1396 in windows
    assert max_mb < 0.5 or signals >= precious


def test_detail_can_be_kept_only_around_episodes(whole, tmp_path):
    signals, windows, drives = store_a_night(
        tmp_path / "a.run", whole, episodes={"keep": "episodes"}
    )
    assert {start for start in windows if start < 1080} == {
        *range(140, 294, 4),
        *range(0, 1080, 120),
    }
    assert (signals, drives) == (windows, 350)
    with dcmstream.open_run(tmp_path / "a.run") as run:
        board = StoredBoard(run, "a")
        assert (board.result(50), board.result(201).t_start) == (None, 200)
