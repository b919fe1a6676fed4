"""The likelihood of a waveform under a nonlinear neural mass.

Given the potential v = gain y + offset, every other state is a filter of it, so the input that must
have produced it can be solved for, with no linearisation and no integration of the loop:

    A (u - ū) = h(a)^-1 * level - feedback - A (ū + K afferent)

The mass gives a, A, the level and the feedback (`dynamics.Entry`), and has three gains.

Divided by the gain, this is in the units of y, so no Jacobian term is needed. It is limited to the
band, passed through a short autoregression that absorbs slight sensor noise, and scored as white.
"""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import implements, kernel
from dcmstream._inference.laplace import Terms, evaluate, least_squares
from dcmstream._inference.linalg import dot
from dcmstream._models.dynamics import synapse_taps, transmit, unwind

# θ: ln gain, offset, the mass's log gains, change in mean input, K, and the noise's coefficients.
GAIN, OFFSET, EXCITATION, SLOW, FAST, INPUT, COUPLING, NOISE = range(8)
NOISE_ORDER = 2
N_PARAMETERS = NOISE + NOISE_ORDER
_WIDTH = 1 + INPUT  # a state's value, and its derivatives by the parameters that reach it


class Waveform(NamedTuple):
    model: Any
    step: float  # s between the samples of `signal`
    signal: Floats  # y, interpolated to a rate at which the sigmoids do not alias
    afferent: Floats  # the sender's output at the same times, less its mean
    taps: Floats  # of the low-pass filter that limits the band
    stride: int  # samples of `signal` for each error
    settle: int  # samples in which the filters forget how they started
    factor: int  # samples of `signal` for each that was recorded


@kernel
def recovered_input(problem: Waveform, theta: Floats) -> Floats:
    """Return the band-limited input, then its derivatives by θ up to K: (1 + NOISE, n_errors)."""
    model, step, n_times = problem.model, problem.step, len(problem.signal)
    gain = np.exp(theta[GAIN])
    v = np.zeros((n_times, _WIDTH))
    for t in range(n_times):
        v[t, 1 + GAIN], v[t, 1 + OFFSET] = gain * problem.signal[t], 1.0
        v[t, 0] = v[t, 1 + GAIN] + theta[OFFSET]
    rate, big_a, level, drive = unwind(model, theta[EXCITATION:INPUT], v, step)

    pole, unit, norm = synapse_taps(rate, step)
    fine, sent = np.zeros((1 + NOISE, n_times)), problem.afferent
    for t in range(2, n_times):
        for k in range(_WIDTH):
            needed = (level[t, k] - pole * (2.0 * level[t - 1, k] - pole * level[t - 2, k])) / unit
            given = drive[t, k] + pole * (10.0 * drive[t - 1, k] + pole * drive[t - 2, k])
            fine[k, t] = (needed - norm * given) / gain
        arriving = norm * (sent[t] + pole * (10.0 * sent[t - 1] + pole * sent[t - 2]))
        outside = big_a * (model.input_mean + theta[INPUT] + theta[COUPLING] * arriving) / gain
        fine[0, t] -= outside
        fine[1 + EXCITATION, t] -= outside
        fine[1 + GAIN, t] -= fine[0, t]
        fine[1 + INPUT, t], fine[1 + COUPLING, t] = -big_a / gain, -big_a * arriving / gain
    return limit_band(problem, fine)


@kernel
def limit_band(problem: Waveform, fine: Floats) -> Floats:
    width = len(problem.taps)
    coarse = np.zeros((len(fine), (fine.shape[1] - problem.settle - width) // problem.stride + 1))
    for row in range(len(fine)):
        for k in range(coarse.shape[1]):
            first = problem.settle + k * problem.stride
            coarse[row, k] = dot(problem.taps, fine[row, first : first + width])
    return coarse


@kernel
def whiten(inputs: Floats, theta: Floats) -> Floats:
    """Return the errors, then their derivatives by every θ: (1 + N_PARAMETERS, n_errors)."""
    errors = np.zeros((1 + N_PARAMETERS, inputs.shape[1] - NOISE_ORDER))
    for t in range(errors.shape[1]):
        for row in range(1 + NOISE):
            errors[row, t] = inputs[row, t + NOISE_ORDER]
            for k in range(NOISE_ORDER):
                errors[row, t] -= theta[NOISE + k] * inputs[row, t + NOISE_ORDER - 1 - k]
        for k in range(NOISE_ORDER):
            errors[1 + NOISE + k, t] = -inputs[0, t + NOISE_ORDER - 1 - k]
    return errors


@implements(evaluate, Waveform)
def _evaluate(problem: Waveform, theta: Floats, free: Ints, terms: Terms) -> None:
    errors = whiten(recovered_input(problem, theta), theta)
    for i in range(len(free)):  # `free` ascends, so no row is overwritten before it is read
        for t in range(errors.shape[1]):
            errors[1 + i, t] = errors[1 + free[i], t]
    least_squares(errors[0], errors[1:], 0, terms)
    terms.counts[0] = errors.shape[1]


def efferent(problem: Waveform, theta: Floats) -> tuple[Floats, float]:
    """Return the output less its mean, so that the mean cannot pass for a link, and that mean."""
    v = np.exp(theta[GAIN]) * problem.signal + theta[OFFSET]
    sent = transmit(problem.model, theta[EXCITATION:INPUT], v, problem.step)
    mean = float(sent[problem.settle :].mean())
    return sent - mean, mean
