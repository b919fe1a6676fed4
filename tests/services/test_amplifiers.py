"""What real senders declare, and what they do to their clocks and markers."""

import contextlib
import signal
import sys
import threading
import time
import uuid

import numpy as np
import pylsl
import pytest

import dcmstream
from dcmstream._core.events import Block, Gap, Marker, StreamInfo
from dcmstream._io import lsl
from dcmstream._io.metadata import MarkerReader, describe
from tests.support import wait_for

SENDER = """
import sys, time, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "Markers", 1, 0, "string", sys.argv[2]))
while True:
    outlet.push_sample([sys.argv[2]])
    time.sleep(0.1)
"""


def amplifier(name, /, **fields):
    info = pylsl.StreamInfo(name, "EEG", 2, 256, "float32", "rig")
    channels = info.desc().append_child("channels")
    for k in range(2):
        channel = channels.append_child("channel")
        for field, values in fields.items():
            channel.append_child_value(field, values[k])
    return pylsl.StreamOutlet(info)


@contextlib.contextmanager
def reading(name, **options):
    source, events = lsl.LslSource(name, threading.Event(), wait=60, **options), []
    thread = threading.Thread(target=lambda: [events.append(e) for e in source.events()])
    thread.start()
    try:
        yield lambda kind: [event for event in events if isinstance(event, kind)]
    finally:
        source.stop.set()
        thread.join()


def push_until(outlet, condition, shift=0.0):
    def push():
        outlet.push_chunk(np.ones((13, 2), "float32"), pylsl.local_clock() + shift)
        return condition()

    wait_for(push, 60)


def test_names_types_units_and_the_first_markers_are_kept():
    name = uuid.uuid4().hex
    notes = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-m", "Markers", 1, 0, "int32", "m"))
    outlet = amplifier(name, name=["Cz", "X"], type=["", "Gyro"], unit=["µV", "deg/s"])
    with reading(name, markers=f"{name}-m") as seen:
        wait_for(lambda: seen(StreamInfo) and notes.have_consumers(), 60)
        now = pylsl.local_clock()
        notes.push_sample([1048577], now - 0.5)
        notes.push_sample([1048578], now)
        outlet.push_sample([1, 1], now)
        wait_for(lambda: seen(Block))
        push_until(outlet, lambda: len(seen(Marker)) == 2)
    assert (seen(StreamInfo)[0].channels, seen(StreamInfo)[0].types) == (("Cz", "X"), ("", "gyro"))
    assert list(seen(Block)[0].data[:, 0]) == [1e-6, 1]
    assert [marker.label for marker in seen(Marker)] == ["1048577", "1048578"]
    assert seen(Marker)[1].time - seen(Marker)[0].time == pytest.approx(0.5, abs=0.3)


def test_a_brain_channel_without_a_unit_is_like_the_others():
    channels = [{"label": "C3", "unit": "microvolts"}, {"label": "C4"}, {"label": "TRIG"}]
    assert list(describe("x", 256, 3, channels)[1]) == [1e-6, 1e-6, 1]


def test_a_sampled_marker_stream_marks_changes_across_chunks():
    reader, codes = MarkerReader(256), np.float32([[0], [1048577], [1048577], [0.1], [0], [0.1]])
    markers = reader.read(codes[:2], range(2)) + reader.read(codes[2:], range(2, 6))
    assert markers == [(1, "1048577"), (3, "0.1"), (5, "0.1")]


def test_clocks_and_markers_are_true_after_the_senders_clock_steps_back():
    name = uuid.uuid4().hex
    outlet = amplifier(name)
    notes = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-m", "Markers", 1, 0, "string", "m"))
    with reading(name, markers=f"{name}-m") as seen:
        push_until(outlet, lambda: seen(Block) and notes.have_consumers())
        stepped = time.time()
        push_until(outlet, lambda: any("back" in gap.reason for gap in seen(Gap)), shift=-20)
        notes.push_sample(["by LSL's clock"])
        notes.push_sample(["by the samples'"], pylsl.local_clock() - 20)
        push_until(outlet, lambda: len(seen(Marker)) == 2, shift=-20)
    last = seen(Block)[-1]
    assert stepped - 2 < last.clock <= last.acquired <= time.time()
    assert all(abs(marker.time - last.t_start) < 10 for marker in seen(Marker))


def test_a_marker_sender_that_loses_power_is_replaced(spawn, caplog):
    name = uuid.uuid4().hex
    outlet, first = amplifier(name), spawn(sys.executable, "-c", SENDER, f"{name}-m", "first")
    with reading(name, markers=f"{name}-m") as seen:
        push_until(outlet, lambda: seen(Marker))
        first.send_signal(signal.SIGSTOP)  # which, like a power cut, closes no connection
        push_until(outlet, lambda: "vanished" in caplog.text)
        spawn(sys.executable, "-c", SENDER, f"{name}-m", "second")
        push_until(outlet, lambda: seen(Marker)[-1].label == "second")


def test_a_stream_that_is_listed_but_does_not_answer_is_given_up(spawn, monkeypatch):
    name = uuid.uuid4().hex
    script = SENDER.replace('0, "string"', '256, "int32"').replace("[sys.argv[2]]", "[0]")
    sender = spawn(sys.executable, "-c", script, name, "rig")
    listed = wait_for(lambda: [s for s in lsl.list_streams() if s.name() == name], 60)
    sender.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(lsl, "list_streams", lambda: listed)
    monkeypatch.setattr(lsl, "_CONNECTING", 0.2)
    with pytest.raises(dcmstream.InputError, match=r"does not answer.*firewall.*KnownPeers"):
        next(lsl.LslSource(name, threading.Event(), wait=0.5).events())
    with pytest.raises(dcmstream.InputError, match=r"no LSL stream.*firewall.*KnownPeers"):
        next(lsl.LslSource("absent", threading.Event(), wait=0).events())
