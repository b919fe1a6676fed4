"""Integrate any number of coupled Wendling populations, driven by noise."""

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import kernel
from dcmstream._models.wendling import Wendling, firing

N_SYNAPSES = 6  # y1, y2, y3, y4, y5 and y11


@kernel
def _accelerations(
    model: Wendling, gains: Floats, drive: Floats, y: Floats, speed: Floats, out: Floats
) -> None:
    a, b = model.excitation_rate, model.slow_inhibition_rate
    rates = (a, a, b, model.fast_inhibition_rate, b, model.efferent_rate)
    for i in range(len(y)):
        pyramidal = gains[i, 0] * firing(model, y[i, 1] - y[i, 2] - y[i, 3])[0]
        slow = gains[i, 1] * firing(model, model.c3 * y[i, 0])[0]
        inputs = (
            pyramidal,
            gains[i, 0] * (model.c2 * firing(model, model.c1 * y[i, 0])[0] + drive[i]),
            model.c4 * slow,
            gains[i, 2] * model.c7 * firing(model, model.c5 * y[i, 0] - model.c6 * y[i, 4])[0],
            slow,
            pyramidal,
        )
        for k in range(N_SYNAPSES):
            out[i, k] = rates[k] * (inputs[k] - 2.0 * speed[i, k] - rates[k] * y[i, k])


@kernel
def integrate(
    model: Wendling, gains: Floats, coupling: Floats, noise: Floats, step: float, state: Floats
) -> Floats:
    """Advance `state` (2, n, N_SYNAPSES) by Heun's method, and return v (n, n_steps) in mV.

    `gains` (n, 3) are A, B and G; `coupling[i, j]` is K to i from j; `noise` (n_steps, n) is
    standard normal and is held over each step.
    """
    n_steps, n = noise.shape
    y, speed = state[0], state[1]
    ahead, ahead_speed = np.zeros((n, N_SYNAPSES)), np.zeros((n, N_SYNAPSES))
    first, second = np.zeros((n, N_SYNAPSES)), np.zeros((n, N_SYNAPSES))
    drive, potential = np.zeros(n), np.zeros((n, n_steps))
    deviation = np.sqrt(model.input_density / step)
    for t in range(n_steps):
        for i in range(n):
            potential[i, t] = y[i, 1] - y[i, 2] - y[i, 3]
            drive[i] = model.input_mean + deviation * noise[t, i]
            for j in range(n):  # the others' output at the middle of the step
                drive[i] += coupling[i, j] * (y[j, 5] + 0.5 * step * speed[j, 5])
        _accelerations(model, gains, drive, y, speed, first)
        for i in range(n):
            for k in range(N_SYNAPSES):
                ahead[i, k] = y[i, k] + step * speed[i, k]
                ahead_speed[i, k] = speed[i, k] + step * first[i, k]
        _accelerations(model, gains, drive, ahead, ahead_speed, second)
        for i in range(n):
            for k in range(N_SYNAPSES):
                y[i, k] += 0.5 * step * (speed[i, k] + ahead_speed[i, k])
                speed[i, k] += 0.5 * step * (first[i, k] + second[i, k])
    return potential
