import dataclasses
import subprocess
import sys
import threading
import uuid

import mne
import numpy as np
import pylsl
import pytest

from dcmstream import InputError, erp, load_config
from dcmstream._core.events import Block, Gap, Marker, StreamInfo
from dcmstream._core.messages.base import MarkerMessage
from dcmstream._io.lsl import LslSource
from dcmstream._methods.erp.epochs import Averager
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.averaging import from_file
from dcmstream._stream.jobs import Job
from tests.support import as_raw, cli, messages, shared, stable

SFREQ = 250.0
INFO = StreamInfo("rig", SFREQ, ("A", "EKG", "B"), ("", "", ""))
MARKERS = [Marker(0.5 + 0.6 * k, "sd"[k % 3 == 1]) for k in range(6)]
CONFIG = load_config(engine="erp", erp={"conditions": ["s", "d"], "every": 3})


@pytest.fixture(scope="module")
def data():
    network = {"n": {"inputs": ["A"], "forward": ["A -> B"]}}
    waves = erp.simulate(CONFIG, networks=network, parameters={"gain": 1.5}, rate=SFREQ, tmin=0)
    data = 5e-6 * np.random.default_rng(0).normal(size=(3, 1100))
    for marker in MARKERS:
        first = round(marker.time * SFREQ)
        data[::2, first : first + 101] += waves[marker.label == "d"].data
    return data


def blocks(data, size=50, t_start=0.0, sfreq=SFREQ):
    starts = range(0, data.shape[1], size)
    return [Block(t_start + k / sfreq, data[:, k : k + size]) for k in starts]


def average(events, config=CONFIG):
    averager, trials = Averager(config), []
    for event in events:
        if isinstance(event, StreamInfo):
            averager.start(event)
        else:
            trials += averager.push(event)
    return averager, [round(trial.t_start + 0.1, 3) for trial in trials]


def epochs_of(data, chosen):
    firsts = [round(MARKERS[k].time * SFREQ) - 25 for k in chosen]
    return np.mean([data[::2, first : first + 126] for first in firsts], axis=0)


@pytest.mark.parametrize("size", [1, 7, 1100])
@pytest.mark.parametrize("late", [False, True])
def test_averages_do_not_depend_on_chunks_or_on_when_markers_come(data, size, late):
    events = [*blocks(data, size), *MARKERS] if late else [*MARKERS, *blocks(data, size)]
    averager, times = average([INFO, Marker(1.0, "other"), *events])
    averages = averager.averages()
    assert times == pytest.approx([marker.time for marker in MARKERS])
    assert (averages.regions, averages.n_trials) == (["A", "B"], [4, 2])
    np.testing.assert_allclose(averages.data, [epochs_of(data, k) for k in ([0, 2, 3, 5], [1, 4])])


@pytest.mark.parametrize("late", [False, True])
def test_no_epoch_spans_a_gap_or_holds_a_fault(data, late):
    data = data.copy()
    data[2, 730], data[0, 900], data[1] = np.nan, 1.0, np.nan  # the ECG is of no account
    samples = [*blocks(data[:, :450]), Gap(1.8, 1.8, "splice"), *blocks(data[:, 450:], t_start=1.8)]
    markers = [Marker(0.05, "s"), *MARKERS]
    events = [*samples, *markers] if late else [*markers, *samples]
    averager, times = average([INFO, *events], load_config(CONFIG, erp={"reject": 0.1}))
    assert (times, averager.n_rejected) == ([0.5, 1.1, 2.3], 4)
    np.testing.assert_allclose(averager.averages().data[0], epochs_of(data, [0, 3]))


def test_memory_is_bounded_and_old_trials_can_be_forgotten(data, caplog):
    config = load_config(CONFIG, erp={"keep": 2, "conditions": []})
    labels = [Marker(0.5, f"trial {k}") for k in range(50)]
    long = blocks(np.tile(data, 50))
    averager, _ = average([INFO, *MARKERS, *labels, *long, Marker(3.5, "s")], config)
    averages = averager.averages()
    assert len(averager._held) < 60
    assert caplog.text.count("Only the first 8 labels") == 1
    assert (len(averages.conditions), averager.n_rejected) == (8, 1)
    np.testing.assert_allclose(averages.data[0], epochs_of(data, [3, 5]))


def test_averaging_goes_on_when_the_stream_returns_changed(data):
    faster = dataclasses.replace(INFO, sfreq=2 * SFREQ, channels=("B", "EKG", "A"))
    again = blocks(np.repeat(data[::-1], 2, axis=1), t_start=10.0, sfreq=2 * SFREQ)
    events = [INFO, MARKERS[0], *blocks(data), Gap(4.4, 10, "lost"), faster, *again]
    averager, _ = average([*events, Marker(11.7, "s")], load_config(CONFIG, channels=["A", "B"]))
    np.testing.assert_allclose(averager.averages().data[0], epochs_of(data, [0, 2]))
    with pytest.raises(InputError, match="no channel 'B'"):
        averager.start(dataclasses.replace(INFO, channels=("A", "C", "D")))
    events = [Marker(15.0, "s"), *blocks(data, t_start=14.4)]
    assert not [trial for event in events for trial in averager.push(event)]


def test_a_dropped_job_loses_no_trial(data):
    analysis = Analysis(CONFIG, "rig")
    jobs = [job for job in analysis.cut([INFO, *MARKERS, *blocks(data)]) if isinstance(job, Job)]
    analysis.drop(jobs[0], "behind")
    (result,) = analysis.fit(jobs[1], map)
    assert (result.n_trials, result.best, result.t_end) == ([4, 2], "chain", 3.9)


def test_a_condition_that_never_comes_is_pointed_out(data, caplog):
    analysis = Analysis(load_config(CONFIG, erp={"conditions": ["s", "D"]}), "rig")
    list(analysis.cut([INFO, *MARKERS, *blocks(np.tile(data, 15))]))
    assert caplog.text.count("No trial of 'D' so far") == 1


LIBRARY = """
import sys, dcmstream
from dcmstream._registry.codec import encode
print(*(encode(r).decode() for r in dcmstream.analyse(*sys.argv[1:], workers=1)), sep="\\n")
"""


def test_replay_in_workers_equals_the_library(data, tmp_path):
    raw = as_raw(data, SFREQ, list(INFO.channels))
    raw.set_annotations(mne.Annotations([m.time for m in MARKERS], 0, [m.label for m in MARKERS]))
    raw.save(file := tmp_path / "rig_raw.fif", fmt="double", verbose="error")
    (config := tmp_path / "erp.toml").write_text('engine = "erp"\n[erp]\nevery = 3')
    # In a new process, which like the workers has compiled no kernel of its own.
    here = subprocess.check_output([sys.executable, "-c", LIBRARY, file, config])
    there = cli("replay", file, "--config", config, "--workers", 2, "--jsonl", "-").stdout
    assert len(messages(there, "erp")) == 2
    assert stable(messages(there, "erp")) == stable(messages(here.decode(), "erp"))


def test_an_lsl_marker_stream_cuts_epochs(data):
    name, stop, listening = uuid.uuid4().hex, threading.Event(), threading.Event()
    signal = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 2, SFREQ, "double64", name))
    marks = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-m", "Markers", 1, 0, "string", f"m{name}"))

    def play():
        """Timestamps follow the count of samples, and trials wait until the reader is listening."""
        began, sent, rng = pylsl.local_clock(), 0, np.random.default_rng(0)

        def send(samples):
            nonlocal sent
            sent += samples.shape[1]
            signal.push_chunk(np.ascontiguousarray(samples.T), began + (sent - 1) / SFREQ)

        while not listening.is_set() and not stop.wait(0.1):
            send(rng.normal(size=(2, 25)))
            marks.push_sample(["ready"], began + sent / SFREQ)
        for marker in MARKERS:
            marks.push_sample([marker.label], began + sent / SFREQ + marker.time)
        send(data[::2])
        while not stop.wait(0.1):
            send(rng.normal(size=(2, 25)))

    (player := threading.Thread(target=play)).start()
    analysis = Analysis(CONFIG, name)
    try:
        items = analysis.cut(LslSource(name, stop, markers=f"{name}-m").events())
        next(item for item in items if isinstance(item, MarkerMessage))
        listening.set()
        job = next(item for item in items if isinstance(item, Job))
    finally:
        stop.set()
        player.join()
    (result,) = analysis.fit(job, map)
    assert (result.n_trials, result.best) == ([2, 1], "chain")
    latency = next(p.value for p in result.parameters if p.name == "latency")
    assert latency == pytest.approx(0.064, abs=0.005)


def test_real_epochs_equal_those_of_mne():
    file, channels = shared("data/evoked/test_raw.set"), ["EEG 030", "EEG 003"]
    config = load_config(channels=channels, montage="average", erp={"conditions": ["square"]})
    averages, n_rejected = from_file(file, config)
    raw = mne.io.read_raw(file, preload=True, verbose="error").set_eeg_reference(verbose="error")
    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    epochs = mne.Epochs(raw, events, 1, -12 / 128, 0.4, (None, -1 / 128), verbose="error")
    assert (averages.n_trials, n_rejected) == ([80], 0)
    np.testing.assert_allclose(averages.data[0], epochs.average(channels).data[:, 13:], atol=1e-12)
