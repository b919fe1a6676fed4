"""The likelihood of a waveform under a nonlinear neural mass.

Given the potential v = gain y + offset, every other state is a filter of it, so the input that must
have produced it can be solved for, with no linearisation and no integration of the loop:

    A (u - ū) = h(a)^-1 * level - feedback - A (ū + K afferent)

The mass gives a, A, the level and the feedback (`dynamics.Entry`), and has three gains.

Divided by the gain, this is in the units of y, so no Jacobian term is needed. It is limited to the
band, passed through a short autoregression that absorbs slight sensor noise, and scored as white.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import implements, kernel, lean
from dcmstream._inference.laplace import (
    Posterior,
    Prior,
    Stopping,
    Terms,
    evaluate,
    fit,
    least_squares,
)
from dcmstream._inference.linalg import assign, dot
from dcmstream._models.dynamics import synapse_taps, transmit, unwind
from dcmstream._preprocessing.resample import lowpass_taps

# θ: ln gain, offset, the mass's log gains, change in mean input, K, and the noise's coefficients.
GAIN, OFFSET, EXCITATION, SLOW, FAST, INPUT, COUPLING, NOISE = range(8)
NOISE_ORDER = 2
N_PARAMETERS = NOISE + NOISE_ORDER
_WIDTH = 1 + INPUT  # a state's value, and its derivatives by the parameters that reach it


class Search(NamedTuple):
    """The priors and the search that suit one likelihood."""

    start_gains: tuple[float, ...]  # ln mV; any after the first are tried only for spikes
    noise_variances: tuple[float, float]  # of the θ from NOISE on
    log_precision: float
    stopping: Stopping


class Waveform(NamedTuple):
    """The samples taken as exact. `kalman.NoisyWaveform` has the same methods."""

    model: Any
    step: float  # s between the samples of `signal`
    signal: Floats  # y, interpolated to a rate at which the sigmoids do not alias
    afferent: Floats  # the sender's output at the same times, less its mean
    taps: Floats  # of the low-pass filter that limits the band
    stride: int  # samples of `signal` for each error
    settle: int  # samples in which the filters forget how they started
    factor: int  # samples of `signal` for each that was recorded

    @property
    def filtered(self) -> bool:
        return False

    @property
    def search(self) -> Search:
        return Search((1.0, 2.0), (0.1, 0.1), -8.0, Stopping(tolerance=0.05, max_iterations=40))

    def fit(self, prior: Prior, start: Floats) -> Posterior:
        return _fit(self, prior, start, self.search.stopping)

    def errors(self, theta: Floats) -> Floats:
        return np.asarray(whiten(recovered_input(self, theta), theta)[0])

    def efferent(self, theta: Floats) -> tuple[Floats, float]:
        """Return the output less its mean, which could pass for a link, and that mean."""
        v = np.exp(theta[GAIN]) * self.signal + theta[OFFSET]
        sent = transmit(self.model, theta[EXCITATION:INPUT], v, self.step)
        mean = float(sent[self.settle :].mean())
        return sent - mean, mean

    def times(self) -> Floats:
        """Return the times of the afferent, in seconds from the window's first sample."""
        lost = len(lowpass_taps(self.factor)) // 2  # half the interpolating filter
        return np.asarray((lost + np.arange(len(self.afferent))) * self.step, float)

    def decimate(self, fine: Floats) -> Floats:
        """Take a series from the times of the afferent to those of the errors."""
        spans = sliding_window_view(fine[self.settle :], len(self.taps))[:: self.stride]
        return np.asarray(spans[NOISE_ORDER:] @ self.taps)

    def inputs(self, theta: Floats) -> tuple[Floats, float]:
        """Return what a link with K = 1 adds to the input, and the variance of the rest."""
        rows = whiten(recovered_input(self, theta), theta)
        return rows[1 + COUPLING], rows[0].var()

    def noise_levels(self, theta: Floats) -> tuple[float, float]:
        """Return the sensor noise's deviation in the samples' unit, and the input's density."""
        excitation = self.model.parameters()[0].typical * np.exp(theta[EXCITATION])
        spread = self.errors(theta).std() * np.exp(theta[GAIN]) / excitation
        return 0.0, spread**2 * self.stride * self.step

    def baseline_signal(self, order: int) -> Floats:
        """Return the series (1, n) whose autoregression of this order competes with the mass."""
        passive = np.zeros(N_PARAMETERS)
        passive[EXCITATION:INPUT] = -50.0  # then the mass passes the signal itself through h(a)^-1
        return recovered_input(self, passive)[:1]

    def linearised(self, theta: Floats, sent: Floats, free: Ints) -> tuple[Floats, Floats]:
        """Return the errors' derivatives by `free`, and `sent` as it would enter an input."""
        inputs = recovered_input(self._replace(afferent=sent), theta)
        slopes = whiten(inputs, theta)[1 + free]
        return slopes, inputs[1 + COUPLING] / input_slope(self.model, theta)


def input_slope(model: Any, theta: Floats) -> float:
    """Return the derivative of the exact errors by the input."""
    return -float(model.parameters()[0].typical) * math.exp(theta[EXCITATION] - theta[GAIN])


@kernel
def recovered_input(problem: Waveform, theta: Floats) -> Floats:
    """Return the band-limited input, then its derivatives by θ up to K: (1 + NOISE, n_errors)."""
    model = problem.model
    step = problem.step
    n_times = len(problem.signal)
    gain = np.exp(theta[GAIN])
    v = np.zeros((_WIDTH, n_times))
    for t in range(n_times):
        v[1 + GAIN, t] = gain * problem.signal[t]
        v[1 + OFFSET, t] = 1.0
        v[0, t] = gain * problem.signal[t] + theta[OFFSET]
    rate, big_a, level, drive = unwind(model, theta[EXCITATION:INPUT], v, step)

    pole, unit, norm = synapse_taps(rate, step)
    fine = np.zeros((_WIDTH, n_times))
    for k in range(_WIDTH):
        y = level[k]
        x = drive[k]
        row = fine[k, 2:]
        for t in range(len(row)):
            needed = (y[t + 2] - pole * (2.0 * y[t + 1] - pole * y[t])) / unit
            row[t] = (needed - norm * (x[t + 2] + pole * (10.0 * x[t + 1] + pole * x[t]))) / gain
    coarse = np.zeros((1 + NOISE, n_inputs(problem)))
    for k in range(_WIDTH):
        limit_band(problem, fine[k], coarse[k])
    arriving = coarse[1 + COUPLING]
    arrive(problem, rate, arriving)
    for t in range(len(arriving)):
        outside = big_a * (model.input_mean + theta[INPUT] + theta[COUPLING] * arriving[t]) / gain
        coarse[0, t] -= outside
        coarse[1 + EXCITATION, t] -= outside
        coarse[1 + GAIN, t] -= coarse[0, t]
        coarse[1 + INPUT, t] = -big_a / gain
        arriving[t] = -big_a * arriving[t] / gain
    return coarse


@lean
def n_inputs(problem: Waveform) -> int:
    return (len(problem.signal) - problem.settle - len(problem.taps)) // problem.stride + 1


@lean
def limit_band(problem: Waveform, fine: Floats, coarse: Floats) -> None:
    for k in range(len(coarse)):
        coarse[k] = dot(problem.taps, fine[problem.settle + k * problem.stride :])


@kernel
def arrive(problem: Waveform, rate: float, coarse: Floats) -> None:
    """Write the afferent as it enters the recovered input."""
    pole, _, norm = synapse_taps(rate, problem.step)
    sent = problem.afferent
    fine = np.zeros(len(sent))
    for t in range(len(sent) - 2):
        fine[t + 2] = norm * (sent[t + 2] + pole * (10.0 * sent[t + 1] + pole * sent[t]))
    limit_band(problem, fine, coarse)


@kernel
def whiten(inputs: Floats, theta: Floats) -> Floats:
    """Return the errors, then their derivatives by every θ: (1 + N_PARAMETERS, n_errors)."""
    errors = np.zeros((1 + N_PARAMETERS, inputs.shape[1] - NOISE_ORDER))
    for row in range(1 + NOISE):
        assign(errors[row], inputs[row, NOISE_ORDER:])
        for k in range(NOISE_ORDER):
            weight = theta[NOISE + k]
            past = inputs[row, NOISE_ORDER - 1 - k :]
            for t in range(errors.shape[1]):
                errors[row, t] -= weight * past[t]
    for k in range(NOISE_ORDER):
        past = inputs[0, NOISE_ORDER - 1 - k :]
        for t in range(errors.shape[1]):
            errors[1 + NOISE + k, t] = -past[t]
    return errors


@implements(evaluate, Waveform)
def _evaluate(problem: Waveform, theta: Floats, free: Ints, terms: Terms) -> None:
    errors = whiten(recovered_input(problem, theta), theta)
    for i in range(len(free)):  # `free` ascends, so no row is overwritten before it is read
        assign(errors[1 + i], errors[1 + free[i]])
    least_squares(errors[0], errors[1:], 0, terms)
    terms.counts[0] = errors.shape[1]


@kernel
def _fit(problem: Waveform, prior: Prior, start: Floats, stopping: Stopping) -> Posterior:
    return fit(problem, prior, start, stopping, 1.0)
