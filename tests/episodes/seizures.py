"""Seizures of several kinds of onset, to set in any background. No neural mass makes them."""

import numpy as np
from scipy import signal

import dcmstream
from dcmstream._io.recording import Recording, read_events
from dcmstream._stages.episodes.frames import Framer
from dcmstream._stages.episodes.stage import Follower

SFREQ = 256.0
# The frequency at onset, in Hz, and the size, in standard deviations of the channel's background.
KINDS = {
    "low-voltage fast": ((30, 95), (0.25, 0.6)),
    "beta": ((14, 26), (0.8, 2)),
    "rhythmic": ((5, 11), (2, 4)),
    "spike and wave": ((2, 3.5), (2, 4)),
    "slow build-up": ((5, 14), (3, 5)),
    "instant spread": ((5, 20), (2, 4)),
}


def _discharge(rng, kind, since):
    """Return a wave of unit variance that slows by a fifth in 10 s."""
    frequency = rng.uniform(*KINDS[kind][0]) * (0.6 + 0.4 * np.exp(-since.clip(0) / 14))
    jitter = 0.02 * np.sqrt(frequency) * rng.normal(size=len(since))
    phase = np.cumsum(2 * np.pi * frequency / SFREQ + jitter)
    wave = np.sin(phase)
    if kind == "spike and wave":
        wave += 3 * np.exp(30 * (np.cos(phase) - 1))
    elif kind != "low-voltage fast":
        wave += 0.3 * np.sin(2 * phase + 1)
    wave *= 1 + 0.3 * np.sin(2 * np.pi * (rng.uniform(0.3, 1) * since + rng.random()))
    return (wave - wave.mean()) / wave.std()


def add_seizure(rng, background, kind, onset, end=np.inf):
    """Return the samples and the time at which each channel joins. The focus is the earliest.

    It recruits four others, 1 to 5 s later or almost at once, and they may grow to twice its size.
    A fast onset flattens its channels, and the rest a little, and spreads as a large slow rhythm.
    """
    times, data = np.arange(background.shape[1]) / SFREQ, background.copy()
    data -= np.median(data, axis=1, keepdims=True)
    scale = 1.48 * np.median(abs(data), axis=1)
    fast, size = kind == "low-voltage fast", rng.uniform(*KINDS[kind][1])
    focus, *others = rng.permutation(len(data))[:5]
    joined = np.full(len(data), np.nan)
    lags = rng.uniform(*((0.05, 0.3) if kind == "instant spread" else (1, 5)), len(others))
    joined[focus], joined[others] = onset, onset + lags

    def envelope(start):
        return ((times - start) / (8 if kind == "slow build-up" else 0.5)).clip(0, 1) * (
            times < end
        )

    if fast:
        data *= 1 - 0.25 * envelope(onset)
        data[focus] *= 1 - 0.5 * envelope(onset)
    data[focus] += size * scale[focus] * envelope(onset) * _discharge(rng, kind, times - onset)
    for k in others:
        passed = signal.lfilter([0.5], [1, -0.5], np.roll(data[focus], rng.integers(2, 8)))
        passed *= size / passed[(times > onset) & (times < end)].std()
        if fast and rng.random() < 0.5:
            passed += 2 * envelope(joined[k] + 2) * _discharge(rng, "rhythmic", times - onset)
        data[k] += rng.uniform(0.5, 2) * scale[k] * envelope(joined[k]) * passed
    return data, joined


def follow(raw, *span, **settings):
    """Return every episode message of a recording, with no fits."""
    config = dcmstream.load_config(**settings)
    watcher, stage = Framer(config), Follower(config)
    recording = raw if isinstance(raw, Recording) else Recording(raw, "test")
    frames = (frame for event in read_events(recording, *span) for frame in watcher.push(event))
    messages = [message for frame in frames for message in stage.take(frame)] + list(stage.end())
    return [message for message in messages if message.type == "episode"]


def detected(raw, *span, **settings):
    return dcmstream.latest_episodes(follow(raw, *span, **settings))


def _train(rng, times, rate, span, shape):
    """Repeat a `shape` of time, slowing by a tenth through the span, and a little unevenly."""
    wave = np.zeros(len(times))
    time = span[0]
    while time < span[1]:
        wave += rng.uniform(0.85, 1.15) * shape(times - time)
        slowing = 1 + 0.1 * (time - span[0]) / (span[1] - span[0])
        time += slowing * rng.normal(1, 0.03) / rate
    return wave


def spike_and_wave(rng, times, span):
    """Return an absence at 2.7 to 4 Hz, with spikes of height 1."""
    rate = rng.uniform(2.7, 4)
    width = rng.uniform(0.008, 0.018)
    slow = rng.uniform(0.5, 1.2) * rng.choice([-1, 1])

    def shape(since):
        wave = slow * np.exp(-0.5 * ((since * rate - 0.5) / 0.17) ** 2)
        return np.exp(-0.5 * (since / width) ** 2) + wave

    wave = _train(rng, times, rate, span, shape)
    within = (span[0] <= times) & (times < span[1])
    return wave - within * wave[within].mean()


def blinks(rng, times, span, rate):
    """Return blinks of height 1, in which the lids close faster than they open."""
    width = rng.uniform(0.03, 0.06)

    def shape(since):
        return np.exp(-0.5 * (since / np.where(since < 0, width, 1.5 * width)) ** 2)

    return _train(rng, times, rate, span, shape)


def blink_field(names):
    """Return a blink's size at each site of the 10-20 system."""
    rows = {"Fp": 1.0, "F": 0.45, "C": 0.17, "T": 0.1, "P": 0.06, "O": 0.02}
    return np.array([[rows[name.rstrip("z0123456789")]] for name in names])
