"""The detector under faults, for docs/measurements/episodes.md. Give the hours to simulate.

Kramer's ictal signal is added at three times the ward channels' deviation. Each fault is first
tried alone. Then they are mixed at random, about one every two minutes and half of them near an
onset.
"""

from common import header, need, row  # isort: skip

import collections
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np

from tests.episodes.faults import CHANNELS, CRASH, SAMPLE, Fault, mixed, samples, watch
from tests.episodes.seizures import SFREQ

WARDS = [
    mne.io.read_raw(need(f"data/ward/{name}.edf"), verbose="error").get_data()
    for name in ("polyspikes", "loose_contacts")
]
KRAMER = mne.io.read_raw(need("data/ieeg/kramer2008_sz1_raw.fif"), verbose="error")
ICTAL = KRAMER.crop(10).load_data(verbose="error").resample(SFREQ, verbose="error").get_data()
SIZE = 3.0  # of a seizure, in standard deviations of the channel's background


def repeated(data, n_times):
    """Play forwards and backwards in turn, which leaves no jump."""
    return np.pad(data, [(0, 0), (0, max(n_times - data.shape[1], 0))], "reflect")[:, :n_times]


def ward(rng, seconds, which=0):
    data = repeated(WARDS[which][rng.permutation(len(WARDS[which]))[:9]], round(seconds * SFREQ))
    return data - np.median(data, axis=1, keepdims=True)


def plant(rng, data, start, stop):
    """Add four of Kramer's strongest ictal channels to four of the first eight."""
    chosen = rng.permutation(8)[:4]
    part = data[samples(start, stop)]
    ictal = repeated(ICTAL[rng.permutation(np.argsort(-ICTAL.std(axis=1))[:20])[:4]], part.shape[1])
    scale = 1.48 * np.median(abs(data[chosen, ::16]), axis=1, keepdims=True)
    part[chosen] += SIZE * scale * ictal / ictal.std(axis=1, keepdims=True)


def run(data, faults):
    with tempfile.TemporaryDirectory() as folder:
        return watch(data, faults, Path(folder))


def single():
    losses = [Fault(time, SAMPLE) for time in np.arange(270, 360, 1.5)]
    cases = {
        "None": ([(300, 340)], [], 1),
        "One sample lost every 1.5 s": ([(300, 340)], losses, 1),
        "The gain doubles at 100 s": ([(300, 340)], [], 2),
        "The gain halves at 100 s": ([(300, 340)], [], 0.5),
        "After a seizure of 15 minutes": ([(100, 1000), (1040, 1080), (1150, 1190)], [], 1),
        "One more channel from 315 s": ([(300, 360)], [Fault(312, 3, CHANNELS)], 1),
        "A crash from 312 to 320 s": ([(300, 360)], [Fault(312, 8, CRASH)], 1),
    }
    header("Fault", ["Seizures (s)", "Episodes (s)", "Not examined"])
    for name, (seizures, faults, gain) in cases.items():
        rng = np.random.default_rng(0)
        data = ward(rng, max(seizures[-1][1] + 60, 600))
        for span in seizures:
            plant(np.random.default_rng(1), data, *span)
        data[samples(100)] *= gain
        outcome = run(data, faults)
        spans = seizures, [episode.span for episode in outcome.episodes]
        cells = [", ".join(f"{a:g} to {b:g}" for a, b in each) for each in spans]
        row(name, [*cells, f"{outcome.share_unexamined():.1%}"])


def mixtures(hours):
    columns = ["raised", "not examined", "missed"]
    header("Background", ["Hours", *columns, "False episodes", "Time not examined"])
    for which, name in enumerate(("Ward, polyspikes", "Ward, loose contacts")):
        fates = collections.Counter()
        shares = []
        for seed in range(hours):
            rng = np.random.default_rng([seed, which])
            data = ward(rng, 3600, which)
            seizures, faults = mixed(rng, data, plant)
            outcome = run(data, faults)
            fates.update(outcome.fate(*span) for span in seizures)
            fates["false"] += len(outcome.false_alarms(seizures))
            shares.append(outcome.share_unexamined())
        row(name, [hours, *(fates[key] for key in (*columns, "false")), f"{np.mean(shares):.1%}"])


if __name__ == "__main__":
    single()
    mixtures(int(sys.argv[1]) if sys.argv[1:] else 6)
