"""A two-region DCM for fMRI: simulate it, modulate it, and estimate it under several priors.

python examples/two_region_fmri.py FOLDER    prints the results and saves three figures there
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dcmstream import fmri

DT = 0.1
MODEL = {"hemodynamics": "3t", "integrator": "euler"}
TRUTH = {  # a11, a21, a22, b21, c11
    "x1 -> x1": 0.0,
    "x1 -> x2": 1.0,
    "x2 -> x2": 0.0,
    "u2 on x1 -> x2": -0.5,
    "u1 drives x1": 1.0,
}
INPUTS = np.zeros((800, 2))
INPUTS[70::70, 0] = 5.0  # a pulse every seven seconds
INPUTS[300:600, 1] = 1.0  # modulation from 30 to 60 s


def run(b21: float = 0.0, b22: float = 0.0) -> fmri.Simulation:
    b = [np.zeros((2, 2)), [[0, 0], [b21, b22]]]
    return fmri.simulate([[0, 0], [1, 0]], b, [[1, 0], [0, 0]], INPUTS, DT, **MODEL)


def simulate() -> Figure:
    """Part 1: inputs, neural activity and BOLD."""
    result = run(b21=-0.5)
    print("1. Peak BOLD: {:.2f}% in region 1, {:.2f}% in region 2".format(*result.bold.max(axis=0)))
    return fmri.plot(result)


def modulate() -> Figure:
    """Part 2: modulate the connection into region 2, or its self-connection."""
    figure = Figure(figsize=(12, 6), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey="row")
    print("\n2. Mean activity of region 2 from 30 to 60 s, for b = -1, -0.5, 0, 0.5 and 1")
    for (neural, bold), name in zip(axes.T, ("b21", "b22"), strict=True):
        means = []
        for b in (-1, -0.5, 0, 0.5, 1):
            result = run(**{name: b})
            style = (
                {"color": "black", "label": "no modulation"} if b == 0 else {"label": f"b = {b}"}
            )
            neural.plot(result.times, result.neural[:, 1], **style)
            bold.plot(result.times, result.bold[:, 1], **style)
            means.append(f"{result.neural[300:600, 1].mean():.3f}")
        print(name, *means)
        neural.set(title=f"Modulating {name}", ylabel="Activity of region 2")
        bold.set(xlabel="Time (s)", ylabel="BOLD of region 2 (%)")
    figure.legend(*bold.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    print("b21 scales what region 2 receives, and leaves the response's shape alone. b22 scales")
    print("its self-inhibition by exp(b), so a larger b makes the response smaller and shorter.")
    return figure


def estimate(seed: int) -> Figure:
    """Part 3: maximum likelihood, and MAP under four priors, with noise as large as the signal."""
    clean = run(b21=-0.5)
    sigma = clean.bold.std()
    noisy = clean.bold + sigma * np.random.default_rng(seed).normal(size=clean.bold.shape)

    def fit(**method: object) -> fmri.Fit:
        return fmri.fit(
            {"x1": noisy[:, 0], "x2": noisy[:, 1]},
            {"u1": INPUTS[:, 0], "u2": INPUTS[:, 1]},
            connections=["x1 -> x2"],
            modulations={"u2": ["x1 -> x2"]},
            drives={"u1": ["x1"]},
            tr=DT,
            slice_time=DT,
            drift="none",
            noise="white",
            noise_sd=sigma,
            estimate=[],
            **MODEL,
            **method,
        )

    fits = {"ML": fit(method="ml")}
    for variance in (10, 1e-1, 1e-3, 1e-5):
        variances = dict.fromkeys(("connection", "modulation", "drive"), variance)
        fits[f"MAP {variance:g}"] = fit(method="map", variances=variances)

    print(f"\n3. {'':8}", *(f"{n:>7}" for n in ("a11", "a21", "a22", "b21", "c11")), " log lik.")
    print(f"{'truth':11}", *(f"{value:7.3f}" for value in TRUTH.values()))
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots(2, sharex=True)
    for i, panel in enumerate(axes):
        panel.plot(clean.times, noisy[:, i], ".", color="0.75", ms=3, label="data")
        panel.plot(clean.times, clean.bold[:, i], "k--", zorder=3, label="truth")
        for name, result in fits.items():
            panel.plot(result.times, result.predicted[:, i], label=name)
        panel.set_ylabel(f"BOLD of region {i + 1} (%)")
    panel.set_xlabel("Time (s)")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    for name, result in fits.items():
        values = (f"{result.parameters[key].mean:7.3f}" for key in TRUTH)
        print(f"{name:11}", *values, f"{result.log_likelihood:9.1f}")
    print("The likelihood is highest at ML, and falls as the prior tightens. Not every parameter")
    print("shrinks: at a variance of 0.001, a11 and a22 move away from 0, since weaker")
    print("self-inhibition makes up for weaker connections.")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    paths = [options.folder / f"{name}.png" for name in ("simulation", "modulation", "estimation")]
    if any(path.exists() for path in paths):
        parser.error(f"{options.folder} holds these figures already. Choose another folder.")
    options.folder.mkdir(parents=True, exist_ok=True)
    for path, figure in zip(paths, (simulate(), modulate(), estimate(options.seed)), strict=True):
        figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
