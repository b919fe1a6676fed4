"""Signals, the peer and the stopwatches that the benchmarks of speed share."""

import json
import os
import subprocess
import tempfile
import time

from common import need  # isort: skip

import mne
import numpy as np
import psutil

import dcmstream
from dcmstream._io.recording import Recording, read_events
from dcmstream._registry.codec import encode
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.cache import warm_up
from dcmstream._stream.jobs import Job
from dcmstream_services.garbage import settle
from tests.support import DCMSTREAM, ROOT, as_raw

os.environ["LSLAPICFG"] = str(ROOT / "tests" / "lsl_api.cfg")
mne.set_log_level("error")
SEIZURE = need("data/ieeg/umf001.edf")
TWENTY = [f"C{k}" for k in range(31, 51)]


def implant(n_channels, repeats=1):
    """Real channels: the seizure's 76, then copies turned in time, with their shared reference."""
    data = (
        mne.io.read_raw(SEIZURE, preload=True).pick(range(76)).resample(512).get_data()[:, :10_240]
    )
    stacked = np.vstack([np.roll(data, 1408 * k, axis=1) for k in range(7)])[:n_channels]
    return as_raw(np.tile(stacked, repeats), 512.0)


def cpu_a_window(raw, start=8, stop=18, sizes=None, **settings):
    """Seconds of one core for a window: reading, preprocessing, every fit, episodes and spikes."""
    analysis = Analysis(dcmstream.load_config(**settings), "speed")
    warm_up(analysis.config)
    settle()  # as the command and its workers do
    items = analysis.cut(read_events(Recording(raw, "speed"), start, stop))
    next(items)  # the layout
    began = time.process_time()
    for item in items:
        for each in analysis.fit(item, map) if isinstance(item, Job) else [item]:
            for message in analysis.finish(each):
                size = len(encode(message))
                if sizes is not None:
                    sizes[message.type].append(size)
    return (time.process_time() - began) / analysis.counts["window"]


def spectral_granger(data, pairs):
    """Seconds a pair for both directions, from one call to mne-connectivity on one window."""
    from mne_connectivity import spectral_connectivity_epochs

    seeds, targets = (
        [[a] for a, _ in pairs] + [[b] for _, b in pairs],
        [[b] for _, b in pairs] + [[a] for a, _ in pairs],
    )
    options = {
        "sfreq": 256,
        "fmin": 2.5,
        "fmax": 100,
        "gc_n_lags": 12,
        "rank": 2 * [len(seeds) * [1]],
    }
    times = []
    for _ in range(3):
        began = time.process_time()
        spectral_connectivity_epochs(data[None], method="gc", indices=(seeds, targets), **options)
        times.append(time.process_time() - began)
    return min(times) / len(pairs)


def run(*arguments):
    """Return seconds in all, times of the results, and the peak of all processes' memory in MB."""
    with tempfile.TemporaryFile() as output:
        began, peak = time.time(), 0
        process = psutil.Popen(
            [*DCMSTREAM, *map(str, arguments)], stdout=output, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            try:
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children()]))
                process.wait(0.25)
            except (psutil.NoSuchProcess, psutil.TimeoutExpired):
                continue
        seconds = time.time() - began
        output.seek(0)
        results = (json.loads(line) for line in output if line.startswith(b'{"type":"window"'))
        return seconds, [(r["wall_time"] - began, r["latency"]) for r in results], peak / 1e6
