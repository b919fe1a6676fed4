"""Simulate a pair of fitted masses, to show what a waveform fit predicts."""

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._methods.waveform import channel
from dcmstream._methods.waveform import likelihood as wave
from dcmstream._models.populations import integrate, zero_state
from dcmstream._preprocessing.resample import lowpass_taps

_OVERSAMPLING = 4  # integration steps for each sample of the likelihood's signal
_SETTLING = 1.0  # s
_DURATION = 16.0  # s


def predict(a: ChannelFit, b: ChannelFit, theta: Floats, sfreq: float) -> Floats:
    """Return samples (2, n_times) in the units of those fitted, given one hypothesis's θ."""
    channels = (a.state, b.state)
    estimates = theta.reshape(2, -1)
    model = a.state.problem.model
    step = a.state.problem.step / _OVERSAMPLING
    typical = [gain.typical for gain in model.parameters()[: wave.INPUT - wave.EXCITATION]]
    gains = np.array(typical) * np.exp(estimates[:, wave.EXCITATION : wave.INPUT])
    scales = np.exp(estimates[:, wave.GAIN])
    couplings = estimates[:, wave.COUPLING]

    rng = np.random.default_rng(0)
    sensor = np.zeros((2, 1))
    inputs = rng.normal(size=(round((_SETTLING + _DURATION) / step), 2))
    for k in range(2):
        sender = channels[1 - k].problem
        sent, mean = sender.efferent(estimates[1 - k])
        problem = channel.with_afferent(channels[k].problem, sender, sent)
        sensor[k], density = problem.noise_levels(estimates[k])
        inputs[:, k] *= np.sqrt(density / step)
        inputs[:, k] += estimates[k, wave.INPUT] - couplings[k] * mean
    inputs /= np.sqrt(model.input_density / step)

    links = np.array([[0.0, couplings[0]], [couplings[1], 0.0]])
    fine = integrate(model, gains, links, inputs, step, zero_state(model, 2))
    factor = round(1 / (step * sfreq))
    taps = lowpass_taps(factor)
    settled = fine[:, round(_SETTLING / step) :]
    samples = np.array([np.convolve(row, taps, "valid")[::factor] for row in settled])
    samples -= samples.mean(axis=1, keepdims=True)
    samples *= ([a.state.sign, b.state.sign] / scales)[:, None]
    return np.asarray(samples + sensor * rng.normal(size=samples.shape))
