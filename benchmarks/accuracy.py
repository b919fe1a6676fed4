"""The tables of docs/accuracy.md:  python benchmarks/accuracy.py [PART ...] [default]

With `default`, the other engines and models are left out.

A method's row is its right verdicts, and "arrows right" needs both directions to be drawn as they
are. Granger is an F-test of order 12 at p < 0.05, with no notch. Real pairs are ECoG from different
seizures or times, which cannot be coupled, with one thing added and a random gain and sign. With
100 windows a case, a figure near 80 is uncertain by about 4; `harder` has 300 and `kernels` 200.

Xiang et al. report these percentages, for one-way and then two-way links of K = 500, 1000 and 1500.
They do not give their constants, band and noise prior. The two uncoupled controls are ours.

- L-DCM: 81, 84, 84; 45, 56, 62
- D-DCM: 79, 96, 97; 20, 21, 27
- DCM: 73, 96, 94; 28, 30, 33
"""

import collections
import json
import sys

from common import header, need, row  # isort: skip

import mne
import network_cases
import numpy as np
from scipy import signal, stats

import dcmstream
from dcmstream._core.messages.base import HYPOTHESES
from dcmstream._core.messages.lists import filled_array
from dcmstream._stream.simulator import CoupledMasses
from tests.support import ROOT, as_raw, couple, drifting_rhythms, scenario

PAPER = {"config": ROOT / "configs" / "paper.toml"}
METHODS = {
    "default (`ldcm`)": {},
    "`dcm`": {"engine": "dcm"},
    "`ddcm`": {"engine": "ddcm"},
    "`--model cmc`": {"model": "cmc"},
    "`--model jansen-rit`": {"model": "jansen-rit"},
    "`waveform`": {"engine": "waveform"},
    **{f"`paper.toml`, `{name}`": {**PAPER, "engine": name} for name in ("dcm", "ddcm", "ldcm")},
}
mne.set_log_level("error")


def granger(a, b, order=12):
    """Return the p-value and log variance ratio of an F-test that a helps to predict b."""
    own, other = (np.array([x[order - k : -k] for k in range(1, order + 1)]).T for x in (b, a))
    without, both = (
        np.sum((b[order:] - past @ np.linalg.lstsq(past, b[order:])[0]) ** 2)
        for past in (own, np.hstack([own, other]))
    )
    freedom = len(own) - 2 * order
    return stats.f.sf((without / both - 1) * freedom / order, order, freedom), np.log(
        without / both
    )


def granger_verdicts(raw, cases):
    verdicts = []
    for case in cases:
        windows = signal.detrend(
            raw.get_data([case["a"], case["b"]]).reshape(2, -1, 512), type="constant"
        )
        found = [
            (granger(a, b)[0] < 0.05) + 2 * (granger(b, a)[0] < 0.05)
            for a, b in zip(*windows, strict=True)
        ]
        verdicts.append([HYPOTHESES[k] for k in found])
    return np.array(verdicts).T


def analyse(raw, cases, **settings):
    return dcmstream.analyse(raw, pairs=[(case["a"], case["b"]) for case in cases], **settings)


def percent(verdicts, cases, wanted=None):
    right = collections.defaultdict(list)
    for column, case in zip(np.array(verdicts, object).T, cases, strict=True):
        right[case["case"]] += [v in (wanted or {case["truth"]}) for v in column]
    return [round(100 * np.mean(hits)) for hits in right.values()]


def table(title, raw, cases, methods):
    header(title, list(dict.fromkeys(case["case"] for case in cases)))
    row("Granger", percent(granger_verdicts(raw, cases), cases))
    for name in methods[:1] if "default" in sys.argv else methods:
        results = analyse(raw, cases, **METHODS[name])
        verdicts = [result.pairs.verdict for result in results]
        row(name, percent(verdicts, cases))
        if any(None in each for each in verdicts):
            row(f"{name}: no verdict", percent(verdicts, cases, {None}))
        if name.startswith("default"):
            strong = np.array([filled_array(result.pairs.direct, 2) for result in results]) > 0.95
            true = np.array(
                [[HYPOTHESES.index(c["truth"]) >> k & 1 for k in (0, 1)] for c in cases]
            )
            row("default: arrows right", percent((strong == true).all(axis=2), cases, {True}))
            row(
                "default: a false arrow",
                percent((strong & (true == 0)).any(axis=2), cases, {True}),
            )
            calibration = f"{np.sum(strong & (true == 1))} of {strong.sum()}"
    print(f"\nDefault: {calibration} arrows are true.")


def load(name):
    cases = json.loads(need(f"cases/{name}.json").read_text())
    return mne.io.read_raw(need(f"cases/{name}.edf"), preload=True), cases


def real():
    table("real", *load("real"), list(METHODS))


def paper():
    table("paper", *load("paper"), [name for name in METHODS if "--model" not in name])


def as_cases(signals):
    """Turn {case: (samples of a and b, truth)} into a recording and its list of cases."""
    cases = [
        {"a": f"A{2 * k + 1}", "b": f"A{2 * k + 2}", "case": name, "truth": truth}
        for k, (name, (_, truth)) in enumerate(signals.items())
    ]
    return as_raw(np.vstack([data for data, _ in signals.values()])), cases


def simulated():
    """The paper's scenarios from other seeds."""
    signals = {
        f"{kind} {k}": (scenario(kind, k, 200, 100 + k), truth)
        for kind, truth in (("one-way", "a_to_b"), ("two-way", "both"))
        for k in (500, 1000, 1500)
    }
    twins, unlike = (scenario(kind, 0, 200, 99) for kind in ("twins", "unlike"))
    signals |= {"twins": (twins, "none"), "unlike": (unlike, "none")}
    table("simulated", *as_cases(signals), ["default (`ldcm`)", "`waveform`"])


def rhythms():
    """Sharp rhythms at one frequency: the mass's under a confound, and ones that it cannot make."""
    rng, twins = np.random.default_rng(2027), scenario("twins", 0, 200, 99)
    gains, links = [(5, 3, 20), *2 * [(3.5, 3.5, 62)]], [[0, 0, 0], *2 * [[1000, 0, 0]]]
    driven = scenario("one-way", 1000, 200, 98)
    noise = driven.std(axis=1, keepdims=True) * rng.normal(size=driven.shape)
    signals = {
        "twins, leakage": (np.array([[1, 0.4], [0.2, 1]]) @ twins, "none"),
        "twins, rhythmic reference": (twins - 0.7 * driven[1], "none"),
        "unseen driver": (CoupledMasses(gains, links, 97).read(256 * 200)[1:], "none"),
        "one-way, 10% noise": (driven + 0.1 * noise, "a_to_b"),
        "one-way, 30% noise": (driven + 0.3 * noise, "a_to_b"),
    }
    for name, truth, mix in (
        ("drifting", "none", lambda x: x[:2]),
        ("drifting, reference", "none", lambda x: x[:2] - rng.uniform(0.3, 1) * x[2]),
        ("drifting, driven", "a_to_b", lambda x: couple(x[:2], rng.uniform(1, 2))),
    ):
        windows = [mix(drifting_rhythms(rng, 3, 4))[:, 256:768] for _ in range(100)]
        signals[name] = np.hstack(windows), truth
    table("rhythms", *as_cases(signals), ["default (`ldcm`)"])


def harder():
    """Three patients' signals, other kernels, weaker links, and links under a confound."""
    rng, stretches = np.random.default_rng(2026), []
    for name in (
        "umf001.edf",
        "sample_seeg.edf",
        *(f"kramer2008_sz{k}_raw.fif" for k in range(1, 5)),
    ):
        raw = mne.io.read_raw(need(f"data/ieeg/{name}"), preload=True)
        raw.pick([channel for channel in raw.ch_names if channel[:2] not in ("EK", "DC")])
        data = raw.resample(256).get_data()
        stretches += [data[:, 20:2540], data[:, 2580:5100]]
    s = 2j * np.pi * np.fft.rfftfreq(1024, 1 / 256)

    def draw(stretch):
        x = signal.detrend(rng.choice(stretch)[(first := rng.integers(1496)) : first + 1024])
        return np.fft.rfft(x / x[400:912].std() * signal.windows.tukey(1024, 0.2))

    def kernel(low, high):
        tau = rng.uniform(0.004, 0.015)
        shape = rng.choice(
            [(1 + s * tau) ** 2, 1 + 1.5 * s * tau, (1 + 0.4 * s * tau) * (1 + 2 * s * tau)]
        )
        return (
            rng.choice([-1, 1])
            * rng.uniform(low, high)
            * np.exp(-s * rng.uniform(0.004, 0.03))
            / shape
        )

    def window(kind):
        a, b, z = (draw(stretches[k]) for k in rng.choice(len(stretches), 3, replace=False))
        if "driven" in kind:
            b = b + kernel(0.6, 1.2) * a
        if "mutual" in kind:
            out, back = kernel(0.6, 0.9), kernel(0.6, 0.9)
            a, b = (a + back * b) / (1 - out * back), (b + out * a) / (1 - out * back)
        if "reference" in kind:
            a, b = np.array([a, b]) - rng.uniform(0.4, 1.5) * z
        if "leakage" in kind:
            a, b = a + rng.uniform(0.1, 0.6) * b, b + rng.uniform(0.1, 0.6) * a
        return np.fft.irfft([a, b])[:, 400:912] + 0.3 * ("noise" in kind) * rng.normal(
            size=(2, 512)
        ) * [[1], [0]]

    truths = dict.fromkeys(["unrelated", "reference", "leakage"], "none") | {"mutual": "both"}
    truths |= dict.fromkeys(
        ["driven", "driven, reference", "driven, leakage", "driven, noise"], "a_to_b"
    )
    signals = {
        kind: (np.hstack([window(kind) for _ in range(300)]), truth)
        for kind, truth in truths.items()
    }
    table("harder", *as_cases(signals), ["default (`ldcm`)"])


def kernels():
    """One-way links between real channels, through five shapes of kernel."""
    rng, s = np.random.default_rng(2028), 2j * np.pi * np.fft.rfftfreq(2560, 1 / 256)

    def driven(kind):
        a, b = np.fft.rfft(network_cases.unrelated(rng)[:2])
        sent = network_cases.kernel(rng, s, kind) * a
        sent *= rng.uniform(0.6, 1.2) * np.linalg.norm(b) / np.linalg.norm(sent)
        return np.fft.irfft([a, b + sent])[:, 1024:1536]

    signals = {
        kind: (np.hstack([driven(kind) for _ in range(200)]), "a_to_b")
        for kind in ("synapse", "pole", "ringing", "biphasic", "delay")
    }
    table("kernels", *as_cases(signals), ["default (`ldcm`)"])


def invariance():
    raw, cases = load("real")
    rng = np.random.default_rng(0)
    gains = rng.choice([-1, 1], (len(raw.ch_names), 1)) * 10 ** rng.uniform(
        -3, 6, (len(raw.ch_names), 1)
    )
    changed = as_raw((gains * raw.get_data())[::-1], names=raw.ch_names[::-1])
    turned = [{"a": case["b"], "b": case["a"]} for case in cases[::-1]]
    before = np.array([r.pairs.probability for r in analyse(raw, cases)])
    after = np.array([r.pairs.probability for r in analyse(changed, turned)])[:, ::-1][
        ..., [0, 2, 1, 3]
    ]
    same = np.mean(before.argmax(axis=2) == after.argmax(axis=2))
    print(f"\nUnits, gain, sign and order changed: {100 * same:.1f}% of verdicts are the same.")


def onset():
    raw = mne.io.read_raw(need("data/ieeg/umf001.edf"), preload=True).drop_channels(
        ["EKGL", "EKGR"]
    )
    zone = np.isin(raw.ch_names, json.loads(need("data/ieeg/umf001.json").read_text())["soz"])

    def auc(score):
        return round(
            stats.mannwhitneyu(score[zone], score[~zone]).statistic / zone.sum() / (~zone).sum(), 3
        )

    header("onset zone", ["AUC", "zone channels in the top 10", "in the top 20"])
    drive = np.array([result.drive for result in dcmstream.analyse(raw, montage="average")])
    data = raw.set_eeg_reference().notch_filter([60, 120]).resample(256).get_data()[:, 2560:5120]
    windows = signal.detrend(data.reshape(len(data), 5, 512), type="constant").transpose(1, 0, 2)
    outflow = [
        [sum(granger(a, b)[1] for j, b in enumerate(w) if j != i) for i, a in enumerate(w)]
        for w in windows
    ]
    for name, score in (
        ("drive from 10 s", drive[5:].mean(axis=0)),
        ("its change from 0 to 6 s", drive[5:].mean(axis=0) - drive[:3].mean(axis=0)),
        ("Granger outflow from 10 s", np.mean(outflow, axis=0)),
    ):
        row(name, [auc(score), *(zone[np.argsort(-score)[:n]].sum() for n in (10, 20))])


if __name__ == "__main__":
    for part in (real, paper, simulated, rhythms, harder, kernels, invariance, onset):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
