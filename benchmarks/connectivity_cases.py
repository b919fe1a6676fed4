"""Trials with known links, for the benchmark and the tests of `dcmstream.connectivity`."""

import numpy as np
from scipy import signal

SFREQ = 256.0


def as_trials(data, n_trials):
    return data.reshape(len(data), n_trials, -1).swapaxes(0, 1)


def coloured(rng, n, n_times):
    """Return the spectra of independent sources, each with a slope and a peak of its own."""
    freqs = np.fft.rfftfreq(n_times, 1 / SFREQ)
    slope = rng.uniform(0.7, 1.2, (n, 1))
    peak = rng.uniform(6, 25, (n, 1))
    amplitude = (2 + freqs) ** -slope * (1 + 2 / (1 + ((freqs - peak) / 3) ** 2))
    amplitude /= np.sqrt(np.mean(amplitude**2, axis=1, keepdims=True))
    return amplitude * np.fft.rfft(rng.normal(size=(n, n_times)))


def mixed_by(transfer, spectra):
    """`transfer` is (n_freqs, to, from), and may have loops."""
    closed = np.linalg.solve(np.eye(len(spectra)) - transfer, spectra.T[..., None])
    return np.fft.irfft(closed[..., 0].T)


def two_bands(rng, order=2, white=True, gain=1.0, n_trials=60, n_times=512):
    """The first channel drives the second at 8 to 13 Hz, which drives it at 40 to 60 Hz."""
    total = n_trials * n_times
    freqs = np.fft.rfftfreq(total, 1 / SFREQ)
    transfer = np.zeros((len(freqs), 3, 3), complex)
    for source, band in enumerate([(8, 13), (40, 60)]):
        passed = signal.freqz(*signal.butter(order, band, "bandpass", fs=SFREQ), freqs, fs=SFREQ)[1]
        transfer[:, 1 - source, source] = gain * passed * np.exp(-2j * np.pi * freqs * 0.012)
    noise = np.fft.rfft(rng.normal(size=(3, total))) if white else coloured(rng, 3, total)
    return as_trials(mixed_by(transfer, noise), n_trials)


def sparse_network(rng, n, n_links, n_trials=60, n_times=512, gains=(0.15, 0.6)):
    """Return the sources' trials, and each link's delay [to, from], which is 0 if there is none."""
    total = n_trials * n_times
    s = 2j * np.pi * np.fft.rfftfreq(total, 1 / SFREQ)
    spectra = coloured(rng, n, total)
    order = rng.permutation(n)
    delays = np.zeros((n, n))
    pairs = np.transpose(np.triu_indices(n, 1))
    for source, target in order[pairs[np.sort(rng.choice(len(pairs), n_links, replace=False))]]:
        delays[target, source] = rng.uniform(0.006, 0.03)
        synapse = np.exp(-s * delays[target, source]) / (1 + s * 0.004)
        spectra[target] += rng.choice([-1, 1]) * rng.uniform(*gains) * synapse * spectra[source]
    return as_trials(np.fft.irfft(spectra), n_trials), delays


def recorded(rng, sources, leakage=0.4, reference=0.7, noise=0.05, average=False):
    """Record along a strip, on which a source falls by about `leakage` from contact to contact."""
    n_trials, n, n_times = sources.shape
    distance = abs(np.arange(n)[:, None] - np.arange(n))
    mixture = leakage**distance * np.where(distance, rng.uniform(0.7, 1.3, (n, n)), 1)
    shared = as_trials(np.fft.irfft(coloured(rng, 1, n_trials * n_times)), n_trials)
    data = mixture @ sources - reference * shared
    data += noise * rng.uniform(0.5, 1.5, (n, 1)) * rng.normal(size=data.shape)
    return data - average * data.mean(axis=1, keepdims=True)


def rate_network(weights, seconds, seed, silenced=()):
    """Simulate damped oscillators that excite each other through a sigmoid, 12 ms later."""
    n, delay = len(weights), 3
    rng = np.random.default_rng(seed)
    pull = 2 * 0.85 * np.cos(2 * np.pi * np.linspace(9, 22, n) / SFREQ)
    data = 0.2 * rng.normal(size=(round(seconds * SFREQ), n))
    alive = ~np.isin(np.arange(n), silenced)
    for t in range(delay, len(data)):
        inputs = weights @ np.tanh(alive * data[t - delay])
        data[t] += pull * data[t - 1] - 0.85**2 * data[t - 2] + inputs
    return data.T
