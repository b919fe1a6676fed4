import json
import os
import signal
import time
import urllib.error
import urllib.request
import uuid

import jsonschema
import psutil
import pytest
import zmq

import dcmstream
from dcmstream._results.codec import encode
from tests.support import DCMSTREAM, ROOT, cli, free_address, free_port, messages, stable, wait_for


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def next_of(process, kind):
    while not (found := messages(line := process.stdout.readline(), kind)):
        assert line, process.stderr.read()
    return found[0]


def fetch(port, path):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=5) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def test_a_worker_that_dies_or_hangs_costs_no_window(recording, spawn, tmp_path):
    (tmp_path / "rig.toml").write_text("[runtime]\ntask_timeout = 6")
    process = spawn(
        *DCMSTREAM,
        "replay",
        recording,
        "--speed",
        2,
        "--workers",
        1,
        "--jsonl",
        "-",
        "--config",
        tmp_path / "rig.toml",
    )
    windows = [next_of(process, "window")]
    workers_of(process)[0].kill()
    windows.append(next_of(process, "window"))
    workers_of(process)[0].suspend()
    windows += [next_of(process, "window") for _ in range(3)]
    assert process.wait(30) == 0
    expected = [json.loads(encode(result)) for result in dcmstream.analyse(recording)]
    assert stable(windows) == stable(expected)
    assert "worker died" in process.stderr.read()


def test_workers_do_not_outlive_a_killed_parent(recording, spawn):
    process = spawn(*DCMSTREAM, "replay", recording, "--speed", 2, "--workers", 1, "--jsonl", "-")
    next_of(process, "status")
    children = psutil.Process(process.pid).children()
    process.kill()
    wait_for(
        lambda: all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children), 10
    )


def test_a_live_run_accounts_for_every_window_when_it_falls_behind(recording, spawn, tmp_path):
    name, address, port = uuid.uuid4().hex, free_address(), free_port()
    (tmp_path / "rig.toml").write_text(
        "hop = 0.25\nworkers = 1\n[runtime]\nbacklog = 2\nheartbeat = 0.2"
    )
    spawn(*DCMSTREAM, "play", recording, "--name", name, "--loop")
    run = spawn(
        *DCMSTREAM,
        "run",
        "--lsl",
        name,
        "--config",
        tmp_path / "rig.toml",
        "--publish",
        address,
        "--metrics",
        port,
        "--out",
        tmp_path,
        "--span",
        4,
        "--jsonl",
        "-",  # into a pipe that nothing reads
    )
    with zmq.Context() as context, context.socket(zmq.SUB) as frozen:
        frozen.rcvhwm, frozen.rcvbuf, frozen.linger = 1, 1024, 0
        frozen.connect(address)
        frozen.subscribe(b"")
        next(dcmstream.subscribe(address, timeout=60))
        assert fetch(port, "/health")[0] == 200
        (worker,) = workers_of(run)
        worker.suspend()
        time.sleep(5)
        assert next(dcmstream.subscribe(address, "status", timeout=5)).lag > 3
        worker.resume()
        next(dcmstream.subscribe(address, "dropped", timeout=20))
        wait_for(lambda: "dcmstream_dropped_total 0" not in fetch(port, "/metrics")[1])
        assert fetch(port, "/health") == (503, '{"healthy": false, "problem": "dropping windows"}')
        run.send_signal(signal.SIGTERM)
        assert run.wait(20) == 0
    assert not worker.is_running()

    with dcmstream.open_run(next(tmp_path.glob("*.run"))) as stored:
        everything, results = list(stored.messages()), list(stored.messages(["window", "dropped"]))
    assert [result.seq for result in results] == list(range(len(results)))
    assert "behind" in {result.reason for result in results if result.type == "dropped"}
    last = everything[-1]
    assert (last.state, last.windows + last.dropped) == ("stopped", len(results))
    validator = jsonschema.Draft202012Validator(
        json.loads((ROOT / "docs" / "messages.schema.json").read_text())
    )
    for message in everything:
        validator.validate(json.loads(encode(message)))


def test_analysis_restarts_without_disturbing_acquisition(periodic, spawn, tmp_path):
    name, samples = uuid.uuid4().hex, free_address()
    for key in ("rig", "ward"):
        cli("keygen", tmp_path / key)
    spawn(*DCMSTREAM, "play", periodic, "--name", name, "--loop")
    daemon = spawn(
        *DCMSTREAM,
        "acquire",
        "--lsl",
        name,
        "--publish",
        samples,
        "--key",
        tmp_path / "rig.key_secret",
        "--allow",
        tmp_path / "ward.key",
    )
    command = (
        "run",
        "--from",
        samples,
        "--key",
        tmp_path / "ward.key_secret",
        "--server-key",
        tmp_path / "rig.key",
        "--jsonl",
        "-",
        "--workers",
        1,
    )
    windows = []
    for _ in range(2):
        run = spawn(*DCMSTREAM, *command, "--hop", 0.5, "--publish", free_address())
        windows.append(next_of(run, "window"))
        run.kill()
    assert [(w["stream"], w["pairs"]["verdict"][0]) for w in windows] == 2 * [(name, "a_to_b")]
    first, second = windows
    assert second["t_start"] - first["t_start"] == pytest.approx(
        second["clock"] - first["clock"], abs=0.05
    )
    daemon.send_signal(signal.SIGINT)
    assert daemon.wait(10) == 0


def test_a_dask_cluster_gives_the_local_numbers_although_a_worker_is_killed(recording, spawn):
    address, dask = free_address(), (DCMSTREAM[0], "-m", "dask")
    quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"
    spawn(*dask, "scheduler", "--port", address.rpartition(":")[2], *quiet)
    workers = [
        spawn(*dask, "worker", address, "--nthreads", 1, "--no-nanny", *quiet) for _ in range(2)
    ]
    for worker in workers:
        wait_for(lambda worker=worker: "Registered to" in worker.stderr.readline(), 60)
    process = spawn(
        *DCMSTREAM, "replay", recording, "--hop", 0.25, "--cluster", address, "--jsonl", "-"
    )
    windows = [next_of(process, "window") for _ in range(3)]
    os.kill(workers[0].pid, signal.SIGKILL)
    windows += [next_of(process, "window") for _ in range(30)]
    assert process.wait(30) == 0
    assert stable(windows) == stable(
        [json.loads(encode(r)) for r in dcmstream.analyse(recording, hop=0.25)]
    )


def test_a_replay_that_is_stopped_at_full_speed_drops_nothing(recording, spawn):
    process = spawn(*DCMSTREAM, "replay", recording, "--hop", 0.02, "--workers", 1, "--jsonl", "-")
    next_of(process, "window")
    process.send_signal(signal.SIGINT)
    rest = messages(process.stdout.read(), None)
    assert [m["seq"] for m in rest[:-1]] == list(range(1, len(rest)))
    assert (rest[-1]["state"], rest[-1]["dropped"], process.wait(10)) == ("stopped", 0, 0)
