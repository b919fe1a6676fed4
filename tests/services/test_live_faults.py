"""Faults of real outlets, read by the real LSL source. Many run at once, since they mostly wait."""

import contextlib
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylsl
import pytest

import dcmstream
from dcmstream._core.events import Layout
from dcmstream._core.messages.base import GapMessage, MarkerMessage
from dcmstream._io.lsl import LslSource
from dcmstream._preprocessing.windows import RawWindow
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.jobs import Job
from tests.support import wait_for

# A search takes two of liblsl's 32 ports, and an outlet that gets none of them cannot be found.
SEARCHES = threading.Semaphore(5)


class Rig(LslSource):
    """An outlet and its reader. Samples count themselves, so a window shows what it is made of."""

    count, reading = 0, False

    def _find(self, first):
        with SEARCHES:
            return super()._find(first)

    def _chunks(self, inlet, sfreq):
        self.reading = True
        for chunk, correction in super()._chunks(inlet, sfreq):
            yield chunk, correction
            self.n_read += len(chunk.stamps)

    def open(self, labels=("A1", "A2"), sfreq=256, kind="float32", n=None, source="rig"):
        info = pylsl.StreamInfo(self.name, "EEG", n or len(labels), sfreq, kind, source)
        channels = info.desc().append_child("channels")
        for label in labels:
            channels.append_child("channel").append_child_value("label", label)
        self.reading, self.n_read, self.n_pushed = False, 0, 0
        self.outlet, self.sfreq, self.n = pylsl.StreamOutlet(info), sfreq, n or len(labels)
        wait_for(lambda: self.reading and self.outlet.have_consumers())
        self.began, self.sent = pylsl.local_clock(), 0.0

    def flush(self):
        wait_for(lambda: self.n_read == self.n_pushed)

    def close(self):
        self.flush()
        del self.outlet
        self.count += 10_000

    def pause(self, seconds):
        self.sent += seconds
        self.count += 1000

    def push(self, seconds, chunk=0.125, shift=0.0, burst=None, true_rate=None):
        size = round(chunk * self.sfreq)
        assert self.sent < 60, "timed out"
        for _ in range(round(seconds / chunk)):
            self.sent += size / (true_rate or self.sfreq)
            due = np.ceil(self.sent / burst) * burst if burst else self.sent
            time.sleep(max(0, self.began + due - pylsl.local_clock()))
            samples = [self.n * [self.count + k] for k in range(size)]
            self.outlet.push_chunk(samples, self.began + due + shift)
            self.count, self.n_pushed = self.count + size, self.n_pushed + size


def starts_late(rig):
    time.sleep(3)
    rig.open(kind="int16")
    rig.push(4)


def pauses(rig):
    rig.open()
    rig.push(3)
    rig.pause(2)
    rig.push(3)


def comes_back_changed(rig):
    rig.open()
    rig.push(2.5)
    rig.close()
    rig.open(["B1", "B2", "B3"], 512)
    rig.push(4)


def labels_repeated(rig):
    rig.open(["X", "X", ""])
    rig.push(2)


def labels_missing(rig):
    rig.open([], n=2)
    rig.push(2)


def bursts(rig):
    rig.open()
    rig.push(6, burst=1.0)


def steps(shift):
    def script(rig):
        rig.open()
        rig.push(3)
        rig.push(3, shift=shift)

    return script


def unix_time(rig):
    rig.open()
    rig.push(4, shift=time.time() - pylsl.local_clock())


def wrong_rate(rig):
    rig.open()
    rig.push(14, true_rate=250)


def one_chunk(rig):
    rig.open()
    rig.push(10, chunk=10)


def odd_markers(rig):
    notes = pylsl.StreamOutlet(
        pylsl.StreamInfo(f"{rig.name}-notes", "Markers", 1, 0, "string", "n")
    )
    rig.open()
    rig.push(4)
    while not notes.have_consumers():
        rig.push(0.125)
    notes.push_sample([b"crise \xe9"], rig.began + 3.5)
    while not of(rig.items, MarkerMessage):
        rig.push(0.125)


SCRIPTS = {  # the longest first
    **{f.__name__: f for f in (wrong_rate, one_chunk, bursts, unix_time, odd_markers)},
    **{
        f.__name__: f
        for f in (starts_late, pauses, comes_back_changed, labels_repeated, labels_missing)
    },
    "steps_back": steps(-5),
    "jumps": steps(200_000),
}


def observe(script):
    name = uuid.uuid4().hex
    markers = f"{name}-notes" if script is odd_markers else None
    rig = Rig(name, threading.Event(), wait=60, markers=markers)
    rig.items, items = [], Analysis(dcmstream.Config(), name).cut(rig.events())
    with ThreadPoolExecutor(1) as reader:
        reading = reader.submit(lambda: [rig.items.append(item) for item in items])
        try:
            script(rig)
            rig.flush()
        finally:
            rig.stop.set()
        reading.result()
    return rig.items


@pytest.fixture(scope="module")
def seen():
    with ThreadPoolExecutor(len(SCRIPTS)) as rigs:
        return dict(zip(SCRIPTS, rigs.map(observe, SCRIPTS.values()), strict=True))


def of(items, kind):
    return [item for item in items if isinstance(item, kind)]


@pytest.mark.parametrize("name", SCRIPTS)
def test_no_window_spans_a_gap_or_holds_an_invented_sample(seen, name):
    assert of(seen[name], Job)
    for job in of(seen[name], Job):
        (window,) = (each for each in job.work.args if isinstance(each, RawWindow))
        assert set(np.diff(window.data[0])) == {1}
        assert abs(job.acquired - time.time()) < 120


@pytest.mark.parametrize(
    ("name", "starts", "gaps"),
    [
        ("starts_late", [0, 2], []),
        ("pauses", [0, 6], [(3, 5, "samples missing")]),
        ("bursts", [0, 2, 4], []),
        ("steps_back", [0, 4], [(3, 3, "clock stepped back")]),
        ("jumps", [0, 4], [(3, 3, "clock jumped")]),
        ("unix_time", [0, 2], []),
        ("one_chunk", [0, 2, 4, 6, 8], []),
        ("wrong_rate", [0, 2, 4, 6, 8, 10, 12], []),
    ],
)
def test_windows_and_gaps_are_at_their_true_times(seen, name, starts, gaps):
    assert [job.t_start for job in of(seen[name], Job)] == starts
    found = [(gap.t_start, round(gap.t_end), gap.reason) for gap in of(seen[name], GapMessage)]
    assert found == gaps


def test_a_stream_that_comes_back_is_read_with_its_new_labels_and_rate(seen):
    items = seen["comes_back_changed"]
    assert [layout[:2] for layout in of(items, Layout)] == [
        (256, ("A1", "A2")),
        (512, ("B1", "B2", "B3")),
    ]
    assert [(gap.t_start, gap.reason) for gap in of(items, GapMessage)] == [(2.5, "stream lost")]


def test_labels_rates_and_markers(seen):
    assert of(seen["labels_repeated"], Layout)[0].channels == ("X-0", "X-1", "ch3")
    assert of(seen["labels_missing"], Layout)[0].channels == ("ch1", "ch2")
    assert [layout.sfreq for layout in of(seen["wrong_rate"], Layout)] == [
        256,
        pytest.approx(250, abs=0.01),
    ]
    (marker,) = of(seen["odd_markers"], MarkerMessage)
    assert (marker.label, marker.time) == ("crise é", pytest.approx(3.5, abs=0.02))


def test_namesakes_are_refused_until_one_is_chosen():
    name, stop = uuid.uuid4().hex, threading.Event()
    outlets = [
        pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", n, 256, "float32", f"rig{n}"))
        for n in (2, 3)
    ]
    with pytest.raises(dcmstream.InputError, match="--source-id: 'rig2', 'rig3'"):
        next(LslSource(name, stop).events())
    with contextlib.closing(LslSource(name, stop, source_id="rig3").events()) as events:
        assert len(next(events).channels) == 3
    del outlets


@pytest.mark.parametrize(
    ("n", "sfreq", "says"),
    [(2, 1e6, "sampled at"), (5000, 256, "at most 4096"), (1, 0, "marker stream")],
)
def test_streams_beyond_the_limits_are_refused(n, sfreq, says):
    name = uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(
        pylsl.StreamInfo(name, "EEG", n, sfreq, "float32", "rig"), max_buffered=1
    )
    with pytest.raises(dcmstream.InputError, match=says):
        next(LslSource(name, threading.Event()).events())
    del outlet
