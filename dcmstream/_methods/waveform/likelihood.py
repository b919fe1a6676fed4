"""The likelihood of a waveform under the nonlinear Wendling mass.

Given the potential v = gain y + offset, every other state is a filter of it, so the input that must
have produced it can be solved for, with no linearisation and no integration of the loop:

    A (u - ū) = h(a)^-1 * (v + y3 + y4) - A (C2 S(C1 y1) + ū + K y11')

Divided by the gain, this is in the units of y, so no Jacobian term is needed. It is limited to the
band, passed through a short autoregression that absorbs sensor noise, and scored as white noise.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import implements, kernel
from dcmstream._inference.laplace import Terms, evaluate, least_squares
from dcmstream._inference.linalg import dot
from dcmstream._models.wendling import Wendling, firing

# θ: ln gain, offset, ln A, ln B, ln G, change in mean input, K, and the noise's coefficients.
GAIN, OFFSET, EXCITATION, SLOW, FAST, INPUT, COUPLING, NOISE = range(8)
NOISE_ORDER = 2
N_PARAMETERS = NOISE + NOISE_ORDER
_WIDTH = 1 + INPUT  # a state's value, and its derivatives by the parameters that reach it


class Waveform(NamedTuple):
    model: Wendling
    step: float  # s between the samples of `signal`
    signal: Floats  # y, interpolated to a rate at which the sigmoids do not alias
    afferent: Floats  # the sender's y11 at the same times, less its mean
    taps: Floats  # of the low-pass filter that limits the band
    stride: int  # samples of `signal` for each error
    settle: int  # samples in which the filters forget how they started


@kernel
def _taps(rate: float, step: float) -> tuple[float, float, float]:
    """Discretise h(r) to fourth order: (1 - p/z)² y = scale (1 + 10 p/z + p²/z²) x."""
    pole = np.exp(-rate * step)
    return pole, (1.0 - pole) ** 2 / rate, 1.0 / (1.0 + 10.0 * pole + pole * pole)


@kernel
def synapse_filter(rate: float, step: float, values: Floats) -> None:
    """Apply h(r) in place to each column of `values` (n_times, n), from rest at its mean."""
    pole, gain, norm = _taps(rate, step)
    n_times, n = values.shape
    near, far = np.zeros(n), np.zeros(n)
    for t in range(n_times):
        for k in range(n):
            near[k] += values[t, k] / n_times
    for k in range(n):
        mean = near[k]
        far[k] = pole * pole * mean * (gain * norm - 1.0 / rate)
        near[k] = mean * (1.0 / rate - gain * norm)
    for t in range(n_times):
        for k in range(n):
            x = gain * norm * values[t, k]
            y = x + near[k]
            near[k] = far[k] + pole * (10.0 * x + 2.0 * y)
            far[k] = pole * pole * (x - y)
            values[t, k] = y


@kernel
def _fire(model: Wendling, values: Floats, scale: float, own: int) -> None:
    """Replace potentials by scale S(potential). `own` is the parameter that is ln scale, or -1."""
    for t in range(len(values)):
        rate, slope = firing(model, values[t, 0])
        for k in range(1, values.shape[1]):
            values[t, k] *= scale * slope
        values[t, 0] = scale * rate
        if own >= 0:
            values[t, 1 + own] += scale * rate


@kernel
def _combine(first: float, left: Floats, second: float, right: Floats) -> Floats:
    result = np.empty(left.shape)
    for t in range(len(left)):
        for k in range(_WIDTH):
            result[t, k] = first * left[t, k] + second * right[t, k]
    return result


@kernel
def recovered_input(problem: Waveform, theta: Floats) -> Floats:
    """Return the band-limited input, then its derivatives by θ up to K: (1 + NOISE, n_errors)."""
    model, step, n_times = problem.model, problem.step, len(problem.signal)
    gain, big_a = np.exp(theta[GAIN]), model.excitation * np.exp(theta[EXCITATION])
    v = np.zeros((n_times, _WIDTH))
    for t in range(n_times):
        v[t, 1 + GAIN], v[t, 1 + OFFSET] = gain * problem.signal[t], 1.0
        v[t, 0] = v[t, 1 + GAIN] + theta[OFFSET]
    y1 = v.copy()
    _fire(model, y1, big_a, EXCITATION)
    synapse_filter(model.excitation_rate, step, y1)
    y5 = _combine(model.c3, y1, 0.0, y1)
    _fire(model, y5, model.slow_inhibition * np.exp(theta[SLOW]), SLOW)
    synapse_filter(model.slow_inhibition_rate, step, y5)
    y4 = _combine(model.c5, y1, -model.c6, y5)
    _fire(model, y4, model.c7 * model.fast_inhibition * np.exp(theta[FAST]), FAST)
    synapse_filter(model.fast_inhibition_rate, step, y4)
    y2 = _combine(1.0, _combine(1.0, v, model.c4, y5), 1.0, y4)
    drive = _combine(model.c1, y1, 0.0, y1)
    _fire(model, drive, big_a * model.c2, EXCITATION)

    pole, unit, norm = _taps(model.excitation_rate, step)
    fine, sent = np.zeros((1 + NOISE, n_times)), problem.afferent
    for t in range(2, n_times):
        for k in range(_WIDTH):
            needed = (y2[t, k] - pole * (2.0 * y2[t - 1, k] - pole * y2[t - 2, k])) / unit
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
    """Return y11 less its mean, so that the mean cannot pass for a link, and that mean."""
    model = problem.model
    values = np.exp(theta[GAIN]) * problem.signal[:, None] + theta[OFFSET]
    _fire(model, values, model.excitation * np.exp(theta[EXCITATION]), -1)
    synapse_filter(model.efferent_rate, problem.step, values)
    mean = float(values[problem.settle :, 0].mean())
    return values[:, 0] - mean, mean
