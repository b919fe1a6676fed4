"""Tracking in docs/measurements/physiology.md: simulated ramps of a synaptic gain."""

from common import header, row  # isort: skip

import numpy as np

import dcmstream
from dcmstream._methods.pairs.engine import ChannelTask, Setting
from dcmstream._methods.spectral.engine import make_engine
from tests.support import gain_ramp

N_CHANNELS = 12
RAMPS = {
    "G 8 to 25": ((5, 3, 8), (5, 3, 25), 2, "fast_inhibition"),
    "B 9 to 3": ((5, 9, 20), (5, 3, 20), 1, "slow_inhibition"),
    "G 10 to 30, A and B not the model's": ((3.5, 3.5, 10), (3.5, 3.5, 30), 2, "fast_inhibition"),
    "A 3 to 5.5": ((3, 3, 20), (5.5, 3, 20), 0, "excitation"),
    "B 25 to 3, from one rhythm to another": ((5, 25, 20), (5, 3, 20), 1, "slow_inhibition"),
}


def follow(data, settings):
    """Return each window's fits of the channels. No pair is fitted, for speed."""
    engine, windows = make_engine(dcmstream.load_config(**settings)), []
    beliefs = len(data) * [None]
    for k, part in enumerate(np.hsplit(data, data.shape[1] // 512)):
        tasks = [
            ChannelTask((x - x.mean()) / x.std(), k, 2.0 * (k + 1), np.log(x.std()), belief)
            for x, belief in zip(part, beliefs, strict=True)
        ]
        windows.append(engine._fit_channels(Setting(256.0, 512, (1.0, 100.0)), tasks))
        beliefs = [fit.belief for fit in windows[-1]]
    return windows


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
    for name, (first, last, index, parameter) in RAMPS.items():
        data, gains = gain_ramp(first, last, N_CHANNELS, 120, seed=2027)
        for fit, settings in {
            "`--track`": {"track": True},
            "`--track`, that gain alone": {"track": True, "tracking": {"parameters": [parameter]}},
        }.items():
            fits = follow(data, settings)
            value, sd = (
                np.array([[getattr(f, key) for f in each] for each in fits])[:, :, index].T
                for key in ("value", "log_sd")
            )
            error = np.log(value / gains[:, index])
            r = [np.corrcoef(channel, gains[:, index])[0, 1] for channel in value]
            figures = f"{np.median(r):.2f} ({min(r):.2f})", f"{np.sqrt(np.mean(error**2)):.2f}"
            shown = np.polyfit(np.log(gains[:, index]), np.log(value).mean(axis=0), 1)[0]
            row(name, [fit, *figures, f"{shown:.0%}", f"{np.mean(abs(error) < 1.645 * sd):.0%}"])
