"""The tables of docs/speed.md:  python benchmarks/speed.py [PART ...]

Run it on an idle machine. The parts `latency` and `seizure_live` use LSL, so keep them from any
network that matters.
"""

import collections
import multiprocessing
import os
import sys
import tempfile
import time
from pathlib import Path

from common import header, row  # isort: skip

import live
import mne
import numpy as np
import psutil
from timing import SEIZURE, TWENTY, cpu_a_window, implant, run, spectral_granger

import dcmstream
from dcmstream._stream.cache import warm_up
from tests.support import as_raw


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


def ratios():
    """Each is the median of nine turns, since the machine's speed drifts."""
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
            for _ in range(9)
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


if __name__ == "__main__":
    ward = live.latency, live.seizure_live, live.store, live.hours
    for part in (ratios, growth, scaling, ceiling, archive, *ward):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
