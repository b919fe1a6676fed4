"""The tables of docs/measurements/episodes.md. Name parts to run only those.

Strength is the highest `threshold` that would raise an episode. `unfitted` plants 20 seizures of
each kind in 10 channels of ward background, with no fits, so outflow has no part in its ranking.
The onset zone of `umf001` is scored with the average reference and an onset at 6.4 s.
"""

from common import header, need, row  # isort: skip

import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from scipy import stats

import dcmstream
from dcmstream._io.files import open_recording
from dcmstream._io.recording import Recording, read_events
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry.codec import encode
from dcmstream._stages.episodes.detector import Detector
from dcmstream._stages.episodes.frames import Frame, Framer
from tests.episodes.seizures import KINDS, add_seizure, detected
from tests.support import as_raw, background

KRAMER = [f"ieeg/kramer2008_sz{k}_raw.fif" for k in (1, 2, 3, 4)]
DEADLINES = {
    **dict.fromkeys(KRAMER, 16),
    "ieeg/umf001.edf": 16,
    "scalp/scalp_wang2018_raw.fif": 192,
}
WARD = ["ward/polyspikes.edf", "ward/loose_contacts.edf"]
FIRST_SEED = 1000  # the ranking was designed on seeds below 240


def recording(name):
    return open_recording(need(f"data/{name}"), [])


def frames_of(source, **settings):
    watcher = Framer(dcmstream.load_config(**settings))
    notes = (note for event in read_events(source) for note in watcher.push(event))
    return [note for note in notes if isinstance(note, Frame)]


def strongest(frames):
    """Return the highest threshold at which the detector would be raised."""
    detector, best = Detector(frames[0].channels), 0.0
    for frame in frames:
        detector.take(frame, learning=True)
        best = max(best, detector.strength())
    return best


def margins():
    header("Seizure", ["Onset", "Raised", "End", "Strength by the deadline"])
    for name, deadline in DEADLINES.items():
        (episode,) = detected(recording(name))
        strength = strongest([f for f in frames_of(recording(name)) if f.time <= deadline])
        row(name, [episode.t_onset, episode.t_detected, episode.t_end, f"{strength:.2f}"])
    header("No seizure known", ["Episodes", "Strength", "in any minute from a cold start"])
    quiet = [(name, montage) for name in WARD for montage in ("as-recorded", "bipolar")]
    for name, montage in [*quiet, ("evoked/test_raw.set", "as-recorded")]:
        frames = frames_of(recording(name), montage=montage)
        cold = max(strongest(frames[k : k + 120]) for k in range(0, len(frames) - 60, 40))
        count = len(detected(recording(name), montage=montage))
        row(f"{name}, {montage}", [count, f"{strongest(frames):.2f}", f"{cold:.2f}"])


def analysed(source, **settings):
    return dcmstream.latest_episodes(dcmstream.analyse(source, types="episode", **settings))


def simulated(count=10, find=analysed):
    wards = [mne.io.read_raw(need(f"data/{name}"), verbose="error").get_data() for name in WARD]
    columns = ["Detected", "Median delay", "Median onset error", "Focus first: onset given"]
    header("Kind", [*columns, "as detected", "local change alone", "drive alone", "EI"])
    for k, kind in enumerate(KINDS):
        delays, errors, firsts = [], [], np.zeros(5, int)
        for seed in range(count):
            rng, ward = np.random.default_rng([FIRST_SEED + seed, k]), wards[seed % 2]
            first, onset = rng.integers(ward.shape[1] - 44 * 256), rng.uniform(20, 22)
            quiet = ward[rng.permutation(len(ward))[:10], first : first + 44 * 256]
            data, joined = add_seizure(rng, quiet, kind, onset)
            found = find(as_raw(data), episodes={"onsets": [onset]}, workers=1)
            given = next(episode for episode in found if episode.source == "user")
            own = next((episode for episode in found if episode.source == "detector"), None)
            if own:
                delays.append(own.t_detected - onset)
                errors.append(abs(own.t_onset - onset))
            scores = given.onset_score, own and own.onset_score, given.local_change, given.drive
            for column, score in enumerate((*scores, given.epileptogenicity)):
                best = np.nan_to_num(np.array(score or [0], float), nan=-np.inf)
                firsts[column] += best.max() > best.min() and best.argmax() == np.nanargmin(joined)
        timing = (f"{np.median(values):.1f}" for values in (delays, errors))
        row(kind, [f"{len(delays)} of {count}", *timing, *firsts])


def unfitted():
    simulated(20, detected)


def onset_zone():
    zone = json.loads(need("data/ieeg/umf001.json").read_text())["soz"]
    settings = {"montage": "average", "episodes": {"onsets": [6.4], "detect": False}}
    (episode,) = analysed(need("data/ieeg/umf001.edf"), workers=1, **settings)
    inside = np.isin(episode.channels, zone)
    header("umf001", ["AUC"])
    for field in ("onset_score", "local_change", "drive", "epileptogenicity"):
        values = np.nan_to_num(np.array(getattr(episode, field), float))
        wins = stats.mannwhitneyu(values[inside], values[~inside]).statistic
        row(field, [f"{wins / inside.sum() / (~inside).sum():.3f}"])


def agreement():
    episodes = [each for name in KRAMER for each in analysed(need(f"data/{name}"), workers=1)]
    together = dcmstream.compare_episodes(episodes)
    header("Kramer", ["Mean rank correlation", "Least"])
    row(len(episodes), [f"{together.agreement:.2f}", f"{together.correlation.min():.2f}"])


def size():
    """Store real results of 64 channels over and over, and measure what the second half adds."""
    raw = recording("ieeg/sample_seeg.edf").raw
    names = dcmstream.analyse(raw, stop=2, workers=1)[0].channels[:64]
    made = dcmstream.analyse(raw, channels=names, stop=4, types=["signal", "window"], workers=1)
    payloads = [encode(message) for message in made]
    header("episodes.keep", ["GB a week", "MB a minute"])
    for keep, length in (("all", 64), ("episodes", 960)):
        config, sizes = dcmstream.load_config(episodes={"keep": keep}), []
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "week.run"
            with contextlib.closing(RunWriter(path, config, "run", None)) as writer:
                for start in range(0, length, 2):
                    for message, payload in list(zip(made, payloads, strict=True))[start % 4 :][:2]:
                        message.t_start, message.t_end = start, start + 2
                        writer.send(message, payload)
                    if start + 2 in (length // 2, length):
                        writer._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                        sizes.append(path.stat().st_size)
        rate = (sizes[1] - sizes[0]) / (length / 2)
        row(keep, [f"{rate * 604_800 / 1e9:.1f}", f"{rate * 60 / 1e6:.2f}"])


def cost():
    raw = as_raw(background(np.random.default_rng(0), 128, 120, 1024.0), 1024.0)
    began = time.process_time()
    detected(Recording(raw, "cost"))
    header("Channels at 1024 Hz", ["Share of one core"])
    row(128, [f"{(time.process_time() - began) / 120:.1%}"])


if __name__ == "__main__":
    for part in (margins, unfitted, simulated, onset_zone, agreement, size, cost):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
