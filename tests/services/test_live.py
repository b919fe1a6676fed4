import json
import signal
import sys
import time
import uuid

import pylsl
import pytest
import zmq

import dcmstream
from tests.ports import free_address
from tests.support import DCMSTREAM, cli, messages, wait_for

OUTLET = """
import sys, time, numpy as np, pylsl
from tests.support import background
data = background(np.random.default_rng(0), 20, 30, 1000.0).T.astype("float32")
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "EEG", 20, 1000, "float32", "rig"))
outlet.wait_for_consumers(90)
began, clock = time.time(), pylsl.local_clock()
print(began, flush=True)
for k in range(600):
    time.sleep(max(0, began + (k + 1) / 20 - time.time()))
    outlet.push_chunk(np.ascontiguousarray(data[50 * k : 50 * k + 50]), clock + (k + 1) / 20)
"""


@pytest.fixture
def name():
    return f"bed'{uuid.uuid4().hex[:6]}"


def test_every_window_of_20_channels_is_published_within_2_s(spawn, name):
    address, outlet = free_address(), spawn(sys.executable, "-c", OUTLET, name)
    run = spawn(
        *DCMSTREAM, "run", "--lsl", name, "--duration", 10, "--publish", address, "--workers", 2
    )
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvtimeo, subscriber.linger = 90_000, 0
        subscriber.connect(address)
        subscriber.subscribe(b"window/")
        began = float(outlet.stdout.readline())
        for k in range(5):
            window = json.loads(subscriber.recv_multipart()[1])
            assert (window["seq"], window["pairs"]["status"]) == (k, 190 * ["ok"])
            assert 0 < time.time() - (began + window["t_end"]) < 2
            assert window["clock"] == pytest.approx(began + window["t_start"], abs=0.3)
    assert run.wait(20) == 0


def test_the_periodic_signal_has_its_verdict_wherever_it_is_joined(periodic):
    """Else the tests that join it as a stream would fail only now and then."""
    results = dcmstream.analyse(periodic, channels=["A1", "A2"], hop=1 / 32, stop=4, workers=1)
    assert {result.pairs.verdict[0] for result in results} == {"a_to_b"}


def test_a_played_file_is_listed_and_analysed(periodic, spawn, name):
    player = spawn(*DCMSTREAM, "play", periodic, "--name", name, "--loop")
    wait_for(lambda: f"{name}: EEG, 5 channels, 512 Hz" in cli("streams").stdout)
    done = cli("run", "--lsl", name, "--duration", 8, "--jsonl", "-", "--publish", free_address())
    windows = messages(done.stdout)
    assert len(windows) >= 2  # the loop's seam is a gap
    assert all(w["channels"] == ["A1", "A2", "B1", "B2"] for w in windows)
    assert all(w["pairs"]["verdict"][0] == "a_to_b" for w in windows)
    player.send_signal(signal.SIGTERM)
    assert player.wait(10) == 0


def test_an_unknown_stream_is_explained(name, compiled):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 2, 256, "float32", "rig"))
    done = cli("run", "--lsl", name + "x", "--wait", 1, "--publish", free_address(), status=2)
    assert f"Did you mean {name!r}" in done.stderr
    assert done.stderr.count("\n") == 1
    del outlet
