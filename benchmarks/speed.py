"""The tables of docs/speed.md:  python benchmarks/speed.py [PART ...]

Run it on an idle machine. The part `live` uses LSL, so keep it from any network that matters.
"""

import collections
import dataclasses
import gc
import itertools
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from common import header, need, row  # isort: skip

import mne
import msgspec
import numpy as np
import psutil

import dcmstream
from dcmstream._core.events import Block, Layout, StreamInfo
from dcmstream._io.recording import Recording, read_events
from dcmstream._io.store.writer import RunWriter
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._preprocessing.windows import RawWindow
from dcmstream._registry.codec import encode
from dcmstream._results.summary import Summariser
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.cache import warm_up
from dcmstream._stream.jobs import Job
from tests.dashboard import made
from tests.ports import free_address, free_port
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
    gc.freeze()  # as the command and its workers do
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


def matrix_products(n):
    """Seconds for the Gram matrix of 12 lags of n channels, which any regression of them needs."""
    design, times = np.random.default_rng(0).normal(size=(12 * n, 500)).astype("f4"), []
    for _ in range(3):
        began = time.process_time()
        design @ design.T
        times.append(time.process_time() - began)
    return min(times)


def one_rhythm(n):
    """The simulated focus's limit cycle on every channel, each at another moment."""
    seizure = dcmstream.Seizure(40, 18, 0)
    focus = seizure.to_raw().get_data(seizure.focus)[0]
    return as_raw(np.array([np.roll(focus, 211 * k) for k in range(n)]))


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


def ratios():
    """Each is the median of three turns, since the machine's speed drifts."""
    raw = mne.io.read_raw(SEIZURE, preload=True).pick(range(76))
    twenty, rhythms = raw.copy().pick(TWENTY), one_rhythm(20)
    large = implant(256)
    pair = twenty.copy().resample(256).get_data()[:2, 3072:3584]
    cpu_a_window(twenty, stop=10)
    turns = np.array(
        [
            [
                spectral_granger(pair / pair.std(), [(0, 1)]),
                cpu_a_window(raw) / 2850,
                cpu_a_window(twenty) / 190,
                cpu_a_window(rhythms) / 190,
                cpu_a_window(large, 0, 20, engine="network") / 32_640,
            ]
            for _ in range(3)
        ]
    )
    header("Measure", ["ms", "ms", "Ratio"])
    for name, over, under in (
        ("mne-connectivity on one pair, over a pair among 76 real channels", 0, 1),
        ("The same, over a pair among 256 with the engine `network`", 0, 4),
        ("20 channels with one rhythm, over 20 real ones", 3, 2),
    ):
        times = [f"{1000 * np.median(turns[:, k]):.3g}" for k in (over, under)]
        row(name, [*times, f"{np.median(turns[:, over] / turns[:, under]):.1f}"])


def first_run():
    header("An empty cache", ["First run, s", "Second", "Ratio"])
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder),
    ):
        first, second = (
            run("replay", SEIZURE, "--channels", ",".join(TWENTY))[0] for _ in range(2)
        )
    row("20 channels, 21.7 s", [f"{first:.1f}", f"{second:.1f}", f"{first / second:.1f}"])


def engines():
    raw = mne.io.read_raw(SEIZURE, preload=True).pick(TWENTY)
    header("20 real channels", ["ms a pair-window", "share of two cores"])
    cases = {
        f"`{name}`": (raw, {"engine": name})
        for name in ("ldcm", "dcm", "ddcm", "waveform", "sparse")
    }
    cases |= {f"`--model {name}`": (raw, {"model": name}) for name in ("cmc", "jansen-rit")}
    cases["`--track`"] = raw, {"track": True}
    cases["`paper.toml`"] = raw, {"spectral": {"method": "paper", "fmin": 1, "fmax": 40}}
    for name, (data, settings) in cases.items():
        seconds = cpu_a_window(data, stop=12 if "paper" in name else 18, **settings)
        row(name, [f"{1000 * seconds / 190:.2f}", f"{seconds / 4:.0%}"])
    window = raw.copy().resample(256).get_data()[:, 3072:3584]
    every = [(a, b) for a in range(20) for b in range(a + 1, 20)]
    for name, data, pairs in (
        ("one pair", window[:2], every[:1]),
        ("all pairs in one call", window, every),
    ):
        seconds = spectral_granger(data / data.std(), pairs)
        row(
            f"mne-connectivity's spectral Granger, {name}",
            [f"{1000 * seconds:.2f}", f"{190 * seconds / 4:.0%}"],
        )


def growth():
    header("Channels", ["`network`, s", "over the products", "kB", "`ldcm`, s", "kB"])
    for n in (32, 64, 128, 256, 512):
        raw, sizes = implant(n), collections.defaultdict(list)
        seconds = cpu_a_window(raw, sizes=sizes, engine="network")
        cells = [f"{seconds:.2f}", f"{seconds / matrix_products(n):.0f}"]
        cells.append(f"{np.mean(sizes['network']) / 1e3:.0f}")
        if n < 512:
            seconds = cpu_a_window(raw, stop=12 if n > 128 else 18, sizes=sizes)
            cells += [f"{seconds:.2f}", f"{np.mean(sizes['window']) / 1e3:.0f}"]
        row(n, [*cells, "", ""][:5])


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


def commands():
    warm_up(dcmstream.Config())
    header("Measure", ["Result"])
    row("`--help`", [f"{min(run('--help')[0] for _ in range(3)):.2f} s"])
    first = run("replay", SEIZURE, "--channels", ",".join(TWENTY), "--jsonl", "-")[1][0][0]
    row("First result, 20 channels", [f"{first:.1f} s"])
    (one, _, _), (two, fast, _) = (
        run("replay", SEIZURE, "--jsonl", "-", "--workers", n) for n in (1, 2)
    )
    row(
        "76 channels, 21.7 s, start-up included",
        [f"{two:.1f} s; first result at {fast[0][0]:.1f} s"],
    )
    row("One worker against two, start-up included", [f"{one / two:.2f} times"])
    with tempfile.TemporaryDirectory() as folder:
        for n, repeats in ((64, 4), (128, 1), (128, 10)):
            implant(n, repeats).save(path := Path(folder) / f"x{n}_{repeats}_raw.fif")
            seconds, fast, peak = run("replay", path, "--jsonl", "-")
            row(f"{n} channels, {20 * repeats} s", [f"{seconds:.1f} s; {peak:.0f} MB"])


def scaling():
    """Three runs of each in turn, since the machine's speed drifts by more than the effect."""
    warm_up(dcmstream.Config())
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        implant(64, 4).save(path := Path(folder) / "x_raw.fif")
        for _ in range(3):
            (one, slow, _), (two, fast, _) = (
                run("replay", path, "--jsonl", "-", "--workers", n) for n in (1, 2)
            )
            ratios.append([one / two, (slow[-1][0] - slow[3][0]) / (fast[-1][0] - fast[3][0])])
    header("One worker against two, 64 channels, 80 s", ["Median", "Least", "Most"])
    for name, each in zip(("start-up included", "once running"), np.transpose(ratios), strict=True):
        row(name, [f"{ratio:.2f}" for ratio in np.percentile(each, [50, 0, 100])])


def _alone(_):
    return cpu_a_window(implant(64), 0, 20)


def ceiling():
    """The most that two workers could gain here: two processes that share only the machine."""
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        alone, together = pool.apply(_alone, [0]), np.mean(pool.map(_alone, [0, 1], 1))
    print(f"\nTwo independent processes do {2 * alone / together:.2f} times the work of one")


def preprocessing():
    data = mne.filter.resample(implant(256).get_data()[:, :1024], up=4)
    info = StreamInfo("speed", 2048.0, tuple(f"A{k}" for k in range(256)), 256 * ("",))
    preprocessor = Preprocessor(info, dcmstream.load_config(montage="average"))
    began = time.process_time()
    for _ in range(20):
        preprocessor(RawWindow(0.0, 2.0, data, None, None))
    share = (time.process_time() - began) / 40
    print(f"\nPreprocessing 256 channels at 2048 Hz: {share:.1%} of a core")


def live():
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
    """Follow a stream for 45 s, with the dashboard open in a browser."""
    address, port = free_address(), free_port()
    serve = *DCMSTREAM, "dashboard", address, "--port", str(port), "--no-browser"
    with subprocess.Popen(serve, stdout=subprocess.PIPE) as server, made.headless() as browser:
        url = server.stdout.readline().decode()
        time.sleep(1)
        browser.new_page().goto(url)
        options = "--engine", engine, "--jsonl", lines, "--out", lines.with_suffix(".run")
        run("run", "--lsl", name, "--duration", 45, "--publish", address, *options)
        server.terminate()
    return list(map(json.loads, lines.read_text().splitlines()))


def seizure_live():
    """Play a seizure in a loop, on the cores that analyse and show it."""
    warm_up(dcmstream.Config())
    header("Live", ["Windows", "Dropped", "Pairs fitted", "Median latency, s", "95%"])
    with tempfile.TemporaryDirectory() as folder:
        for n, engine in ((76, "ldcm"), (256, "ldcm"), (256, "network")):
            implant(n).save(path := Path(folder) / f"{engine}{n}_raw.fif")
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


def archive():
    """The client's share of the CPU, with whole files sent to the workers and with windows."""
    import distributed

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    header("Sent to a cluster", ["Client's CPU, s", "of which start-up", "Workers' CPU, s"])
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        tempfile.TemporaryDirectory() as name,
    ):
        folder, family = Path(name), psutil.Process().children()

        def cost(paths, out, *more):
            before = sum(os.times()[2:4]), sum(sum(p.cpu_times()[:2]) for p in family)
            run(
                "replay",
                *paths,
                "--out",
                folder / out,
                "--cluster",
                cluster.scheduler_address,
                *more,
            )
            return np.subtract(
                (sum(os.times()[2:4]), sum(sum(p.cpu_times()[:2]) for p in family)), before
            )

        paths = [folder / f"{k}_raw.fif" for k in range(2)]
        for path in paths:
            implant(64).save(path)
        for label, more in (("Whole files", ()), ("Windows", ("--jsonl", os.devnull))):
            fixed = cost(paths, f"{label} short", "--channels", "A1,A2", "--stop", 2, *more)[0]
            client, workers = cost(paths, label, *more)
            row(label, [f"{client:.1f}", f"{fixed:.1f}", f"{workers:.1f}"])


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


def hours(repeats=90):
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


if __name__ == "__main__":
    for part in (
        ratios,
        first_run,
        engines,
        growth,
        commands,
        scaling,
        ceiling,
        preprocessing,
        live,
        seizure_live,
        archive,
        store,
        hours,
    ):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
