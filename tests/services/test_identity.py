"""One run is one recording, whichever way it is reached."""

import contextlib
import multiprocessing
import os
import shutil
import signal
import sqlite3
import threading

import numpy as np
import pytest

import dcmstream
from dcmstream import InputError
from dcmstream._io.store import identity
from dcmstream_services.archive import _replay
from dcmstream_services.commands import stop_on_signal
from dcmstream_services.pool import Pool
from tests.commands import run_command
from tests.released.surface import HERE, RELEASES
from tests.support import as_raw, background


@pytest.fixture(autouse=True)
def _signals_as_before(compiled):
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = {number: signal.getsignal(number) for number in numbers}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def test_a_lost_terminal_stops_a_command_cleanly_unless_under_nohup():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    stop_on_signal()
    assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    signal.signal(signal.SIGHUP, lambda *_: None)
    stop = stop_on_signal()
    signal.raise_signal(signal.SIGHUP)
    assert stop.wait(5)


def patient(change=None):
    """Like many a recording, it begins with a second of zeros."""
    data = 1e-4 * background(np.random.default_rng(0), 2, 8)
    data[:, :256] = 0.0
    data[1, 1500] += 1e-6 * (change == "sample")
    raw = as_raw(data)
    raw.annotations.append(5.0 if change == "marker" else 3.0, 0.0, "button")
    raw.info["line_freq"] = 50 if change == "header" else None
    return raw


def saved(raw, path):
    path.parent.mkdir(exist_ok=True)
    raw.save(path, verbose="error")
    return path


def begin(source, out):
    with contextlib.closing(dcmstream.iter_results(source, out=out)) as results:
        return next(results)


@pytest.mark.parametrize(
    ("change", "settings", "says"),
    [
        ("sample", {}, "another recording"),
        ("marker", {}, "other markers"),
        ("header", {}, "another header"),
        (None, {"tmax": 6}, "another span"),
        (None, {"hop": 1}, r"other settings \(hop\)"),
    ],
)
def test_nothing_else_resumes_a_run(tmp_path, change, settings, says):
    out = tmp_path / "a.run"
    begin(patient(), out)
    before = out.read_bytes()
    with pytest.raises(InputError, match=says):
        dcmstream.analyse(patient(change), out=out, **settings)
    assert out.read_bytes() == before


def test_a_file_that_was_moved_and_renamed_resumes_as_one_stream(tmp_path):
    path = saved(patient(), tmp_path / "bed_raw.fif")
    first = begin(path, tmp_path / "a.run")
    results = dcmstream.analyse(path.rename(tmp_path / "new_raw.fif"), out=tmp_path / "a.run")
    assert [(each.run, each.stream) for each in results] == 4 * [(first.run, first.stream)]


def test_a_folder_skips_only_the_runs_of_these_very_files(tmp_path):
    names = ("a_raw.fif", "b_raw.fif")
    first = [saved(patient(), tmp_path / "p1" / name) for name in names]
    for path in first:
        dcmstream.analyse(path, out=tmp_path)
    second = [saved(patient("sample"), tmp_path / "p2" / name) for name in names]
    run_command("replay", *first, "--out", tmp_path)
    with pytest.raises(InputError, match="1 of 2 files were refused"):
        run_command("replay", first[0], second[1], "--out", tmp_path)
    with pytest.raises(InputError, match="2 of 2 files were refused"):
        run_command("replay", *first, "--out", tmp_path, "--hop", 1)


def test_neither_a_replay_nor_a_clusters_worker_resumes_another_patient(tmp_path):
    out = tmp_path / "a.run"
    begin(saved(patient(), tmp_path / "p1" / "a_raw.fif"), out)
    other = saved(patient("sample"), tmp_path / "p2" / "a_raw.fif")
    with pytest.raises(InputError, match="another recording"):
        run_command("replay", other, "--out", out)
    text, status, _ = _replay(dcmstream.Config(), (0.0, None), tmp_path, (other, out))
    assert (status, "another recording" in text) == (2, True)


def test_other_software_does_not_continue_a_run(tmp_path, monkeypatch):
    begin(patient(), tmp_path / "a.run")
    monkeypatch.setattr(identity, "_software", lambda: "upgraded")
    with pytest.raises(InputError, match="another release"):
        dcmstream.analyse(patient(), out=tmp_path / "a.run")


@pytest.mark.parametrize("release", RELEASES)
def test_an_earlier_releases_unfinished_run_is_kept_and_takes_episodes(tmp_path, release):
    out = shutil.copyfile(HERE / release / "ldcm.run", tmp_path / "old.run")
    with contextlib.closing(sqlite3.connect(out)) as database, database:
        database.execute("DELETE FROM messages WHERE id = (SELECT max(id) FROM messages)")
    with dcmstream.open_run(out) as run:
        assert not run.finished
        config = run.config
    before = out.read_bytes()
    with pytest.raises(InputError, match="earlier release"):
        dcmstream.analyse(dcmstream.Seizure(3, duration=13).to_raw(), config=config, out=out)
    assert out.read_bytes() == before
    assert len(dcmstream.add_episodes(out, [3.0])) == 1


def test_ctrl_c_does_not_reach_a_worker_that_is_starting(capfd):
    others = set(multiprocessing.active_children())
    with contextlib.closing(Pool(dcmstream.Config(), 1, rare=False)) as pool:
        (worker,) = set(multiprocessing.active_children()) - others
        for _ in range(10):
            os.kill(worker.pid, signal.SIGINT)
            worker.join(0.03)
        pool.wait_until_ready(threading.Event())
        assert worker.is_alive()
    assert "Traceback" not in capfd.readouterr().err
