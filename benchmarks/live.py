"""The parts of `speed.py` that are about a run on a ward: latency, disk and memory."""

import dataclasses
import itertools
import json
import subprocess
import tempfile
import time
from pathlib import Path

from common import header, row  # isort: skip

import mne
import msgspec
import numpy as np
import psutil
from timing import SEIZURE, TWENTY, implant, run

import dcmstream
from dcmstream._core.events import Block, Layout
from dcmstream._io.recording import Recording, read_events
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry.codec import encode
from dcmstream._results.summary import Summariser
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.cache import warm_up
from dcmstream._stream.jobs import Job
from tests.dashboard import made
from tests.ports import free_address, free_port
from tests.support import DCMSTREAM


def latency():
    with tempfile.TemporaryDirectory() as folder:
        mne.io.read_raw(SEIZURE).pick(TWENTY).save(path := Path(folder) / "twenty_raw.fif")
        with subprocess.Popen([*DCMSTREAM, "play", path, "--name", "speed", "--loop"]) as player:
            options = "--duration", 65, "--hop", 0.5, "--jsonl", "-", "--publish", free_address()
            latency = 1000 * np.array(
                [each[1] for each in run("run", "--lsl", "speed", *options)[1]]
            )
            player.terminate()
    median, worst = np.percentile(latency, [50, 99])
    print(f"\nLive, 20 channels, {len(latency)} windows: {median:.0f} ms, 99% {worst:.0f} ms")


def _watched_live(name, engine, lines):
    """Follow a stream for 125 s, with the dashboard open in a browser."""
    address, port = free_address(), free_port()
    serve = *DCMSTREAM, "dashboard", address, "--port", str(port), "--no-browser"
    with subprocess.Popen(serve, stdout=subprocess.PIPE) as server, made.headless() as browser:
        url = server.stdout.readline().decode()
        time.sleep(1)
        browser.new_page().goto(url)
        options = "--engine", engine, "--jsonl", lines, "--out", lines.with_suffix(".run")
        run("run", "--lsl", name, "--duration", 125, "--publish", address, *options)
        server.terminate()
    return list(map(json.loads, lines.read_text().splitlines()))


def seizure_live():
    """Play a seizure again and again without a gap, on the cores that analyse and show it."""
    warm_up(dcmstream.Config())
    header("Live", ["Windows", "Dropped", "Pairs fitted", "Median latency, s", "95%"])
    with tempfile.TemporaryDirectory() as folder:
        for n, engine in ((76, "ldcm"), (256, "ldcm"), (256, "network")):
            implant(n, 8).save(path := Path(folder) / f"{engine}{n}_raw.fif")
            play = *DCMSTREAM, "play", path, "--name", path.stem, "--loop"
            with subprocess.Popen(play) as player:
                lines = _watched_live(path.stem, engine, path.with_suffix(".jsonl"))
                player.terminate()
            windows = [line for line in lines if line["type"] in ("window", "network")]
            dropped = sum(
                line["type"] == "dropped" and line["reason"] == "behind" for line in lines
            )
            fitted = np.median([w.get("pairs", {}).get("status", []).count("ok") for w in windows])
            latency = np.percentile([window["latency"] for window in windows], [50, 95]).round(2)
            row(f"{n} channels, `{engine}`", [len(windows), dropped, f"{fitted:.0f}", *latency])


def store():
    header("Channels", ["GB a day", "without signals"])
    with tempfile.TemporaryDirectory() as folder:
        (lean := Path(folder) / "lean.toml").write_text("[store]\nsignals = false")
        for n, engine in ((20, "ldcm"), (64, "ldcm"), (128, "ldcm"), (256, "network")):
            implant(n).save(path := Path(folder) / f"x{n}_raw.fif")
            sizes = []
            for options in ((), ("--config", lean)):
                out = Path(folder) / f"{n}-{len(options)}.run"
                run("replay", path, "--engine", engine, "--out", out, *options)
                sizes.append(f"{out.stat().st_size * 86_400 / 20 / 1e9:.1f}")
            row(f"{n}, `{engine}`", sizes)


def hours(repeats=720):
    """Memory of all that holds state, while 20 s of 256 channels and their results recur."""
    config = dcmstream.load_config(engine="network", store={"max_mb": 50})
    analysis, summariser = Analysis(config, "hours"), Summariser(config.evidence)
    info, *_ = read_events(Recording(raw := implant(256), "hours"), 0, 20)
    data, fits, memory = raw.get_data(), {}, []
    blocks = (Block(2.0 * k, np.hsplit(data, 10)[k % 10]) for k in range(10 * repeats))
    with tempfile.TemporaryDirectory() as folder:
        writer = RunWriter(Path(folder) / "a.run", config, analysis.run, None)
        for item in analysis.cut(itertools.chain([dataclasses.replace(info, stop=None)], blocks)):
            new = [] if isinstance(item, Layout) else [item]
            if isinstance(item, Job):
                if (phase := item.t_start % 20) not in fits:
                    fits[phase] = analysis.fit(item, map)
                times = {"t_start": item.t_start, "t_end": item.t_end}
                new = [msgspec.structs.replace(each, **times) for each in fits[phase]]
                memory.append(psutil.Process().memory_info().rss / 1e6)
            for message in itertools.chain.from_iterable(map(analysis.finish, new)):
                writer.send(message, encode(message))
                summariser.add(message)
        writer.close()
    quarters = ", ".join(f"{np.median(part):.0f}" for part in np.array_split(memory, 4))
    print(f"\n256 channels for {repeats / 180:g} h: {quarters} MB by quarter")
