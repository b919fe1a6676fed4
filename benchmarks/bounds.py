"""The bounds in docs/measurements/evoked.md:  python benchmarks/bounds.py

The network is that of Wu and Swindlehurst. We give their input a height of 1, and include the
delayed terms that their derivatives omit. The bounds are also checked against central differences.
With 100 fits, the error over the bound has a standard error of 0.07.
"""

import time
from pathlib import Path

import numpy as np

from dcmstream import erp, load_config

CONFIG = load_config(Path(__file__).resolve().parents[1] / "configs" / "mmn.toml")
# At 5 dB and 1 kHz, by central differences on a grid of 10 µs; good to about 2%.
REFERENCE = [0.106, 0.069, 0.073, 0.107, 0.149, 0.087, 0.077, 0.051, 0.316, 0.155, 0.127, 0.734]
SNRS, RUNS = (5, 20, 40), 100


def efficiency(snr_db, bounds):
    """Return the estimates' root mean square error over the bound.

    The priors are the usual ones, so they are not centred on the truth.
    """
    usual = {name: {"value": None} for name in bounds.parameters}
    errors = []
    for seed in range(RUNS):
        evoked = erp.simulate(CONFIG, snr_db=snr_db, seed=seed)
        found = {
            p.name: p.value for p in erp.fit(evoked, CONFIG, parameters=usual).result.parameters
        }
        errors.append([found[name] for name in bounds.parameters] / bounds.values - 1)
    return (
        np.sqrt(np.mean(np.square(errors), axis=0))
        / erp.bounds(CONFIG, snr_db=snr_db).normalised[0, 0]
    )


if __name__ == "__main__":
    erp.bounds(CONFIG)
    began = time.process_time()
    bounds = erp.bounds(CONFIG, snr_db=5, rate=1000)
    seconds, found = time.process_time() - began, bounds.normalised[0, 0]
    print(f"{1000 * seconds:.0f} ms; at most {abs(found / REFERENCE - 1).max():.1%} off")
    ratios = np.transpose([efficiency(snr_db, bounds) for snr_db in SNRS])
    print("| Parameter | Bound | Reference |", *(f"Error over bound, {x} dB |" for x in SNRS))
    for name, bound, reference, row in zip(
        bounds.parameters, found, REFERENCE, ratios, strict=True
    ):
        print(f"| {name} | {bound:.4f} | {reference} |", *(f"{ratio:.2f} |" for ratio in row))
