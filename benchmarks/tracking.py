"""The table of docs/tracking.md: simulated ramps of a synaptic gain into a seizure."""

from common import header, row  # isort: skip

import numpy as np

import dcmstream
from tests.support import as_raw, gain_ramp

N_CHANNELS = 12
RAMPS = {
    "G 8 to 25": ((5, 3, 8), (5, 3, 25), 2, "fast_inhibition"),
    "B 9 to 3": ((5, 9, 20), (5, 3, 20), 1, "slow_inhibition"),
    "G 10 to 30, A and B not the model's": ((3.5, 3.5, 10), (3.5, 3.5, 30), 2, "fast_inhibition"),
    "A 3 to 5.5": ((3, 3, 20), (5.5, 3, 20), 0, "excitation"),
    "B 25 to 3, from one rhythm to another": ((5, 25, 20), (5, 3, 20), 1, "slow_inhibition"),
}

if __name__ == "__main__":
    header(
        "Ramp",
        [
            "Fit",
            "Correlation: median (least)",
            "RMS error of ln gain",
            "Share of the change shown",
            "In the 90% interval",
        ],
    )
    pairs = [(f"A{k + 1}", f"A{k + 2}") for k in range(0, N_CHANNELS, 2)]
    for name, (first, last, index, parameter) in RAMPS.items():
        data, gains = gain_ramp(first, last, N_CHANNELS, 120, seed=2027)
        for fit, settings in {
            "single windows": {},
            "`--track`": {"track": True},
            "`--track`, that gain alone": {"track": True, "tracking": {"parameters": [parameter]}},
        }.items():
            fits = [r.populations for r in dcmstream.analyse(as_raw(data), pairs=pairs, **settings)]
            value, sd = (
                np.array([getattr(f, key) for f in fits])[:, :, index].T
                for key in ("value", "log_sd")
            )
            error = np.log(value / gains[:, index])
            r = [np.corrcoef(channel, gains[:, index])[0, 1] for channel in value]
            figures = f"{np.median(r):.2f} ({min(r):.2f})", f"{np.sqrt(np.mean(error**2)):.2f}"
            shown = np.polyfit(np.log(gains[:, index]), np.log(value).mean(axis=0), 1)[0]
            row(name, [fit, *figures, f"{shown:.0%}", f"{np.mean(abs(error) < 1.645 * sd):.0%}"])
