"""Cleaning takes away. It never puts in what the recording did not hold."""

import numpy as np
import pytest
from scipy import signal

import dcmstream
from dcmstream._io.files import open_recording
from dcmstream._io.recording import read_events
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._preprocessing.resample import resample
from dcmstream._preprocessing.windows import RawWindow
from tests.preprocessing.test_artefacts import brain, conditioned, error
from tests.support import background, shared

FAST = signal.butter(4, 35, "highpass", fs=256, output="sos")


def activity(data):
    """Return the RMS above 35 Hz of quarter seconds, which overlap."""
    power = signal.sosfiltfilt(FAST, data) ** 2
    return np.sqrt(np.lib.stride_tricks.sliding_window_view(power, 64, axis=1)[:, ::8].mean(axis=2))


def assert_nothing_added(window, recorded, where):
    cleaned = window.data * window.scale[:, None]
    assert (activity(cleaned) <= 2 * activity(recorded) + 2e-6).all(), where
    assert (np.ptp(cleaned, axis=1) <= 1.5 * np.ptp(recorded, axis=1)).all(), where


def polyspikes(rng, t):
    """A burst of sharp spikes of unequal size on a slow wave."""
    times = rng.uniform(-0.1, 2) + rng.uniform(0.012, 0.03, rng.integers(4, 12)).cumsum()
    widths = rng.uniform(0.002, 0.005, len(times))
    spikes = rng.uniform(0.4, 1, len(times)) @ np.exp(
        -(((t - times[:, None]) / widths[:, None]) ** 2)
    )
    return spikes - np.exp(-(((t - times[-1]) / 0.08) ** 2))


def sinusoid(rng, t, freq):
    """It may be steady, start, stop or swell."""
    start, stop = np.sort(rng.uniform(-1.5, 3.5, 2))
    swell = 1 + rng.choice([0, 0.9]) * np.sin(rng.uniform(1, 12) * t + rng.uniform(0, 7))
    return np.sin(2 * np.pi * freq * t + rng.uniform(0, 7)) * swell * (start < t) * (t < stop)


def pop(rng, t):
    late = t - rng.uniform(0, 2)
    return (late >= 0) * np.exp(-abs(late) / rng.choice([0.003, 0.03, 0.3, 1e3]))


def ward(seed):
    rng = np.random.default_rng(seed)
    sfreq = rng.choice([256.0, 256.0, 512.0])
    t = np.arange(2 * sfreq) / sfreq
    data = signal.lfilter([1], [1, -0.8], background(rng, 8, 2, sfreq))
    data *= 40e-6 / data.std()
    mains, line = rng.choice([50, 60]) + rng.uniform(-0.2, 0.2), rng.uniform(15, 120)
    for _ in range(rng.integers(1, 6)):
        shapes = polyspikes(rng, t), pop(rng, t), sinusoid(rng, t, mains), sinusoid(rng, t, line)
        gains = rng.normal(size=(8, 1)) * (rng.random((8, 1)) < rng.choice([0.2, 1]))
        data += 10 ** rng.uniform(-5, -2.7) * gains * shapes[rng.integers(4)]
    return data, sfreq


def test_no_mixture_of_spikes_pops_hum_and_lines_gains_activity():
    for seed in range(250):
        data, sfreq = ward(seed)
        window = conditioned(data, sfreq, mains=["auto", 50, 60][seed % 3])
        assert_nothing_added(window, resample(data, sfreq, 256.0), seed)


@pytest.mark.parametrize("name", ["polyspikes", "loose_contacts"])
def test_no_window_from_the_ward_gains_activity(name):
    recording = open_recording(shared(f"data/ward/{name}.edf"))
    preprocessor = Preprocessor(
        next(read_events(recording)), dcmstream.load_config(montage="bipolar")
    )
    data = recording.raw.get_data()
    for start in range(0, data.shape[1] // 256 - 1, 2):
        samples = data[:, 256 * start : 256 * (start + 2)]
        window = preprocessor(RawWindow(start, start + 2, samples.copy(), None, None))
        recorded = preprocessor.montage.apply(samples, np.ones(len(samples), bool))
        assert_nothing_added(window, recorded, start)


def test_hum_that_stops_is_not_put_into_the_silence():
    data, t = brain()
    window = conditioned(data + 3 * np.sin(2 * np.pi * 50 * t) * (t < 1.5))
    left = window.data * window.scale[:, None] - data
    assert set(window.status) == {"ok"}
    assert left[:, t > 1.55].std(axis=1).max() < 0.05


def test_a_pop_that_borders_on_a_burst_is_not_mended_with_a_wave():
    data, t = brain()
    data += 30 * (t >= 0.8) * np.exp(-abs(t - 0.8) / 0.01)
    data[0] += 20 * np.sin(2 * np.pi * 70 * t) * (abs(t - 0.9) < 0.08)
    assert conditioned(data, artefacts={"contacts": False}).status == ("noisy", *5 * ["ok"])


def test_a_burst_does_not_bias_the_hum_that_is_taken_from_the_rest():
    data, t = brain()
    data[0] += 30 * np.sin(2 * np.pi * 52 * t) * np.exp(-(((t - 1) / 0.04) ** 2))
    window = conditioned(data + np.sin(2 * np.pi * 50 * t), mains=50, artefacts={"contacts": False})
    left = (window.data * window.scale[:, None] - data)[0, abs(t - 1) > 0.3]
    assert left.std() < 0.1


def test_a_burst_of_spikes_is_no_pulse():
    t = np.arange(512) / 256
    for seed in range(60):
        rng = np.random.default_rng(seed)
        data = signal.lfilter([1], [1, -0.8], background(rng, 4, 2))
        data[0] += 150 * polyspikes(rng, t)
        assert "pulse" not in {found.kind for found in conditioned(data).artefacts}, seed


@pytest.mark.parametrize("span", [(0.0, 1.2), (0.7, 1.0), (1.85, 2.0)])
def test_a_contact_whose_hum_comes_and_goes_is_not_fitted(span):
    data, t = brain()
    hum = 40 * np.sin(2 * np.pi * 50 * t) * (np.arange(6) == 2)[:, None]
    window = conditioned(data + hum * (span[0] <= t) * (t < span[1]))
    assert window.status == ("ok", "ok", "noisy", "ok", "ok", "ok")
    steady = conditioned(data + hum)
    assert set(steady.status) == {"ok"}
    assert error(steady, conditioned(data)).max() < 0.35


def test_fast_activity_that_sweeps_past_the_mains_is_fitted():
    data, t = brain()
    data[2] += 20 * np.sin(2 * np.pi * (58 * t - 4 * t**2))
    assert set(conditioned(data).status) == {"ok"}
