"""Whole implants for 10 s at 256 Hz, with ten links added to real signals.

Two sets of contacts that were recorded at different times cannot be coupled, so every true link
between them is known. Among the contacts of one set nothing is known, and nothing is scored.
"""

import functools
from typing import NamedTuple

from common import need  # isort: skip

import mne
import numpy as np
from network_cases import SFREQ, kernel
from scipy import signal

N_TIMES, N_LINKS, _PAD, _SIDE = 2560, 10, 512, 8


class Implant(NamedTuple):
    data: np.ndarray
    links: np.ndarray  # [to, from]
    scored: np.ndarray  # where the truth is known
    names: list[str]
    montage: str = "as-recorded"


@functools.cache
def recording(name):
    raw = mne.io.read_raw(need(f"data/{name}"), preload=True, verbose="error")
    raw.pick([each for each in raw.ch_names if each[:2] not in ("EK", "EC", "DC")])
    return raw.resample(SFREQ, verbose="error").get_data()


def kramer(rng, ictal, count=2):
    """Return stretches of different seizures, or of the time before them."""
    clips = [recording(f"ieeg/kramer2008_sz{k + 1}_raw.fif") for k in rng.permutation(4)[:count]]
    return [clip[:, ictal * N_TIMES :][:, :N_TIMES] for clip in clips]


def halves(rng, name):
    data = recording(name)
    starts = rng.permutation(data.shape[1] // N_TIMES)[:2] * N_TIMES
    return [data[:, start : start + N_TIMES] for start in starts]


def narrow(rng, s):
    """A delayed resonance a few hertz wide."""
    omega, width = 2 * np.pi * rng.uniform(6, 45), 2 * np.pi * rng.uniform(3, 8)
    return np.exp(-s * rng.uniform(0.005, 0.03)) * s / (s**2 + s * width + omega**2)


def planted(rng, data, sources, targets, shape=kernel):
    """Add to each target its source's filtered signal, at 0.4 to 1 times its own size."""
    data, links = signal.detrend(data), np.zeros((len(data), len(data)), bool)
    s = 2j * np.pi * np.fft.rfftfreq(N_TIMES + 2 * _PAD, 1 / SFREQ)
    for source, target in zip(sources, targets, strict=True):
        spectrum = np.fft.rfft(np.pad(data[source], _PAD, "reflect"))
        sent = np.fft.irfft(shape(rng, s) * spectrum)[_PAD:-_PAD]
        data[target] += rng.uniform(0.4, 1.0) * sent * data[target].std() / sent.std()
        links[target, source] = True
    return data, links


def joined(rng, stretches, size, shape=kernel):
    """Take `size` neighbouring contacts from each of two stretches, and link the two sets."""
    starts = [rng.integers(len(each) - size + 1) for each in stretches]
    data = np.vstack([each[k : k + size] for each, k in zip(stretches, starts, strict=True)])
    first, second = rng.permutation(size)[:N_LINKS], size + rng.permutation(size)[:N_LINKS]
    forward = np.arange(N_LINKS) % 2 == 0
    ends = np.where(forward, first, second), np.where(forward, second, first)
    half = np.arange(2 * size) < size
    names = [f"{side}{k + 1}" for side in "UV" for k in range(size)]
    return Implant(*planted(rng, data, *ends, shape), half[:, None] != half, names)


def averaged(rng):
    case = joined(rng, kramer(rng, True), 38)
    return case._replace(data=case.data - case.data.mean(axis=0))


def unrelated(rng, ictal, count):
    """Return channels that are each turned round in time by another amount, and so uncoupled."""
    rows = signal.detrend(np.vstack(kramer(rng, ictal, 4)))
    chosen = rng.permutation(len(rows))[:count]
    shifts = rng.permutation(count) * N_TIMES // count
    data = np.array([np.roll(rows[k], shift) for k, shift in zip(chosen, shifts, strict=True)])
    return data / data.std(axis=1, keepdims=True)


def leaking(rng, ictal):
    """An 8 by 8 grid that mixes unrelated channels, with a shared reference and sensor noise.

    An arrow that misses a link by one contact at either end is not scored.
    """
    n = _SIDE**2
    *rows, reference = unrelated(rng, ictal, n + 1)
    ends = rng.permutation(n)[: 2 * N_LINKS].reshape(2, -1)
    data, links = planted(rng, np.array(rows), *ends)
    places = np.array(np.divmod(np.arange(n), _SIDE)).T
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    data = np.exp(-distance / rng.uniform(0.5, 0.8)) @ data - rng.uniform(0.3, 0.7) * reference
    data += rng.uniform(0.01, 0.05, (n, 1)) * rng.normal(size=data.shape)
    beside = 1 * (distance < 1.5)
    scored = links | ((beside @ links @ beside == 0) & (distance > 0))
    return Implant(data, links, scored, [f"W{k + 1}" for k in range(n)])


def shafts(rng):
    """Four shafts of unrelated contacts, unequal in size and noise, in a bipolar montage."""
    data = unrelated(rng, rng.random() < 0.5, 40) * np.exp(rng.normal(0, 0.5, (40, 1)))
    data += rng.uniform(0.01, 0.1, (40, 1)) * rng.normal(size=data.shape)
    names = [f"{shaft}{k + 1}" for shaft in "ABCD" for k in range(10)]
    return Implant(data, np.zeros((36, 36), bool), ~np.eye(36, dtype=bool), names, "bipolar")


CASES = {
    "grid, before a seizure": lambda rng: joined(rng, kramer(rng, False), 38),
    "grid, in a seizure": lambda rng: joined(rng, kramer(rng, True), 38),
    "the same, average reference": averaged,
    "fast onset": lambda rng: joined(rng, halves(rng, "ieeg/umf001.edf"), 38),
    "depth electrodes": lambda rng: joined(rng, halves(rng, "ieeg/sample_seeg.edf"), 44),
    "polyspikes": lambda rng: joined(rng, halves(rng, "ward/polyspikes.edf"), 16),
    "leakage, before a seizure": lambda rng: leaking(rng, False),
    "leakage, in a seizure": lambda rng: leaking(rng, True),
    "narrow-band links": lambda rng: joined(rng, kramer(rng, False), 38, narrow),
    "none: bipolar": shafts,
}
