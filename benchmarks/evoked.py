"""The tables of docs/evoked.md:  python benchmarks/evoked.py [STUDY ...]"""

import sys
import time
from pathlib import Path

import mne
import numpy as np

from dcmstream import erp
from dcmstream._models.evoked_network import connections
from dcmstream._models.evoked_priors import CONNECTIONS, KINDS
from dcmstream._settings.erp import Network

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data" / "evoked"
RATE = 125.0

# The networks of Himpe's section 4.2, and his mean errors in percent. The input reaches A.
THESIS = {
    "forward": ({"forward": ["A -> B"]}, 1.5),
    "backward": ({"backward": ["A -> B"]}, 0.7),
    "lateral": ({"lateral": ["A -> B"]}, 0.8),
    "forward, lateral": ({"forward": ["A -> B", "A -> C"], "lateral": ["B -> C"]}, 2.7),
    "chain": ({"forward": ["A -> B", "B -> C"]}, 4.4),
    "forward and backward, lateral back": (
        {"forward": ["A -> B"], "backward": ["A -> C"], "lateral": ["B -> A", "C -> A"]},
        0.9,
    ),
    "reciprocal, lateral both ways": (
        {"forward": ["A -> B"], "backward": ["B -> A"], "lateral": ["A <-> C"]},
        1.5,
    ),
    "full": (
        {
            "forward": ["A -> B", "A -> C", "C -> B"],
            "backward": ["B -> A", "C -> A"],
            "lateral": ["B -> C"],
        },
        1.8,
    ),
}
TYPES = {kind: {"inputs": ["A"], kind: ["A -> B"]} for kind in CONNECTIONS}


def simulate(network, rng, everything=False, rate=RATE):
    """Two events of 400 ms. Strengths, delays and gains are drawn from the priors."""
    links, names = connections(Network(**network)), [f"input {r}" for r in network["inputs"]]
    for kind, source, target in links:
        names += [f"{word} {source} -> {target}" for word in (kind, "delay", "gain second")]
    if everything:
        regions = sorted({*network["inputs"], *(target for *_, target in links)})
        names += [f"{kind} {r}" for kind in ("excitation", "excitation_time") for r in regions]
        names += ["latency", "width", *(f"lateness {r}" for r in network["inputs"][1:])]
    priors = {name: KINDS[name.split()[0]] for name in names}
    values = {n: p.value * np.exp(rng.normal() * p.variance**0.5) for n, p in priors.items()}
    return erp.simulate(
        networks={"true": network},
        conditions=["first", "second"],
        parameters=values,
        tmin=0,
        rate=rate,
        step=0.0005,
    )


def add_noise(evokeds, noise, snr_db, shared=False):
    """Scale noise to each channel's own signal, or with `shared` to that of all together."""
    axes = None if shared else (0, 2)
    power = [np.mean(np.square(x), axes, keepdims=True) for x in ([e.data for e in evokeds], noise)]
    noisy = [evoked.copy() for evoked in evokeds]
    for evoked, part in zip(noisy, noise * np.sqrt(power[0] / power[1]), strict=True):
        evoked.data += part * 10 ** (-snr_db / 20)
    return noisy


def white(evokeds, rng):
    return rng.normal(size=(len(evokeds), *evokeds[0].data.shape))


def networks(runs=10):
    print("| Network | Thesis | Mean error | Worst run | At 20 dB | Seconds, median | Longest |")
    for name, (links, published) in THESIS.items():
        network, errors, seconds = {"inputs": ["A"], **links}, [], []
        for seed in range(runs):
            clean = simulate(network, rng := np.random.default_rng(seed))
            truth = np.array([evoked.data[:, 1:] for evoked in clean])
            for evokeds in (clean, add_noise(clean, white(clean, rng), 20)):
                began = time.process_time()
                fitted = erp.fit(evokeds, networks={name: network}).result.fitted
                seconds.append(time.process_time() - began)
                errors.append(
                    100 * np.mean(abs(fitted - truth).mean((0, 2)) / abs(truth).max((0, 2)))
                )
        exact, noisy = errors[::2], errors[1::2]
        print(
            f"| {name} | {published}% | {np.mean(exact):.3f}% | {max(exact):.3f}% | "
            f"{np.mean(noisy):.2f}% | {np.median(seconds):.2f} | {max(seconds):.2f} |"
        )


def types(runs=30):
    print("| 10 dB | Channel gains | Rate | Forward | Backward | Lateral | All | Sure and wrong |")
    for shared, gain, rate in [(False, None, RATE), (True, None, RATE), (True, 1e-3, 1000.0)]:
        right, misled = [], 0
        for kind, network in TYPES.items():
            for seed in range(runs):
                clean = simulate(network, rng := np.random.default_rng(seed), rate=rate)
                noisy = add_noise(clean, white(clean, rng), 10, shared)
                result = erp.fit(noisy, networks=TYPES, channel_gain=gain).result
                right.append(result.best == kind)
                misled += not right[-1] and max(n.probability for n in result.networks) > 0.95
        shares = [*np.reshape(right, (3, -1)).mean(axis=1), np.mean(right)]
        print(
            f"| {'of both together' if shared else 'on each channel'} | "
            f"{'known' if gain else 'fitted'} | {rate:g} Hz | "
            + " | ".join(f"{share:.0%}" for share in shares)
            + f" | {misled} of {len(right)} |"
        )


def arrows(runs=40):
    """Simulated responses in real EEG: the mean of 40 random stretches of two nearby channels."""
    raw = mne.io.read_raw(DATA / "test_raw.set", verbose="error").get_data()
    rivals = {"linked": TYPES["forward"], "unconnected": {"inputs": ["A", "B"]}}
    print("| Noise model | Truth | Link with p > 0.95 | No link with p > 0.95 | Gain covered |")
    for noise in ("correlated", "white"):
        for truth in ("unconnected", "linked"):
            chances, covered = [], []
            for seed in range(runs):
                rng = np.random.default_rng(seed)
                clean = simulate(rivals[truth], rng, everything=True, rate=128.0)
                rows, n = rng.integers(2, 30) + np.arange(2), len(clean[0].times)
                starts = rng.integers(raw.shape[1] - n, size=(2, 40, 1))
                eeg = raw[rows][:, starts + np.arange(n)].mean(axis=2).transpose(1, 0, 2)
                noisy = add_noise(clean, eeg - eeg.mean(axis=2, keepdims=True), 5)
                fit = erp.fit(noisy, networks=rivals, noise=noise)
                chances.append(fit.result.networks[0].probability)
                covered.append(0.05 < fit.contrast({"gain second A": 1}, network=truth) < 0.95)
            chances = np.array(chances)
            print(
                f"| {noise} | {truth} | {np.mean(chances > 0.95):.0%} | "
                f"{np.mean(chances < 0.05):.0%} | {np.mean(covered):.0%} |"
            )


def silence(runs=40):
    """Averages of real EEG at random times hold no response, so any sure link is false."""
    raw = mne.io.read_raw(DATA / "test_raw.set", preload=True, verbose="error")
    winners = links = 0
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        starts = rng.integers(raw.n_times - 64, size=(2, rng.integers(1, 41), 1))
        waves = raw.get_data()[:, starts + np.arange(64)].mean(axis=2).transpose(1, 0, 2)
        evokeds = [mne.EvokedArray(x, raw.info, -12 / 128, verbose="error") for x in waves]
        result = erp.fit(evokeds, channels=rng.choice(raw.ch_names, 2, replace=False)).result
        winners += result.networks[0].probability > 0.95
        links += any((p.probability or 0) > 0.95 for p in result.parameters if p.kind == "forward")
    print(f"No response, {runs} runs: chain has p > 0.95 in {winners}, a connection in {links}")


def real():
    raw = mne.io.read_raw(DATA / "test_raw.set", verbose="error")
    events, ids = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    visual = mne.Epochs(raw, events, ids, -0.1, 0.6, verbose="error").average()
    oddball = mne.read_evokeds(DATA / "mmn_ketamine-ave.fif", verbose="error")
    cases = {
        "oddball": (oddball, {"config": ROOT / "configs" / "erp.toml"}),
        "visual": (visual, {"channels": ["EEG 030", "EEG 021", "EEG 003"], "tmax": 0.6}),
    }
    print("| Data | Noise model | Free energy below the best | Explained | Seconds |")
    for name, (evoked, settings) in cases.items():
        for noise in ("correlated", "white"):
            began = time.process_time()
            result = erp.fit(evoked, noise=noise, **settings).result
            best = max(network.free_energy for network in result.networks)
            energies = ", ".join(f"{n.name} {best - n.free_energy:.1f}" for n in result.networks)
            shares = ", ".join(f"{share:.0%}" for share in result.explained)
            print(
                f"| {name} | {noise} | {energies} | {shares} | {time.process_time() - began:.2f} |"
            )


if __name__ == "__main__":
    erp.fit(erp.simulate(channels=["A"]))  # load the kernels before anything is timed
    studies = {study.__name__: study for study in (networks, types, arrows, silence, real)}
    for study in sys.argv[1:] or studies:
        if study in ("arrows", "silence", "real") and not DATA.exists():
            print(f"Skipped {study}: it needs the recordings in ../shared/data/evoked.")
        else:
            studies[study]()
        print()
