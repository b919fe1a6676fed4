"""The tables of docs/measurements/evoked.md:  python benchmarks/evoked.py [STUDY ...]

Types of connection are compared in 30 runs of each with white noise, and the default networks in 50
runs with real EEG as noise. The peaks and the ringing are shapes that the model cannot make. Himpe
reports errors of 0.7% to 4.4%, and 21.6 s for ten iterations.
"""

import sys
import time
from pathlib import Path

import mne
import numpy as np
from scipy import special

from dcmstream import erp, load_config
from dcmstream._methods.erp.network import build, connections, responses
from dcmstream._methods.erp.priors import CONNECTIONS, kinds
from dcmstream._methods.erp.settings import Erp, ErpConnections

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
    links, names = connections(ErpConnections(**network)), [f"input {r}" for r in network["inputs"]]
    for kind, source, target in links:
        names += [f"{word} {source} -> {target}" for word in (kind, "delay", "gain second")]
    if everything:
        regions = sorted({*network["inputs"], *(target for *_, target in links)})
        names += [f"{kind} {r}" for kind in ("excitation", "excitation_time") for r in regions]
        names += [f"{kind} {r}" for kind in ("lateness", "breadth") for r in network["inputs"][1:]]
        names += ["latency", "width"]
    priors = {name: kinds(Erp())[name.split()[0]] for name in names}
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
    print("| Network | Himpe | Mean error | Worst run | At 20 dB | Seconds, median | Longest |")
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


def ideal(runs=500, draws=4000):
    """How often the Bayes-optimal choice of type is right, with 10 dB set by both channels.

    It knows the noise's size and all that `simulate` does not draw, and averages the likelihood
    over draws of the rest. No method can do better, so what it misses is not in the data.
    """
    rng, banks, times = np.random.default_rng(0), [], np.arange(1, 51) / RATE
    known = {
        kind: {"variance": 0} for kind in ("latency", "width", "excitation", "excitation_time")
    }
    for kind, network in TYPES.items():
        wired = {kind: {**network, "gains": ["A -> B"]}}
        settings = load_config(erp={"networks": wired, "parameters": known, "fluctuations": 0}).erp
        model = build(settings, kind, "AB", ["first", "second"], times[-1])
        spread = np.sqrt([parameter.variance for parameter in model.parameters])
        thetas = model.theta() + spread * rng.normal(size=(runs + draws, len(spread)))
        banks.append([np.hstack(responses(model, theta, times)[..., -1]) for theta in thetas])
    truths, banks = np.split(np.array(banks), [runs], axis=1)  # (type, draw, channel, sample)
    power, flat = np.sum(banks**2, axis=3), banks.reshape(3, draws, -1)
    shapes = banks[:, :, 1] / np.sqrt(power[..., 1:])
    print("| Channel gains | Rate | Forward | Backward | Lateral | All |")
    for gains, rate in (("fitted", RATE), ("known", RATE), ("known", 1000)):
        right = []
        for k, waves in ((k, waves) for k, drawn in enumerate(truths) for waves in drawn):
            variance = np.mean(waves**2) / 10 * RATE / rate  # after averaging down to RATE
            data = waves + rng.normal(0, np.sqrt(variance), waves.shape)
            if gains == "known":
                match = flat @ data.ravel() - power.sum(axis=2) / 2
            else:  # under a flat prior on B's amplitude; A is the same in all three
                match = (shapes @ data[1]) ** 2 / 2
            right.append(special.logsumexp(match / variance, axis=1).argmax() == k)
        shares = [*np.reshape(right, (3, -1)).mean(axis=1), np.mean(right)]
        print(f"| {gains} | {rate:g} Hz |", *(f"{share:.0%} |" for share in shares))


def peaks(times, rng):
    """Two to four Gaussian peaks of alternating sign."""
    centres = np.sort(rng.uniform(0.05, 0.33, rng.integers(2, 5)))[:, None]
    widths = centres * rng.uniform(0.1, 0.25, centres.shape)
    heights = rng.uniform(0.4, 1, len(centres)) * (-1) ** np.arange(len(centres))
    return heights @ np.exp(-0.5 * ((times - centres) / widths) ** 2)


def ringing(times, rng):
    since = np.maximum(times - rng.uniform(0.02, 0.1), 0)
    envelope = since * np.exp(-since / rng.uniform(0.03, 0.08))
    return envelope * np.sin(2 * np.pi * rng.uniform(4, 14) * since)


CASES = {  # the true network or a foreign shape, the SNR, and what else is done
    "unconnected": ({"inputs": ["A", "B"]}, 5, None),
    "unconnected, noisy shared reference": ({"inputs": ["A", "B"]}, 5, "reference"),
    "unconnected, low-pass at 20 Hz": ({"inputs": ["A", "B"]}, 5, "filter"),
    "unconnected, Gaussian peaks": (peaks, 15, None),
    "unconnected, ringing at 4 to 14 Hz": (ringing, 15, None),
    "no response": (peaks, -60, None),
    "forward link": (TYPES["forward"], 5, None),
}


def arrows(runs=50):
    """The default networks, on responses in real EEG: means of 40 random stretches."""
    raw = mne.io.read_raw(DATA / "test_raw.set", verbose="error").get_data()
    print("| Truth | SNR | `chain` with p > 0.95 | `unconnected` with p > 0.95 | Gain covered |")
    for name, (truth, snr_db, extra) in CASES.items():
        chances, covered = [], []
        for seed in range(runs):
            rng, foreign = np.random.default_rng([1, seed]), callable(truth)
            clean = simulate(TYPES["forward"] if foreign else truth, rng, True, 128.0)
            if foreign:
                shapes = np.array([truth(clean[0].times, rng) for _ in "AB"])
                for evoked in clean:
                    evoked.data = shapes * rng.lognormal(0, 0.3, (2, 1))
            rows, n = rng.choice(np.arange(2, 32), 3, replace=False), len(clean[0].times)
            starts = rng.integers(raw.shape[1] - n, size=(2, 40, 1))
            eeg = raw[rows][:, starts + np.arange(n)].mean(axis=2).transpose(1, 0, 2)
            eeg = eeg[:, :2] - 2 * eeg[:, 2:] * (extra == "reference")
            noisy = add_noise(clean, eeg - eeg.mean(axis=2, keepdims=True), snr_db)
            for evoked in noisy if extra == "filter" else ():
                evoked.filter(None, 20, verbose="error")
            fit = erp.fit(noisy)
            chances.append(fit.result.networks[0].probability)
            covered += [] if foreign else [0.05 < fit.contrast({"gain second A": 1}) < 0.95]
        chances = np.array(chances)
        print(
            f"| {name} | {f'{snr_db} dB' if snr_db > 0 else ''} | {np.mean(chances > 0.95):.0%} | "
            f"{np.mean(chances < 0.05):.0%} | {f'{np.mean(covered):.0%}' if covered else ''} |"
        )


def real():
    raw = mne.io.read_raw(DATA / "test_raw.set", verbose="error")
    events, ids = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    visual = mne.Epochs(raw, events, ids, -0.1, 0.6, verbose="error").average()
    oddball = mne.read_evokeds(DATA / "mmn_ketamine-ave.fif", verbose="error")
    cases = {
        "oddball": (oddball, {"config": ROOT / "configs" / "erp.toml"}),
        "visual": (visual, {"channels": ["EEG 030", "EEG 021", "EEG 003"], "tmax": 0.6}),
    }
    print("| Data | Noise model | Free energy below the best | Explained | Dispersion | Seconds |")
    for name, (evoked, settings) in cases.items():
        for noise in ("correlated", "white"):
            began = time.process_time()
            result = erp.fit(evoked, noise=noise, **settings).result
            best = max(network.free_energy for network in result.networks)
            energies = ", ".join(f"{n.name} {best - n.free_energy:.1f}" for n in result.networks)
            shares = ", ".join(f"{share:.0%}" for share in result.explained)
            print(
                f"| {name} | {noise} | {energies} | {shares} | {result.dispersion:.1f} | "
                f"{time.process_time() - began:.2f} |"
            )


if __name__ == "__main__":
    erp.fit(erp.simulate(channels=["A"]))  # load the kernels before anything is timed
    studies = {study.__name__: study for study in (networks, types, ideal, arrows, real)}
    for study in sys.argv[1:] or studies:
        if study in ("arrows", "real") and not DATA.exists():
            print(f"Skipped {study}: it needs the recordings in ../shared/data/evoked.")
        else:
            studies[study]()
        print()
