"""What other platforms and our libraries really do."""

import contextlib
import ctypes
import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import threading
from argparse import Namespace
from pathlib import PureWindowsPath
from types import SimpleNamespace

import mne
import pytest
import zmq

import dcmstream
from dcmstream._core.messages.base import MarkerMessage
from dcmstream._core.settings.service import Access
from dcmstream._io.keys import connect_subscriber
from dcmstream._io.store import reader
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry.codec import encode
from dcmstream_services import metrics, pool
from dcmstream_services.cluster import ClusterPool
from dcmstream_services.commands.rig import keygen
from dcmstream_services.sockets import BoundSocket
from tests.ports import free_address, free_port
from tests.support import DCMSTREAM, cli, wait_for

WINDOWS = SimpleNamespace(platform="win32")


def writing(path, label="onset"):
    writer = RunWriter(path, dcmstream.Config(), "run", None)
    note = MarkerMessage(time=1.0, duration=0.0, label=label)
    writer.send(note, encode(note))
    return contextlib.closing(writer)


def test_a_windows_share_has_an_address_that_sqlite_accepts(tmp_path):
    assert reader._address(PureWindowsPath(r"C:\a b\x.run")) == "file:///C:/a%20b/x.run"
    assert reader._address(PureWindowsPath(r"\\nas\eeg\x.run")) == "file:////nas/eeg/x.run"
    with writing(path := tmp_path / "é #1?%41.run"):
        pass
    share = reader._address(PureWindowsPath(f"/{path}"))  # //tmp/... is /tmp/... here
    with contextlib.closing(sqlite3.connect(f"{share}?mode=ro", uri=True)) as database:
        assert database.execute("SELECT count(*) FROM messages").fetchone() == (1,)


@pytest.mark.parametrize("ended", [True, False])
def test_a_run_left_with_a_log_is_read_from_a_read_only_folder(tmp_path, ended):
    path, archive = tmp_path / "x.run", tmp_path / "archive"
    archive.mkdir()
    with writing(path) as writer:
        watcher = dcmstream.open_run(path)
        note = MarkerMessage(time=2.0, duration=0.0, label="last")
        writer.send(note, encode(note))
        if not ended:
            shutil.copy(path, archive)
            shutil.copy(f"{path}-wal", archive)
    if ended:
        shutil.copy(path, archive)
    watcher.close()
    archive.chmod(0o555)
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    command = [*unprivileged, *DCMSTREAM, "export", archive / "x.run", "--jsonl", "-"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    labels = [json.loads(line)["label"] for line in done.stdout.splitlines()]
    assert labels == ["onset", "last"], done.stderr
    assert not list(archive.glob("*-shm"))


@pytest.mark.parametrize(
    ("name", "label"), [("a.txt", r"\u03b1 crise \xe9"), ("a-annot.fif", r"\u03b1 crise é")]
)
def test_annotations_beyond_ascii_are_read_back(tmp_path, name, label):
    with writing(tmp_path / "x.run", "α crise é"):
        pass
    cli("export", tmp_path / "x.run", "--annotations", tmp_path / name)
    assert list(mne.read_annotations(tmp_path / name).description) == [label]


def test_on_windows_the_metrics_port_is_not_shared(monkeypatch):
    monkeypatch.setattr(metrics, "sys", WINDOWS)
    monkeypatch.setattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_KEEPALIVE, raising=False)
    with contextlib.closing(metrics.Metrics(free_port(), dcmstream.Config())) as served:
        option = served._server.socket.getsockopt
        assert not option(socket.SOL_SOCKET, socket.SO_REUSEADDR)
        assert option(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE)


def test_on_windows_workers_run_below_normal_priority(monkeypatch):
    calls = []
    kernel = SimpleNamespace(SetPriorityClass=lambda process, level: calls.append(level))
    monkeypatch.setattr(pool, "sys", WINDOWS)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    pool._yield_to_recorder()
    assert calls == [0x4000]


def test_keys_are_checked_without_an_event_loop(tmp_path, monkeypatch):
    monkeypatch.setattr("asyncio.new_event_loop", None)
    keygen(Namespace(name=tmp_path / "k"))
    address, secret, public = free_address(), f"{tmp_path}/k.key_secret", f"{tmp_path}/k.key"
    with (
        contextlib.closing(BoundSocket(address, Access(key=secret, allow=public), 1)) as bound,
        zmq.Context() as context,
        connect_subscriber(context, address, secret, public) as subscriber,
    ):
        subscriber.subscribe(b"x")
        assert wait_for(bound.new_subscriptions) == (b"x",)
        # Heartbeats that time out on a full queue abort the process.
        assert (subscriber.heartbeat_ivl, subscriber.tcp_keepalive) == (0, 1)
    wait_for(lambda: "keys" not in [thread.name for thread in threading.enumerate()])


@pytest.mark.parametrize("files", [None, "absent.pem"])
def test_missing_certificates_are_named(files):
    import dask
    import distributed  # noqa: F401  (which loads its settings)

    settings = {f"distributed.comm.tls.{key}": files for key in ("ca-file", "client.cert")}
    with dask.config.set(settings), pytest.raises(dcmstream.InputError, match="certificates"):
        ClusterPool(dcmstream.Config(), f"tls://127.0.0.1:{free_port()}")


def test_a_replay_that_loses_its_scheduler_fails_and_can_be_resumed(recording, spawn, tmp_path):
    address, dask, path = free_address(), (sys.executable, "-m", "dask"), tmp_path / "x.run"
    quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"
    scheduler = spawn(*dask, "scheduler", "--port", address.rpartition(":")[2], *quiet)
    worker = spawn(*dask, "worker", address, "--nthreads", 1, "--no-nanny", *quiet)
    wait_for(lambda: "Registered to" in worker.stderr.readline(), 120)
    replay = *DCMSTREAM, "replay", recording, "--hop", 0.02, "--out", path, "--jsonl", "-"

    def next_window(process):
        return next(m for m in map(json.loads, process.stdout) if m["type"] == "window")

    next_window(first := spawn(*replay, "--cluster", address))
    scheduler.kill()
    _, log = first.communicate(timeout=120)
    assert (first.returncode, "was lost" in log) == (1, True), log
    with dcmstream.open_run(path) as run:
        assert not run.finished
        assert not list(run.messages("dropped"))
        n_windows = len(list(run.messages("window")))
    assert next_window(spawn(*replay, "--workers", 1))["seq"] == n_windows
