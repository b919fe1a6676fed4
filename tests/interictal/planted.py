"""Spikes to set in any background, and the stage run without any fits."""

import numpy as np

import dcmstream
from dcmstream._io.recording import Recording, read_events
from dcmstream._stages.interictal.stage import make_stage
from dcmstream._stages.interictal.watcher import make_watcher


def spike(rng, since):
    """Return a spike of height 1 that lasts 20 to 70 ms, with its slow wave."""
    width = rng.uniform(0.02, 0.07) / 4.7 * np.where(since < 0, 0.8, 1.2)
    wave = rng.uniform(0.2, 0.5) * np.exp(-0.5 * ((since - 0.13) / 0.055) ** 2)
    return np.exp(-0.5 * (since / width) ** 2) - wave


def plant(rng, background, sfreq, times, size):
    """Add spikes at each channel's `times`, of `size` robust deviations of its background."""
    data = background - np.median(background, axis=1, keepdims=True)
    for samples, own in zip(data, times, strict=True):
        height = size * 1.48 * np.median(abs(samples)) * rng.choice([-1, 1])
        for time in own:
            near = np.arange(int((time - 0.2) * sfreq), int((time + 0.5) * sfreq))
            samples[near] += height * spike(rng, near / sfreq - time)
    return data


def published(events, **settings):
    config = dcmstream.load_config(**settings)
    watcher = make_watcher(config)
    stage = make_stage(config)
    notes = (note for event in events for note in watcher.push(event))
    return [message for note in notes for message in stage.take(note)] + list(stage.end())


def periods(raw, **settings):
    return published(read_events(Recording(raw, "test")), **settings)


def spike_times(messages):
    """Return those of each channel."""
    return [np.concatenate(own) for own in zip(*(each.times for each in messages), strict=True)]


def found(planted, detected):
    """Return whether each planted spike was detected within 50 ms, channel after channel."""
    pairs = zip(planted, detected, strict=True)
    return np.concatenate([(abs(np.subtract.outer(a, b)) < 0.05).any(axis=1) for a, b in pairs])
