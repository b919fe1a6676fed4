import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import urllib.error
import urllib.request
import uuid

import jsonschema
import numpy as np
import psutil
import pylsl
import pytest
import zmq

import dcmstream
from dcmstream._registry.codec import encode
from dcmstream._stream.cache import warm_up
from dcmstream_services.pool import Pool
from tests.ports import free_address, free_port
from tests.support import DCMSTREAM, ROOT, cli, messages, stable, wait_for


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
    """The pipe holds under 40 windows, so work is still to be done after each fault."""
    (tmp_path / "rig.toml").write_text("hop = 0.05\nworkers = 1\n[runtime]\ntask_timeout = 4")
    command = "replay", recording, "--jsonl", "-", "--config", tmp_path / "rig.toml"
    process = spawn(*DCMSTREAM, *command)
    windows = [next_of(process, "window")]
    workers_of(process)[0].kill()
    windows += [next_of(process, "window") for _ in range(80)]
    workers_of(process)[0].suspend()
    windows += messages(process.stdout.read())
    assert process.wait(30) == 0
    expected = dcmstream.analyse(recording, hop=0.05, workers=1)
    assert stable(windows) == stable([json.loads(encode(result)) for result in expected])
    assert re.findall("the workers: worker (.*)", process.stderr.read())[:2] == ["died.", "hung."]


def test_a_worker_that_is_still_loading_is_not_taken_for_hung(compiled):
    with contextlib.closing(Pool(dcmstream.load_config(runtime={"task_timeout": 1}), 1)) as pool:
        assert pool.map(abs, [-1]) == [1]


DIE_WHILE_ANSWERING = """
import os, sys
if not os.path.exists(PATH):
    open(PATH, "w").close()
    frame = sys._getframe()
    while "result_queue" not in frame.f_locals:
        frame = frame.f_back
    os.write(frame.f_locals["result_queue"]._writer.fileno(), (100_000).to_bytes(4))
    __import__("time").sleep(0.2)
    os._exit(1)
"""


@pytest.mark.timeout(60)
def test_a_worker_that_dies_halfway_through_an_answer_is_replaced(compiled, tmp_path):
    code = f"PATH = {str(tmp_path / 'died')!r}" + DIE_WHILE_ANSWERING
    config = dcmstream.load_config(engine="network", runtime={"task_timeout": 1})
    warm_up(config)
    with contextlib.closing(Pool(config, 1)) as pool:
        assert pool.map(exec, [code, 200_000 * "#"]) == [None, None]  # the second fills a pipe
    assert (tmp_path / "died").exists()


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def test_workers_do_not_outlive_a_killed_parent(recording, spawn):
    process = spawn(*DCMSTREAM, "replay", recording, "--speed", 2, "--workers", 1, "--jsonl", "-")
    next_of(process, "status")
    children = psutil.Process(process.pid).children()
    assert len(workers_of(process)) == 1
    process.kill()
    wait_for(lambda: all(map(has_ended, children)))


@pytest.fixture
def stalled():
    """The writing end of a pipe that is full, and that nothing reads."""
    source, sink = os.pipe()
    os.set_blocking(sink, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(sink, 512 * b"x")
    os.set_blocking(sink, True)
    yield sink
    os.close(source)
    os.close(sink)


@contextlib.contextmanager
def started(*arguments, **streams):
    with subprocess.Popen([*DCMSTREAM, *map(str, arguments)], **streams) as process:
        try:
            yield process
        finally:
            process.kill()


class Amplifier:
    """An outlet that sends only when it is told to, on a clock without a fault."""

    def __init__(self):
        self.name, self._sent, self._rng = uuid.uuid4().hex, 0.0, np.random.default_rng(0)
        info = pylsl.StreamInfo(self.name, "EEG", 4, 256, "double64", "rig")
        self._outlet, self._began = pylsl.StreamOutlet(info), None

    def send(self, seconds):
        assert self._outlet.wait_for_consumers(90)
        self._began = self._began or pylsl.local_clock() + 1000  # too odd to judge an age by
        data = self._rng.normal(size=(round(256 * seconds), 4))
        self._sent += seconds
        self._outlet.push_chunk(data, self._began + self._sent)


def test_a_live_run_accounts_for_every_window_when_it_falls_behind(compiled, stalled, tmp_path):
    amplifier, address, port = Amplifier(), free_address(), free_port()
    (tmp_path / "rig.toml").write_text(
        "hop = 0.25\nworkers = 1\n[runtime]\nbacklog = 2\nheartbeat = 0.5"
    )
    command = "run", "--lsl", amplifier.name, "--config", tmp_path / "rig.toml", "--span", 4
    outputs = "--publish", address, "--metrics", port, "--out", tmp_path, "--jsonl", "-"
    with (
        started(*command, *outputs, stdout=stalled) as run,
        zmq.Context() as context,
        context.socket(zmq.SUB) as frozen,
    ):
        frozen.rcvhwm, frozen.rcvbuf, frozen.linger = 1, 1024, 0
        frozen.connect(address)
        frozen.subscribe(b"")

        def beats():
            """Keep samples coming, so that the run is never stalled."""
            for status in dcmstream.subscribe(address, "status", timeout=60):
                amplifier.send(1 / 256)
                yield status

        amplifier.send(2.125)  # one window, which nothing can push out
        next(status for status in beats() if status.windows and status.state == "running")
        assert fetch(port, "/health")[0] == 200
        (worker,) = workers_of(run)
        worker.suspend()
        amplifier.send(4)
        next(status for status in beats() if status.lag > 3)
        worker.resume()
        next(status for status in beats() if status.dropped)
        assert next(dcmstream.subscribe(address, "dropped", timeout=30)).reason == "behind"
        assert "dcmstream_dropped_total 0" not in fetch(port, "/metrics")[1]
        code, body = fetch(port, "/health")
        health = json.loads(body)
        assert (code, health["healthy"], health["problem"]) == (503, False, "dropping windows")
        run.send_signal(signal.SIGTERM)
        assert run.wait(30) == 0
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


def test_a_standard_error_that_nobody_reads_holds_up_neither_acquire_nor_run(compiled, stalled):
    amplifier, samples, address = Amplifier(), free_address(), free_address()
    acquire = "acquire", "--lsl", amplifier.name, "--publish", samples
    run = "run", "--from", samples, "--wait", 90, "--publish", address, "--workers", 1
    with (
        started(*acquire, stderr=stalled) as rig,
        started(*run, "--jsonl", "-", stdout=subprocess.DEVNULL, stderr=stalled) as ward,
    ):
        for status in dcmstream.subscribe(address, "status", timeout=60):
            amplifier.send(4)
            if status.windows >= 2:
                break
        for process in (rig, ward):
            process.send_signal(signal.SIGTERM)
        assert rig.wait(30) == ward.wait(30) == 0


FLOOD = """
import os, sys
from dcmstream_services.stderr import never_blocking
with never_blocking():
    for k in range(20_000):
        os.write(2, b"%d from a library\\n" % k)
    print("through", flush=True)
    while sys.stdin.readline():
        print("last", file=sys.stderr)
"""


def test_a_log_that_is_read_again_says_how_many_lines_were_lost():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", FLOOD], text=True, **pipes) as process:
        assert process.stdout.readline() == "through\n"
        count = 0
        while (line := process.stderr.readline()) == f"{count} from a library\n":
            count += 1
            if count % 100 == 0:  # the notice comes with the next line that there is room for
                print(file=process.stdin, flush=True)
        process.stdin.close()
        process.stderr.read()
    assert 1000 <= count < 20_000  # 1000 are held, besides any that reached the pipe in time
    assert re.fullmatch(r"\d+ lines of this log were lost, because nothing read them.\n", line)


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
        "--wait",
        90,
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
        "--wait",
        90,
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
    assert (rest[-1]["state"], rest[-1]["dropped"], process.wait(10)) == ("stopped", 0, 130)
