"""The figures of docs/measurements/fmri.md:  python benchmarks/fmri.py [--runs N]

Integration is checked against SPM's equations solved exactly. The attention design is simulated
with AR(1) noise of 0.4%, and fitted from one start. Calibration leaves out the draws that diverge.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import signal

from dcmstream import InputError, fmri, load_config
from dcmstream._io.tables import read_table
from dcmstream._methods.fmri.networks import wire
from dcmstream._models.bilinear import with_parameters

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
CONFIG = load_config(ROOT / "configs/fmri.toml")
TR, N_SCANS, REGIONS = 3.22, 360, ["V1", "V5", "SPC"]


def accuracy():
    with np.load(SHARED / "reference/fmri_bold.npz") as spm:
        model = spm["A"], spm["B"], spm["C"] / 16, spm["u"], float(spm["dt"])
        constants, exact = {"transit": 2 * np.exp(spm["transit"])}, spm["bold_rk4"]
    print("| Integrator | Largest error, as a share of the peak |\n| --- | --- |")
    for integrator in ("rk4", "euler"):
        bold = fmri.simulate(*model, constants=constants, integrator=integrator).bold
        print(f"| {integrator} | {abs(bold - exact).max() / abs(exact).max():.1e} |")


def attention():
    with np.load(SHARED / "data/fmri/attention.npz") as data:
        bold = dict(zip(data["regions"], data["y"].T, strict=True))
        inputs = dict(zip(data["inputs"], data["u"].T, strict=True))
        given = {"dt": float(data["u_dt"]), "confounds": data["X0"]}
    fmri.fit(bold, inputs, CONFIG, **given, network="forward", starts=1)  # compile
    print("\n| Settings | Forward less backward (nats) | P(forward) | Attention on V1 to V5 |")
    print("| --- | --- | --- | --- |")
    for settings in (
        {},
        {"noise": "white"},
        {"hemodynamics": "himpe"},
        {"variances": {"connection": 1 / 64}},
        {"variances": {"modulation": 1 / 16}},
    ):
        start = time.process_time()
        result = fmri.compare(bold, inputs, CONFIG, **given, **settings)
        forward, backward = result.fits["forward"], result.fits["backward"]
        effect = forward.parameters["Attention on V1 -> V5"]
        print(
            f"| {settings or 'defaults'} | {forward.log_evidence - backward.log_evidence:.1f} "
            f"| {result.probability['forward']:.3f} | {effect.mean:.2f} ± {effect.sd:.2f} |",
            f"{time.process_time() - start:.1f} s, explained {forward.explained.round(2)}",
        )


def rest():
    """Fit block designs that never took place to resting data, where any response is false."""
    table = read_table(SHARED / "data/fmri/rest_nitime.csv")
    print("\n| Noise | Fits to resting data | Beat noise by 3 nats |\n| --- | --- | --- |")
    for noise in ("ar1", "white"):
        gains = [
            fmri.fit(
                {"a": table.values[:, k], "b": table.values[:, k + 1]},
                {"task": 1.89 * np.arange(len(table.values)) % period >= period / 2},
                connections=["a -> b"],
                drives={"task": ["a"]},
                tr=1.89,
                units="arbitrary",
                noise=noise,
            ).evidence_over_noise
            for k in range(3, 31, 2)
            for period in (20, 30, 40, 60)
        ]
        print(f"| {noise} | {len(gains)} | {np.sum(np.array(gains) >= 3)} |", flush=True)


def clean_run(a, b, c, constants):
    """Simulate the attention design: (n_regions, n_scans)."""
    starts = TR / 2 * np.arange(2 * N_SCANS) + 1e-6
    u = np.transpose(
        [
            sum((starts >= onset) & (starts < onset + blocks.duration) for onset in blocks.onsets)
            for blocks in CONFIG.fmri.inputs.values()
        ]
    )
    return fmri.simulate(a, b, c, u, TR / 2, constants=constants).bold[::2].T


def noisy(clean, shared_noise, rng):
    own, common = rng.normal(size=(3, N_SCANS)), rng.normal(size=N_SCANS)
    white = np.sqrt(1 - shared_noise) * own + np.sqrt(shared_noise) * common
    bold = clean + 0.4 * signal.lfilter([np.sqrt(1 - 0.3**2)], [1, -0.3], white)
    return dict(zip(REGIONS, bold, strict=True))


def simulated_run(truth, shared_noise, rng):
    """The hemodynamics differ from region to region."""
    a, b, c = [[0.3, 0.2, 0], [0.2, 0.3, -0.2], [0, 0.35, 0.1]], np.zeros((3, 3, 3)), np.eye(3)
    b[1, 1, 0], b[2, 1, 0], b[2, 1, 2] = (
        0.3,
        0.2 * (truth == "forward"),
        0.4 * (truth == "backward"),
    )
    constants = {
        "decay": 0.64 * np.exp(0.15 * rng.normal(size=3)),
        "transit": 2 * np.exp(0.2 * rng.normal(size=3)),
    }
    return noisy(clean_run(a, b, c * [0.1, 0, 0], constants), shared_noise, rng)


def recovery(n_runs):
    print("\n| Truth | Shared noise | Most evidence | Right winner | Wrong winner |")
    print("| --- | --- | --- | --- | --- |")
    for truth, shared_noise in (("forward", 0), ("backward", 0), ("none", 0), ("none", 0.5)):
        counts = np.zeros(3, int)
        for seed in range(n_runs):
            bold = simulated_run(truth, shared_noise, np.random.default_rng(seed))
            result = fmri.compare(bold, None, CONFIG, networks={"none": {}}, starts=1)
            counts += [
                next(iter(result.fits)) == truth,
                result.winner == truth,
                result.winner not in (truth, None),
            ]
        print(f"| {truth} | {shared_noise:.0%} |", " | ".join(map(str, counts)), "|", flush=True)


def calibration(n_runs):
    """Draw truths from the prior, the only case in which intervals must cover as they claim."""
    config = load_config(CONFIG, fmri={"variances": {"modulation": 1 / 16, "drive": 0.01}})
    wiring = wire(config.fmri, "forward", REGIONS, list(config.fmri.inputs))
    rng, scores = np.random.default_rng(1000), {"variational": [], "map": []}
    while len(scores["map"]) < n_runs:
        theta = np.sqrt(wiring.variances) * rng.normal(size=len(wiring.names))
        couplings, drives, vessels = with_parameters(wiring.base, wiring.places, theta)
        constants = {"decay": vessels[:, 0], "transit": vessels[:, 2]}
        try:
            clean = clean_run(couplings[0], couplings[1:], drives, constants)
        except InputError:  # it diverges, or its blood stops
            continue
        bold = noisy(clean, 0, rng)
        for method, rows in scores.items():
            fit = fmri.fit(bold, None, config, network="forward", method=method, starts=1)
            truth = dict(zip(wiring.names, theta, strict=True))
            rows.append([abs(p.mean - truth[name]) / p.sd for name, p in fit.parameters.items()])
    print(
        "\n| Method | Within 1 sd | Within 1.96 sd | Worst parameter |\n| --- | --- | --- | --- |"
    )
    for method, rows in scores.items():
        one, two = np.less(rows, 1), np.less(rows, 1.96)
        print(f"| {method} | {one.mean():.1%} | {two.mean():.1%} | {two.mean(axis=0).min():.0%} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    runs = parser.parse_args().runs
    if SHARED.is_dir():
        accuracy()
        attention()
        rest()
    else:
        print("Skipped the comparison with SPM and the real data: ../shared is absent.")
    recovery(runs)
    calibration(5 * runs)
