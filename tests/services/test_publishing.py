import itertools
import json

import pytest
import zmq

import dcmstream
from tests.ports import free_address
from tests.support import DCMSTREAM, cli, messages


def test_a_late_joiner_gets_the_latest_result_and_nobody_gets_it_twice(recording, spawn):
    address = free_address()
    spawn(*DCMSTREAM, "replay", recording, "--speed", 1, "--hop", 4, "--publish", address)
    early = dcmstream.subscribe(address, timeout=30)
    first = next(early)
    with zmq.Context() as context, context.socket(zmq.SUB) as late:
        late.rcvtimeo, late.linger = 30_000, 0
        late.connect(address)
        late.subscribe(b"window/")
        topic, payload = late.recv_multipart()
    assert (topic, json.loads(payload)["seq"], first.seq) == (b"window/bed3_raw/", 0, 0)
    assert next(early).seq == 1
    early.close()


def test_the_heartbeat_goes_on_between_results(recording, spawn):
    address = free_address()
    spawn(*DCMSTREAM, "replay", recording, "--speed", 0.2, "--publish", address)
    beats = list(itertools.islice(dcmstream.subscribe(address, "status", timeout=30), 4))
    assert (beats[-1].state, beats[-1].windows) == ("running", 0)
    assert beats[-1].wall_time - beats[-2].wall_time == pytest.approx(1, abs=0.5)


def test_listen_prints_lines_or_json(recording, spawn):
    address = free_address()
    listen = *DCMSTREAM, "listen", address, "--types", "window", "--count"
    lines, records = spawn(*listen, 1), spawn(*listen, 2, "--json")
    spawn(*DCMSTREAM, "replay", recording, "--speed", 1, "--publish", address)
    assert "most drive: A1" in lines.stdout.read()
    assert len(messages(records.stdout.read())) == 2
    assert lines.wait(30) == records.wait(30) == 0


def test_silence_times_out():
    assert "No message came" in cli("listen", free_address(), "--timeout", 0.3, status=1).stderr
