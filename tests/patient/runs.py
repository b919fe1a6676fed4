"""Stored runs with a known content, made without fitting anything."""

import contextlib

import numpy as np
from msgspec.structs import replace

from dcmstream._core.messages.coverage import Coverage
from dcmstream._core.messages.interictal import Interictal
from dcmstream._io.store.writer import RunWriter
from tests.dashboard import made

NAMES = [f"{shaft}{k}" for shaft in "AB" for k in range(1, 7)]


def store(path, batch):
    with contextlib.closing(RunWriter(path, made.CONFIG, path.stem, None)) as writer:
        writer._database.execute("PRAGMA synchronous = OFF")
        made.Sender(writer, path.stem).send(*batch)
    return path


def at(values, rest=0.0):
    return [values.get(name, rest) for name in NAMES]


def seizure(number, focus="A1", link=("A1", "A2"), **fields):
    """The focus leads by every measure, and its shaft's second contact follows."""
    onset = 100.0 * number
    levels = at({focus: 2.0, f"{focus[0]}2": 1.0})
    known = dict.fromkeys(("onset_score", "local_change", "epileptogenicity", "drive"), levels)
    known |= {"drive_reversed": at({}), "recruited": at({focus: onset}, None), "onset_seen": True}
    episode = made.episode(NAMES, onset, onset + 20, number, **known | fields)
    source, target = ([NAMES.index(name)] for name in link)
    episode.stages = [
        replace(episode.stages[0], source=source, target=target, probability=[0.99], before=[0.0])
    ]
    return episode


def spikes(t, counts):
    return Interictal(
        t_start=t,
        t_end=t + 60,
        channels=NAMES,
        examined=at({}, 60.0),
        spikes=at(counts, 0),
        led=at(counts, 0),
        followed=at({}, 0),
        times=at({}, []),
        power={"delta": at({}, 1e-9)},
    )


def night(path, *messages):
    watched = Coverage(t_start=0, t_end=900, state="watching")
    return store(path, [made.status(channels=NAMES), watched, *messages])


def recording(missing=()):
    """60 s of noise of 10 µV. A rhythm comes on A1 from 20 s, and on B1 from 24 s, until 40 s."""
    yield made.status()
    yield Coverage(t_start=4, t_end=60, state="watching")
    for t in range(0, 60, 2):
        counts = np.random.default_rng(t).normal(0, 100, (4, 512))
        for row, onset in ((2, 20), (1, 24)):
            counts[row] += 2000 * np.sin(2 * np.pi * 20 * np.arange(512) / 256) * (onset <= t < 40)
        samples = counts.round().astype("<i2").tobytes()
        if t not in missing:
            yield replace(made.signal(t), step=4 * [1e-7], samples=samples)
        yield replace(made.network(t), clock=1e9 + t)
    yield made.episode(onset=23.0, t_end=40.0, onset_seen=True)
    yield made.status("finished")
