"""The hard cases of docs/measurements/episodes.md. Name parts to run only those, or give a seed."""

from common import header, need, row  # isort: skip

import functools
import sys

import mne
import numpy as np
from scipy import signal

from tests.episodes.seizures import (
    KINDS,
    add_seizure,
    blink_field,
    blinks,
    detected,
    spike_and_wave,
)
from tests.support import as_raw

SEED = next((int(word) for word in sys.argv[1:] if word.isdigit()), 1)  # designed on 0
WARD = ["ward/polyspikes.edf", "ward/loose_contacts.edf"]
# Some of the channels of EEGLAB's sample, which the file only numbers, by their place in it.
SITES = {0: "Fpz", 2: "F3", 3: "Fz", 4: "F4", 10: "T7", 11: "C3", 12: "C4", 13: "Cz", 14: "T8"}
SITES |= {19: "P7", 20: "P3", 21: "Pz", 22: "P4", 23: "P8", 29: "O1", 30: "Oz", 31: "O2"}


def recording(name):
    return mne.io.read_raw(need(f"data/{name}"), preload=True, verbose="error")


@functools.cache
def samples(name):
    return recording(name).get_data()


def ward(rng, seconds):
    data = samples(rng.choice(WARD))
    first = rng.integers(data.shape[1] - seconds * 256)
    sound = np.delete(np.arange(len(data)), [7, 17])  # the two that come loose
    return data[rng.choice(sound, 10, replace=False), first : first + seconds * 256], 256.0, None


def scalp(rng, seconds):
    data = samples("evoked/test_raw.set")[list(SITES)]
    first = rng.integers(data.shape[1] - seconds * 128)
    return data[:, first : first + seconds * 128], 128.0, list(SITES.values())


def bonn():
    raw = recording("ieeg/bonn_raw.fif")
    seizures = raw.get_data([name for name in raw.ch_names if name.startswith("E")])
    seizures = signal.resample(seizures, round(raw.n_times * 256 / raw.info["sfreq"]), axis=1)
    header("Bonn's seizures on one ward channel, times its deviation", ["Raised"])
    for size in (3, 6):
        rng = np.random.default_rng([SEED, size])
        raised = 0
        for seizure in seizures:
            data = ward(rng, 54)[0]
            data[0, -len(seizure) :] += size * data[0].std() * seizure / seizure.std()
            raised += any(each.t_onset > 28 for each in detected(as_raw(data)))
        row(size, [f"{raised} of {len(seizures)}"])


def absences(count=10):
    header("8 s of spike-and-wave", [f"Raised at {size}, and onset seen" for size in (3, 5, 8)])
    for source, spread in ((scalp, 0.0), (scalp, 0.4), (ward, 0.0)):
        cells = []
        for size in (3, 5, 8):
            rng = np.random.default_rng([SEED, size])
            episodes = []
            for _ in range(count):
                data, sfreq, names = source(rng, 32)
                start = rng.uniform(20, 22)
                wave = spike_and_wave(rng, np.arange(32 * sfreq) / sfreq, (start, start + 8))
                gains = 1 + spread * rng.uniform(-1, 1, (len(data), 1))
                data = data + size * np.median(data.std(axis=1)) * gains * wave
                episodes += detected(as_raw(data, sfreq, names, "eeg"))[:1]
            cells.append(f"{len(episodes)} of {count}, {sum(e.onset_seen for e in episodes)}")
        row(f"{source.__name__}, gains within {spread:.0%}", cells)


def blinking(count=6):
    header("25 s of blinks of 100 to 400 uV", [f"Raised at {rate} a second" for rate in (2, 3, 4)])
    for label, first, montage in (
        ("As recorded", 0, "as-recorded"),
        ("Average", 0, "average"),
        ("Without Fpz", 1, "as-recorded"),
        ("Without the sites' names", None, "as-recorded"),
    ):
        cells = []
        for rate in (2, 3, 4):
            rng = np.random.default_rng([SEED, rate])
            raised = 0
            for _ in range(count):
                data, sfreq, names = scalp(rng, 45)
                wave = blinks(rng, np.arange(45 * sfreq) / sfreq, (20, 45), rate)
                data = data + rng.uniform(100e-6, 400e-6) * blink_field(names) * wave
                raw = as_raw(data[first:], sfreq, None if first is None else names[first:], "eeg")
                raised += bool(detected(raw, montage=montage))
            cells.append(f"{raised} of {count}")
        row(label, cells)


def splices(count=12):
    header("Onset", ["Raised", "Seen"])
    clips = [recording(f"ieeg/kramer2008_sz{k}_raw.fif").get_data() for k in (1, 2, 3, 4)]
    cases = {
        "Kramer, without the annotation": [as_raw(clip, 400.0) for clip in clips],
        "The same, 10 channels": [as_raw(clip[k::8], 400.0) for clip in clips for k in range(4)],
        "Simulated": [],
        "The same, with 10 s cut out": [],
    }
    rng = np.random.default_rng(SEED)
    for kind in count // len(KINDS) * list(KINDS):
        data = add_seizure(rng, ward(rng, 52)[0], kind, 20)[0]
        cases["Simulated"].append(as_raw(data))
        cut = np.delete(data, np.s_[18 * 256 + 77 : 28 * 256], axis=1)
        cases["The same, with 10 s cut out"].append(as_raw(cut))
    for label, raws in cases.items():
        episodes = [each for raw in raws for each in detected(raw)[:1]]
        row(label, [f"{len(episodes)} of {len(raws)}", sum(each.onset_seen for each in episodes)])


if __name__ == "__main__":
    for part in (bonn, absences, blinking, splices):
        if part.__name__ in sys.argv[1:] or not any(map(str.isalpha, sys.argv[1:])):
            part()
