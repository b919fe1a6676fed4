"""A simulated day of live recording, with faults:  python benchmarks/soak.py [HOURS]

Chunks with timestamps go through the real timeline, pipeline, workers, store and publisher; only
liblsl is left out. The amplifier's samples are a function of their true index, so each window's
published signal tells exactly where it came from.
"""

import collections
import contextlib
import logging
import sys
import tempfile
import threading
import time
from pathlib import Path

from common import header, row  # isort: skip

import numpy as np
import psutil

import dcmstream
from dcmstream._core.events import Block, Gap, Marker, StreamInfo
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._core.output import Output
from dcmstream._io.store.writer import RunWriter
from dcmstream._io.timeline import Chunk, Timeline
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.pipeline import Pipeline
from dcmstream_services.outputs import Terminal
from dcmstream_services.pool import Pool
from dcmstream_services.publisher import Publisher
from tests.ports import free_address
from tests.support import background

SFREQ, SIZE = 256, 128
AHEAD = 50  # s of samples that may be unpublished, which is more than any pause
TABLE = background(np.random.default_rng(0), 2, 997.0)
FAULTS = ("one sample lost", "pause", "clock back", "clock jump", "NaN", "worker killed", "flood")


class Audit(Output):
    def __init__(self):
        self.seen, self.memory, self.reasons = [], [], collections.Counter()
        self.misplaced = self.gaps = self.bridged = self.unflagged = 0
        self.missing = []  # single samples, which are to be bridged

    def send(self, message, payload):
        if message.type == "signal" and message.step[0]:
            indices = round(message.t_start * SFREQ) + np.arange(512)
            errors = unpack_signal(message)[0] - TABLE[0].take(indices, mode="wrap")
            errors = errors[~np.isin(indices, self.missing)]
            self.misplaced += abs(errors - errors.mean()).max() > 1e-3
        elif message.type in ("window", "dropped"):
            if message.type == "window":
                lost = sum(message.t_start <= k / SFREQ < message.t_end for k in self.missing)
                self.bridged += bool(lost)
                self.unflagged += message.bridged != lost
            self.seen.append(message.t_start)
            self.reasons[getattr(message, "reason", "published")] += 1
            if len(self.seen) % 200 == 0:
                family = [psutil.Process(), *psutil.Process().children()]
                with contextlib.suppress(psutil.Error):
                    self.memory.append(sum(p.memory_info().rss for p in family) / 1e6)
        self.gaps += message.type == "gap"


def amplifier(hours, audit, stretches, injected):
    rng, timeline = np.random.default_rng(1), Timeline(SFREQ)
    index = began = flood_until = skew = 0
    yield StreamInfo("soak", SFREQ, ("A1", "A2"), ("", ""))
    for step in range(1, int(hours * 3600 * SFREQ / SIZE)):
        fault = FAULTS[step // 1200 % len(FAULTS)] if step % 1200 == 0 else None
        if fault == "one sample lost":
            audit.missing.append(index)
            index += 1
        elif fault in FAULTS[1:4]:
            stretches.append((began, index))
            index = began = index + (rng.integers(100, 9000) if fault == "pause" else 0)
            skew += {"clock back": -5, "clock jump": 200_000}.get(fault, 0)
        data = TABLE.take(index + np.arange(SIZE), axis=1, mode="wrap")
        if fault == "NaN":
            data[1, 5] = np.nan
        elif fault == "worker killed":
            psutil.Process().children()[-1].kill()
        elif fault == "flood":
            flood_until = step + 400
        if fault:
            injected[fault] += 1
            yield Marker(timeline.time, fault)
        times = (index + np.arange(SIZE)) / SFREQ
        for item in timeline.push(Chunk(data, times + skew, times[-1])):
            yield item if isinstance(item, Gap) else Block(item.t_start, item.chunk.data)
        timeline.correct_rate()
        index += SIZE
        # Stand in for real time: wait for the workers, except in a flood.
        while step > flood_until and (audit.seen or [0])[-1] < timeline.time - AHEAD:
            time.sleep(0.001)
    stretches.append((began, index))


if __name__ == "__main__":
    hours, began = float(sys.argv[1]) if sys.argv[1:] else 24.0, time.time()
    logging.disable(logging.WARNING)
    config = dcmstream.load_config(
        mains="off", workers=2, store={"max_mb": 20}, runtime={"backlog": 30}
    )
    analysis, audit, stop = Analysis(config, "soak"), Audit(), threading.Event()
    stretches, injected = [], collections.Counter()
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        path = Path(folder) / "soak.run"
        store, publisher, pool = (
            stack.enter_context(contextlib.closing(each))
            for each in (
                RunWriter(path, config, analysis.run, None),
                Publisher(free_address(), config.access),
                Pool(config, 2),
            )
        )
        pool.wait_until_ready(stop)
        outputs = [store, publisher, Terminal(config, None), audit]
        Pipeline(analysis, pool, stop, live=True).run(
            amplifier(hours, audit, stretches, injected), outputs
        )
        size = path.stat().st_size / 1e6
    expected = [2.0 * k for first, end in stretches for k in range(-(-first // 512), end // 512)]
    quarters = [f"{np.median(part):.0f}" for part in np.array_split(audit.memory, 4)]
    header(f"{hours:g} simulated hours in {time.time() - began:.0f} s", ["Result"])
    row("Faults injected", [sum(injected.values())])
    row("Whole windows in the samples", [len(expected)])
    row("Reported, in order", [f"{len(audit.seen)}: {dict(audit.reasons)}"])
    row(
        "Gaps reported, of those injected",
        [f"{audit.gaps} of {len(stretches) - 1 + len(audit.missing)}"],
    )
    row("Windows bridged, and wrongly flagged", [f"{audit.bridged}, {audit.unflagged}"])
    row("Windows off by a sample or more", [audit.misplaced])
    row("Memory of all processes, by quarter", [", ".join(quarters) + " MB"])
    row("The run, bounded at 20 MB", [f"{size:.1f} MB"])
    sys.exit(audit.seen != expected or bool(audit.misplaced or audit.unflagged))
