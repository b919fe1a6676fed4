"""Signals with a known answer, and ways to run the product as a user does."""

import json
import time
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy import signal

from dcmstream._inference.laplace import empty_terms, evaluate
from dcmstream._stream.simulator import CoupledMasses
from tests.commands import DCMSTREAM as DCMSTREAM
from tests.commands import cli as cli

ROOT = Path(__file__).parents[1]
VOLATILE = ("run", "wall_time", "latency")


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs the reference file ../shared/{name}")
    return path


def reference(name):
    with np.load(shared(f"reference/{name}.npz")) as arrays:
        return dict(arrays)


def messages(text, kind="window"):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    parsed = [json.loads(line, parse_constant=refuse) for line in text.splitlines()]
    return [message for message in parsed if kind in (None, message["type"])]


def stable(results):
    """Drop the fields that differ from one run to the next."""
    return [{k: v for k, v in result.items() if k not in VOLATILE} for result in results]


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


def as_raw(data, sfreq=256.0, names=None, types="seeg"):
    names = names or [f"A{k + 1}" for k in range(len(data))]
    return mne.io.RawArray(data, mne.create_info(names, sfreq, types), verbose="error")


def background(rng, n_channels, seconds, sfreq=256.0):
    """Independent channels with a 1/f slope and a broad peak, which no neural mass produces."""
    freqs = np.fft.rfftfreq(round(seconds * sfreq), 1 / sfreq)
    slope, peak = rng.uniform(0.8, 1.3, (n_channels, 1)), rng.uniform(5, 20, (n_channels, 1))
    amplitude = (2 + freqs) ** -slope * (1 + 2 * np.exp(-(((freqs - peak) / 3) ** 2)))
    noise = np.fft.rfft(rng.normal(size=(n_channels, round(seconds * sfreq))))
    data = np.fft.irfft(amplitude * noise, round(seconds * sfreq))
    return data / data.std(axis=1, keepdims=True)


def drifting_rhythms(rng, n_channels, seconds):
    """Independent rhythms near one frequency, which slow, wax and wane as a seizure's do."""
    t, column = np.arange(256 * seconds) / 256, (n_channels, 1)
    frequency = rng.uniform(9, 30) * rng.uniform(0.92, 1.08, column)
    cycles = frequency * t - rng.uniform(0, 0.5, column) * (t - t.mean()) ** 2
    phase = 2 * np.pi * (cycles + rng.random(column))
    phase += 0.04 * rng.normal(size=phase.shape).cumsum(axis=1)
    swell = np.sin(2 * np.pi * (rng.uniform(0.5, 2, column) * t + rng.random(column)))
    wave = (np.sin(phase) + 0.25 * np.sin(2 * phase + 1)) * (1 + rng.uniform(0, 0.5) * swell)
    return wave + rng.uniform(0.05, 0.2, column) * background(rng, n_channels, seconds)


def synapse(n_times, sfreq, delay=0.015, tau=0.006):
    s = 2j * np.pi * np.fft.rfftfreq(n_times, 1 / sfreq)
    return np.exp(-s * delay) / (1 + s * tau) ** 2


def couple(data, forward, backward=0.0, sfreq=256.0, **kernel):
    """Let the first of two channels drive the second, and the second the first."""
    shape, (a, b) = synapse(data.shape[1], sfreq, **kernel), np.fft.rfft(data)
    loop = 1 - forward * backward * shape**2
    return np.fft.irfft([(a + backward * shape * b) / loop, (b + forward * shape * a) / loop])


def driven_raw(seconds=10, sfreq=512.0):
    data = background(np.random.default_rng(1), 5, seconds, sfreq)
    data[:2] = couple(data[:2], 1.5, sfreq=sfreq)
    return as_raw(1e-4 * data, sfreq, ["A1", "A2", "B1", "B2", "EKG"])


def scenario(kind, coupling, seconds, seed):
    """Simulate one of the paper's scenarios, in which the first channel is the sender."""
    if kind == "one-way":
        gains = [(5, 3, 20), (3.5, 3.5, {500: 42, 1000: 62, 1500: 84}[coupling])]
    elif kind == "two-way":
        gains = 2 * [(4, 2, {500: 25.5, 1000: 35.5, 1500: 46.3}[coupling])]
    else:
        gains = [(5, 3, 20), (5, 3, 20) if kind == "twins" else (3.5, 3.5, 20)]
    links = [[0, coupling * (kind == "two-way")], [coupling, 0]]
    return CoupledMasses(gains, links, seed).read(256 * seconds)


def welch(data, sfreq=256.0):
    return signal.welch(data, sfreq, nperseg=round(sfreq))


def slopes(function, theta, step=1e-6):
    """Differentiate by central differences, with the parameter as the first axis."""
    moves = step * np.eye(len(theta))
    return np.array([(function(theta + m) - function(theta - m)) / (2 * step) for m in moves])


def likelihood_terms(problem, theta, n_components=1):
    terms = empty_terms(n_components, len(theta))
    evaluate(problem, theta, np.arange(len(theta)), terms)
    return terms


def assert_gradient_is_right(problem, theta, n_components=1):
    numeric = slopes(lambda t: likelihood_terms(problem, t, n_components).energy, theta).T
    analytic = likelihood_terms(problem, theta, n_components).gradient
    np.testing.assert_allclose(analytic, numeric, rtol=1e-4, atol=1e-6 * abs(numeric).max())


def gain_ramp(first, last, n_channels, seconds, seed):
    """Move A, B and G geometrically; return the samples and each 2 s window's mean gains."""
    gains = np.geomspace(first, last, 2 * seconds)
    network, blocks = (
        CoupledMasses(n_channels * [first], np.zeros((n_channels, n_channels)), seed),
        [],
    )
    for now in gains:
        network.gains[:] = now
        blocks.append(network.read(128))
    return np.hstack(blocks), gains.reshape(-1, 4, 3).mean(axis=1)


def random_masses(n, seconds, seed):
    """Return uncoupled masses of either sign and unit variance, and their log-uniform A, B, G."""
    rng = np.random.default_rng(seed)
    gains = np.exp(rng.uniform(np.log([3, 2, 2]), np.log([7, 50, 40]), (n, 3)))
    masses = (CoupledMasses([g], [[0]], rng.integers(2**32)) for g in gains)
    data = np.vstack([mass.read(256 * seconds) for mass in masses])
    data -= data.mean(axis=1, keepdims=True)
    return data / data.std(axis=1, keepdims=True) * rng.choice([-1, 1], (n, 1)), gains


def write_edf(path, signals, onsets, units=None, note=None, patient="X X X X"):
    """Write EDF+ by hand, in records of 1 s that start at `onsets`; one count is one unit."""
    onsets, labels = list(onsets), [*signals, "EDF Annotations"]
    counts = [len(values) // len(onsets) for values in signals.values()] + [32]
    n, kind = len(labels), "C" if onsets == list(range(len(onsets))) else "D"
    fixed = [(0, 8), (patient, 80), ("Startdate X X X X", 80), ("01.01.20", 8), ("12.00.00", 8)]
    fixed += [(256 * (n + 1), 8), (f"EDF+{kind}", 44), (len(onsets), 8), (1, 8), (n, 4)]
    columns = [(labels, 16), (n * [""], 80), ([*(units or (n - 1) * ["uV"]), ""], 8)]
    columns += 2 * [(n * [-32768], 8), (n * [32767], 8)] + [
        (n * [""], 80),
        (counts, 8),
        (n * [""], 32),
    ]
    cells = fixed + [(cell, width) for column, width in columns for cell in column]
    content = "".join(str(cell).ljust(width) for cell, width in cells).encode("latin-1")
    for k, onset in enumerate(onsets):
        for values, count in zip(signals.values(), counts, strict=False):
            content += np.round(values[k * count : (k + 1) * count]).astype("<i2").tobytes()
        text = b"+%d\x14\x14\0" % onset + (b"+%g\x14%s\x14\0" % note if note and not k else b"")
        content += text.ljust(64, b"\0")
    path.write_bytes(content)
