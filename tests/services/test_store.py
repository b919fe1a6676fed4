import contextlib
import csv
import io
import json
import resource
import signal
import sqlite3
import subprocess
import zlib

import mne
import numpy as np
import pytest

import dcmstream
from dcmstream._core.messages.base import Signal, Status
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry.codec import encode
from tests.support import DCMSTREAM, background, cli, couple, messages, stable, write_edf

NAMES = ["=SUM(A1)", "x'); DROP--", "\x1b[31mred"]


@pytest.fixture(scope="module")
def edf(tmp_path_factory, compiled):
    data = 1000 * background(np.random.default_rng(0), 3, 20)
    data[:2] = couple(data[:2], 1.5)
    path = tmp_path_factory.mktemp("edf") / "night.edf"
    onsets, patient = [*range(6), *range(8, 22)], "H123 F 02-MAY-1951 Surname_Given"
    write_edf(
        path,
        dict(zip(NAMES, data, strict=True)),
        onsets,
        note=(3.5, b"push, button"),
        patient=patient,
    )
    return path


@pytest.fixture(scope="module")
def stored(edf):
    path = edf.with_name("night.run")
    return path, cli("replay", edf, "--out", path, "--jsonl", "-", "--track", "--workers", 1)


def test_export_gives_back_what_was_published_and_nothing_of_the_patient(stored):
    path, replayed = stored
    assert cli("export", path, "--jsonl", "-").stdout == replayed.stdout
    assert sorted(p.name for p in path.parent.iterdir()) == ["night.edf", "night.run"]
    with dcmstream.open_run(path) as run:
        assert (run.finished, run.stream, run.config.track) == (True, "night", True)
        assert run.versions["dcmstream"] == dcmstream.__version__
        assert (run.at("signal", 9).t_start, run.at("window", 7)) == (8, None)
        kept = b"".join(map(encode, run.messages())).decode("latin-1") + replayed.stderr
    assert not any(
        secret in kept + path.read_text("latin-1")
        for secret in ("Surname", "MAY-1951", "1951-05", "H123 ")
    )
    assert "\x1b" not in replayed.stderr


def test_a_run_reads_as_arrays_csv_and_annotations(stored, tmp_path):
    with dcmstream.open_run(stored[0]) as run:
        arrays = run.arrays()
    assert (arrays.channels, arrays.t_start.tolist()) == (NAMES, [0, 2, 4, *range(8, 22, 2)])
    assert arrays.probability[:, 1, 0].min() > 0.95 > arrays.probability[:, 0, 1].max()
    connectivity = arrays.to_connectivity().get_data("dense")
    np.testing.assert_array_equal(connectivity[0, 1], arrays.probability[:, 1, 0])

    table = cli("export", stored[0], "--csv", "-", "--annotations", tmp_path / "notes.txt").stdout
    rows = list(csv.DictReader(io.StringIO(table)))
    assert (len(rows), rows[0]["a"], rows[0]["b"], rows[0]["verdict"]) == (
        30,
        "'=SUM(A1)",
        NAMES[1],
        "a_to_b",
    )
    notes = {
        note["description"]: note["onset"] for note in mne.read_annotations(tmp_path / "notes.txt")
    }
    notes = {label: onset for label, onset in notes.items() if "not examined" not in label}
    # MNE counts stored samples, so the window at 20 s comes after a pause of 2 s that it lacks.
    assert notes == {"push; button": 3.5, "gap: not recorded": 6, f"{NAMES[0]} -> {NAMES[1]}": 18}


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_an_interrupted_replay_opens_whole_and_resumes(edf, stored, tmp_path, how):
    command = (
        "replay",
        edf,
        "--out",
        tmp_path / "cut.run",
        "--jsonl",
        "-",
        "--track",
        "--workers",
        2,
    )
    # The pipe holds only a few lines, so the replay cannot finish before it is interrupted.
    pipe, seen = {"stdout": subprocess.PIPE, "pipesize": 4096, "bufsize": 0}, []
    with subprocess.Popen([*DCMSTREAM, *map(str, command), "--speed", "5"], **pipe) as process:
        while len(seen) < 4:
            line = process.stdout.readline()
            assert line
            seen += messages(line.decode())
        process.send_signal(how)
        process.communicate(timeout=30)
    assert process.returncode == {signal.SIGKILL: -9, signal.SIGINT: 130}[how]
    with dcmstream.open_run(tmp_path / "cut.run") as run:
        assert not run.finished
        assert [json.loads(encode(m)) for m in run.messages("window")][:4] == seen
    assert messages(cli(*command).stdout)[0]["seq"] >= 4
    exported = cli("export", tmp_path / "cut.run", "--jsonl", "-").stdout
    for kind in ("window", "gap", "marker", "dropped"):
        assert stable(messages(exported, kind)) == stable(messages(stored[1].stdout, kind))
    assert len({message["run"] for message in messages(exported, None)}) == 1


def test_nothing_is_overwritten(edf, stored):
    for path, says in ((stored[0], "is complete"), (edf, "is not a run")):
        before = path.read_bytes()
        assert says in cli("replay", edf, "--out", path, status=2).stderr
        assert path.read_bytes() == before


def test_a_full_disk_is_reported_and_analysis_goes_on(edf, tmp_path):
    done = subprocess.run(
        [
            *DCMSTREAM,
            "replay",
            edf,
            "--hop",
            "0.25",
            "--out",
            tmp_path / "full.run",
            "--jsonl",
            "-",
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, len(messages(done.stdout))) == (1, 66)
    assert "Is the disk full?" in done.stderr
    assert "cannot be stored" in messages(done.stdout, "status")[-1]["problem"]
    with dcmstream.open_run(tmp_path / "full.run") as run:
        numbers = [window.seq for window in run.messages("window")]
    assert numbers
    assert numbers == list(range(len(numbers)))


def test_a_bounded_run_gives_up_its_oldest_signals_first(stored, tmp_path):
    with dcmstream.open_run(stored[0]) as run:
        window, rng = next(run.messages("window")), np.random.default_rng(0)
    config = dcmstream.load_config(store={"max_mb": 0.3})
    with contextlib.closing(RunWriter(tmp_path / "small.run", config, "run", None)) as writer:
        with pytest.raises(dcmstream.InputError, match="Another process"):
            RunWriter(tmp_path / "small.run", config, "run", None)
        for k in range(600):
            window.seq, window.t_start, window.t_end = k, 2.0 * k, 2.0 * k + 2
            samples = Signal(
                t_start=window.t_start,
                t_end=window.t_end,
                sfreq=256,
                band=(2, 100),
                channels=[],
                step=[],
                samples=rng.bytes(3000),
            )
            for message in (samples, window):
                writer.send(message, encode(message))
            if k == 120:
                with dcmstream.open_run(tmp_path / "small.run") as run:
                    assert (run.at("signal", 1), run.at("window", 1).seq) == (None, 0)
    assert (tmp_path / "small.run").stat().st_size < 0.33e6
    with dcmstream.open_run(tmp_path / "small.run") as run:
        assert (run.at("window", 1), run.at("window", 1199).seq) == (None, 599)


def test_format_1_opens_and_a_later_format_is_refused(tmp_path):
    """The tables and rows are spelt out, so that a change to the writer cannot change this."""
    status = Status(state="finished", engine="ldcm", hop=2.0, stream="bed")
    with contextlib.closing(sqlite3.connect(tmp_path / "old.run")) as database, database:
        database.executescript(
            """PRAGMA application_id = 1145261395; PRAGMA user_version = 1;
            CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT);
            CREATE TABLE messages
                (id INTEGER PRIMARY KEY, type, seq, t_start, t_end, drive, payload);
            INSERT INTO meta VALUES ('run', '"r"'), ('config', '{"hop": 1}'),
                ('versions', '{}'), ('source', 'null');"""
        )
        database.execute(
            "INSERT INTO messages VALUES (1, 'status', 0, NULL, NULL, NULL, ?)",
            [zlib.compress(encode(status))],
        )
    with dcmstream.open_run(tmp_path / "old.run") as run:
        assert (list(run.messages()), run.config.hop) == ([status], 1)
    with contextlib.closing(sqlite3.connect(tmp_path / "old.run")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(dcmstream.InputError, match="Upgrade dcmstream"):
        dcmstream.open_run(tmp_path / "old.run")


def test_many_files_are_replayed_past_a_bad_one_and_can_be_compared(recording, edf, tmp_path):
    done = cli(
        "replay",
        recording,
        "missing.edf",
        edf,
        "--out",
        tmp_path / "runs",
        "--jsonl",
        "-",
        status=2,
    )
    assert [window["stream"] for window in messages(done.stdout)] == 5 * ["bed3_raw"] + 10 * [
        "night"
    ]
    assert "1 of 3 files were refused" in done.stderr
    compared = cli(
        "changes", tmp_path / "runs" / "night.run", "--before", "0:10", "--after", "10:22"
    )
    assert compared.stdout.startswith("0 of 33 quantities changed")
