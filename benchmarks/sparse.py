"""The tables of docs/measurements/fmri.md.

    python benchmarks/sparse.py [paper] [stress] [netsim] [rest] [eeg]

Times are CPU seconds of one core, with the kernels compiled.

Figures are medians over 600 scans at 2 s. ERR counts the wrong links out of 42, and RMSE is of
their strengths. Prando et al. do not say how their noise of variance 0.01 enters SPM, which divides
inputs by 16. Unscaled (σ = 0.1), it stops the inflow of two regions at times. NetSim has one
subject of 200 scans for each size, with a repetition time taken to be 3 s.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

import dcmstream
from dcmstream import fmri, sparse
from dcmstream._methods.sparse import simulation
from dcmstream._models import balloon

SHARED = Path(__file__).resolve().parents[2] / "shared"
TRUTH = sparse.SEVEN_REGIONS


def row(*cells):
    print("|", " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells), "|")
    sys.stdout.flush()


def timed(function, *arguments, **settings):
    start = time.process_time()
    return function(*arguments, **settings), time.process_time() - start


def is_there(path):
    if not path.exists():
        print(f"Skipped: needs ../shared/{path.relative_to(SHARED)}")
    return path.exists()


def scans(sigma=0.02, noise=0.0, vessels=balloon.PRANDO, steps=None):
    def make(rng):
        constants = [vessels or balloon.draw(balloon.PRANDO, rng) for _ in TRUTH]
        table = simulation.bold(TRUTH, 600, 2.0, sigma, rng, constants, steps)
        return table + noise * table.std() * rng.normal(size=table.shape)

    return make


def through_spm(rng):
    """SPM takes the noise as an input, holds it for a scan and divides it by 16."""
    inputs = 0.1 * rng.normal(size=(620, 7))
    return fmri.simulate(TRUTH * ~np.eye(7, dtype=bool), None, np.eye(7) / 16, inputs, 2).bold[20:]


def study(title, make, runs, **settings):
    scores = []
    for seed in range(1000, 1000 + runs):
        found, seconds = timed(sparse.fit, make(np.random.default_rng(seed)), tr=2.0, **settings)
        misses = (found.connectivity - TRUTH)[~np.eye(7, dtype=bool)]
        wrong = np.sum((found.connectivity != 0) != (TRUTH != 0))
        scores.append((wrong, np.sqrt(np.mean(misses**2)), seconds))
    row(title, *np.median(scores, axis=0), max(score[0] for score in scores))


def paper():
    row("20 runs", "ERR", "RMSE", "Seconds", "Worst ERR")
    study("Direct", lambda r: simulation.activity(TRUTH, 600, 2, 0.1, r), 20, observation="direct")
    for method in ("robust", "paper"):
        study(f"BOLD, {method}", scans(), 20, observation="bold", method=method)


def stress():
    row("10 runs", "ERR", "RMSE", "Seconds", "Worst ERR")
    for title, make in {
        "Noise of 30% of the signal": scans(noise=0.3),
        "Other vessels in each region, 10% noise": scans(noise=0.1, vessels=None),
        "Activity held between scans, σ = 0.05": scans(0.05, steps=1),
        "SPM's constants, σ = 0.05": scans(0.05, vessels=balloon.SPM),
        "As SPM simulates it": through_spm,
        "σ = 0.1": scans(0.1),
    }.items():
        study(title, make, 10, observation="bold")


def netsim():
    if not is_there(folder := SHARED / "data/fmri/netsim"):
        return
    row("Regions", "True edges", "Found", "False", "Right way", "Wrong way", "Both ways", "Seconds")
    surest = 0.0
    for k in range(1, 5):
        table = np.loadtxt(folder / f"timeseries{k}.csv", delimiter=",", skiprows=1)
        found, seconds = timed(sparse.fit, table, tr=3.0, observation="bold")
        truth, n = np.zeros(found.connectivity.shape, bool), table.shape[1]
        links = np.loadtxt(folder / f"sim{k}_gt_processed.csv", int, delimiter=",")
        truth[links[:, 0], links[:, 1]] = links[:, 0] != links[:, 1]
        there = found.connectivity != 0
        edges = there | there.T
        false = np.triu(edges & ~truth & ~truth.T, 1)
        ways = (there & ~there.T, ~there & there.T, there & there.T)
        counts = (truth, truth & edges, false, *(truth & way for way in ways))
        row(n, *map(np.count_nonzero, counts), seconds)
        surest = max(surest, found.probability.T[truth & ways[1]].max(initial=0))
    print(f"The surest link that points the wrong way has probability {surest:.2f}")


def rest():
    if not is_there(path := SHARED / "data/fmri/rest_nitime.csv"):
        return
    table = np.loadtxt(path, delimiter=",", skiprows=1)[:, 3:]  # the first three are not regions
    found, seconds = timed(sparse.fit, table, tr=1.89, observation="bold")
    row("Regions", "Links", "Seconds")
    row(table.shape[1], len(found.links()), seconds)


def eeg():
    if not is_there(path := SHARED / "cases/real.edf"):
        return
    pairs = json.loads(path.with_suffix(".json").read_text())
    unrelated = [pair[end] for pair in pairs if pair["case"] == "unrelated" for end in "ab"]
    false = 0
    for names in (unrelated[:20], unrelated[20:]):
        settings = {"engine": "sparse", "sparse": {"method": "paper"}, "stop": 2.0}
        (result,) = dcmstream.analyse(path, channels=names, **settings)
        false += np.count_nonzero(np.nan_to_num(result.network().strength))
    print(f"The paper's model on two unrelated windows: {false} false links")


if __name__ == "__main__":
    sparse.fit(scans()(np.random.default_rng(0))[:100, :2], tr=2.0, observation="bold")
    parts = {part.__name__: part for part in (paper, stress, netsim, rest, eeg)}
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
