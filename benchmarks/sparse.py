"""The tables of docs/measurements/sparse.md.

    python benchmarks/sparse.py [paper] [stress] [netsim] [rest] [eeg] [long_windows] [speed]

Times are CPU seconds of one core, with the kernels compiled.
"""

import collections
import json
import sys
import time
from pathlib import Path

import mne
import numpy as np

import dcmstream
from dcmstream import fmri, sparse
from dcmstream._methods.sparse import simulation
from dcmstream._models import balloon

SHARED = Path(__file__).resolve().parents[2] / "shared"
TRUTH = sparse.SEVEN_REGIONS
SFREQ, WINDOW = 256.0, 512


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


def windows(data, **settings):
    names = [f"C{k}" for k in range(len(data))]
    raw = mne.io.RawArray(data, mne.create_info(names, SFREQ, "ecog"), verbose="error")
    return dcmstream.analyse(raw, engine="sparse", workers=1, **settings)


def arrows(data, **settings):
    """Return which links each window has: (n_windows, n, n)."""
    found = np.array([result.connectivity for result in windows(data, **settings)], float)
    return (np.nan_to_num(found) != 0) & ~np.eye(len(data), dtype=bool)


def chain_row(title, data, **settings):
    total = arrows(data, **settings).sum(axis=0)
    named = total[[1, 2, 2], [0, 1, 0]]
    row(title, *named, total.sum() - named.sum())


def eeg():
    if not is_there(path := SHARED / "cases/real.edf"):
        return
    raw, cases = mne.io.read_raw(path, verbose="error"), collections.defaultdict(list)
    for pair in json.loads(path.with_suffix(".json").read_text()):
        truth = [[0, pair["truth"] in ("b_to_a", "both")], [pair["truth"] in ("a_to_b", "both"), 0]]
        cases[pair["case"]].append((raw.get_data([pair["a"], pair["b"]]), truth))
    row("Ten pairs at once", "True links", "Found", "False")
    for case, pairs in cases.items():
        counts = np.zeros(3, int)
        for group in (pairs[:10], pairs[10:]):
            data, truth = np.vstack([signals for signals, _ in group]), np.zeros((20, 20), bool)
            for k, (_, links) in enumerate(group):
                truth[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = links
            found = arrows(data)
            counts += [len(found) * truth.sum(), np.sum(found & truth), np.sum(found & ~truth)]
        row(case, *counts)
    first = np.array([signals[:, :WINDOW] for signals, _ in cases["unrelated"]])
    found = [arrows(group, sparse={"method": "paper"}) for group in first.reshape(2, 20, WINDOW)]
    print(f"The paper's model on two unrelated windows: {np.sum(found)} false links")

    pool = np.array([signals[0] for signals, _ in cases["unrelated"]]).reshape(-1, WINDOW)
    pool = (pool - pool.mean(axis=1, keepdims=True)) / pool.std(axis=1, keepdims=True)
    rng, s = np.random.default_rng(1), 2j * np.pi * np.fft.rfftfreq(2 * WINDOW, 1 / SFREQ)

    def drawn(n, count, change):
        draws = (pool[rng.choice(len(pool), n, replace=False)] for _ in range(count))
        return np.hstack([change(draw) for draw in draws])

    def chain(data, shortcut=0.0):
        spectra, synapse = np.fft.rfft(data, 2 * WINDOW), np.exp(-0.015 * s) / (1 + 0.006 * s) ** 2
        spectra[1] += 1.5 * synapse * spectra[0]
        spectra[2] += synapse * (1.5 * spectra[1] + shortcut * spectra[0])
        return np.fft.irfft(spectra)[:, :WINDOW]

    row("20 unrelated channels, 20 windows", "False links of 7600")
    for title, change in {
        "One reference of twice their size": lambda x: x[1:] - 2 * x[0],
        "Average montage": lambda x: x[1:] - x[1:].mean(axis=0),
        "Dense leakage": lambda x: x[1:] + 0.3 * rng.normal(size=(20, 20)) @ x[1:],
    }.items():
        row(title, arrows(drawn(21, 20, change)).sum())
    row("A to B to C among six, 300 windows", "A to B", "B to C", "A to C", "Any other")
    for title, change in {
        "As simulated": lambda x: chain(x[:6]),
        "A reference of half their size": lambda x: chain(x[:6]) - 0.5 * x[6],
        "Noise of half their size in each": lambda x: chain(x[:6]) + 0.5 * x[6:],
        "Leakage of 15% between all": lambda x: (
            (np.eye(6) + rng.normal(0, 0.15, (6, 6))) @ chain(x[:6])
        ),
        "Average montage": lambda x: chain(x[:6]) - chain(x[:6]).mean(axis=0),
        "With a true A to C": lambda x: chain(x[:6], 1.5),
    }.items():
        chain_row(title, drawn(12, 300, change))


def long_windows():
    """A false link grows with the window as a true one does. Real windows are too short here."""
    rng, freqs = np.random.default_rng(1000), np.fft.rfftfreq(4 * WINDOW, 1 / SFREQ)
    synapse = np.exp(-0.03j * np.pi * freqs) / (1 + 0.012j * np.pi * freqs) ** 2
    slopes = (2 + freqs) ** -rng.uniform(0.8, 1.3, (7, 100, 1))
    spectra = slopes * np.fft.rfft(rng.normal(size=(7, 100, 4 * WINDOW))) * (freqs > 0)
    spectra /= np.linalg.norm(spectra, axis=2, keepdims=True)
    for k in (1, 2):
        spectra[k] += 1.5 * synapse * spectra[k - 1]
    x = np.fft.irfft(spectra).reshape(7, -1)
    row("Synthetic, 100 windows of 8 s", "A to B", "B to C", "A to C", "Any other")
    chain_row("A reference of half their size", x[:6] - 0.5 * x[6], window=8.0)
    chain_row("Average montage", x[:6], window=8.0, montage="average")


def speed():
    if not is_there(path := SHARED / "data/ieeg/umf001.edf"):
        return
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    names = dcmstream.analyse(raw, engine="sparse", stop=2.0)[0].channels
    row("Channels", "Seconds a window", "Links a window", "Converged")
    for n in (20, len(names)):
        results, seconds = timed(dcmstream.analyse, raw, engine="sparse", channels=names[:n])
        links = [np.count_nonzero([[bool(v) for v in r] for r in x.connectivity]) for x in results]
        converged = f"{sum(result.converged for result in results)} of {len(results)}"
        row(n, seconds / len(results), np.mean(links), converged)


if __name__ == "__main__":
    sparse.fit(scans()(np.random.default_rng(0))[:100, :2], tr=2.0, observation="bold")
    parts = {
        part.__name__: part for part in (paper, stress, netsim, rest, eeg, long_windows, speed)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
