"""Pass samples to the detector through a faulty stream, and tell what became of each seizure."""

import itertools
from typing import NamedTuple

import numpy as np

import dcmstream
from dcmstream._core.events import Block, Gap, StreamInfo
from dcmstream._core.messages.base import Status
from dcmstream._core.messages.coverage import Examined
from dcmstream._stages.episodes.frames import Framer
from dcmstream._stages.episodes.stage import Follower
from dcmstream._stream.detection import Detection
from tests.episodes.seizures import SFREQ, add_seizure

LOSS = "samples missing"
CHANNELS = "channels"  # the stream returns with its last channel, or without it
CRASH = "crash"
SAMPLE = 1 / SFREQ
SLACK = 2.0  # s at each end of a seizure, which one frame blurs


class Fault(NamedTuple):
    time: float
    length: float
    kind: str = LOSS


class Outcome(NamedTuple):
    episodes: list
    examined: Examined

    def share_unexamined(self):
        self.examined.fill(status := Status(state="finished", engine="", hop=0))
        return status.unexamined_seconds / (status.unexamined_seconds + status.examined_seconds)

    def fate(self, start, stop):
        """An episode that began long before a seizure has swallowed it, and does not count."""
        if any(start - 10 <= episode.t_onset < stop for episode in self.episodes):
            return "raised"
        seen = (min(b, stop - SLACK) - max(a, start + SLACK) for a, b in self.examined.spans())
        return "missed" if max(seen, default=0) > 0 else "not examined"

    def false_alarms(self, seizures):
        return [
            episode
            for episode in self.episodes
            if not any(start - 10 <= episode.t_onset < stop for start, stop in seizures)
        ]


def samples(start, stop=None):
    return np.s_[:, round(start * SFREQ) : stop and round(stop * SFREQ)]


def plant(rng, data, start, stop):
    """Add a clear seizure to five of the first eight channels."""
    part = data[:8][samples(start, stop)]
    median = np.median(part, axis=1, keepdims=True)
    part[:] = add_seizure(rng, part, "instant spread", 0)[0] + median


def _info(n_channels):
    names = tuple(f"A{k + 1}" for k in range(n_channels))
    return StreamInfo("bed", SFREQ, names, n_channels * ("seeg",))


def watch(data, faults=(), folder=None):
    """Times count on through a crash, after which a new run takes over from the `folder`."""
    config = dcmstream.load_config(mains=50)
    published = []
    n_channels = 8
    reached = 0.0
    starting = True
    runs = itertools.count()
    for fault in (*sorted(faults), Fault(data.shape[1] / SFREQ, 0, "end")):
        events = []
        if starting:
            run = str(next(runs))
            framer = Framer(config)
            follower = Follower(config)
            detection = Detection(follower)
            published += detection.take_over(folder, "bed", config.montage) if folder else []
            events.append(_info(n_channels))
        start = round(max(fault.time, reached) * SFREQ) / SFREQ
        if start > reached:
            events.append(Block(reached, data[:n_channels][samples(reached, start)]))
        reached = start + round(fault.length * SFREQ) / SFREQ
        if fault.kind in (LOSS, CHANNELS):
            events.append(Gap(start, reached, fault.kind))
        if fault.kind == CHANNELS:
            n_channels = 17 - n_channels
            events.append(_info(n_channels))
        notes = (note for event in events for note in framer.push(event))
        told = (message for note in notes for message in follower.take(note))
        for last in (False, True)[: 1 + (fault.kind == "end")]:
            for message in follower.end() if last else told:
                message.run = run
                detection.add(message)
                published.append(message)
        starting = fault.kind == CRASH
    examined = Examined(published)
    examined.extend(0, data.shape[1] / SFREQ)
    return Outcome(dcmstream.latest_episodes(published), examined)


def mixed(rng, data, add=plant):
    """Plant seizures and faults at random, and return both. Half of the faults are near an onset.

    A seizure of 20 to 60 s comes about every three minutes, and a fault about every two.
    """
    length = data.shape[1] / SFREQ
    seizures = []
    start = rng.uniform(60, 200)
    while (stop := start + rng.uniform(20, 60)) < length:
        add(rng, data, start, stop)
        seizures.append((start, stop))
        start = stop + rng.uniform(30, 250)
    faults = []
    gain = 1.0
    for _ in range(round(length / 120)):
        near = rng.choice(seizures)[0] + rng.uniform(-20, 20)
        time = min(rng.choice([near, rng.uniform(10, length)]), length - 100)
        kind = rng.choice(["samples", "packets", "outage", "gain", CHANNELS, CRASH])
        if kind in ("samples", "packets"):
            lost = SAMPLE if kind == "samples" else rng.uniform(0.05, 0.5)
            faults += [Fault(t, lost) for t in np.arange(time, time + 60, rng.uniform(1.5, 5))]
        elif kind == "gain":
            new = rng.choice([each for each in (0.5, 1.0, 2.0) if each != gain])
            data[samples(time)] *= new / gain
            gain = new
        else:
            faults.append(Fault(time, rng.uniform(1, 20), LOSS if kind == "outage" else str(kind)))
    return seizures, faults
