"""Integrate any number of coupled populations of one neural mass, driven by noise."""

from typing import Any

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import kernel, lean
from dcmstream._models.dynamics import potential, synapse_rates, synaptic_inputs


def zero_state(model: Any, n: int) -> Floats:
    """Return a state for `integrate`: each synapse's y, then its y'."""
    return np.zeros((2, n, len(synapse_rates(model))))


@lean
def _accelerations(
    model: Any, gains: Floats, drive: Floats, y: Floats, speed: Floats, out: Floats
) -> None:
    rates = synapse_rates(model)
    for i in range(len(y)):
        inputs = synaptic_inputs(model, gains[i], drive[i], y[i])
        for k in range(len(rates)):
            out[i, k] = rates[k] * (inputs[k] - 2.0 * speed[i, k] - rates[k] * y[i, k])


@kernel
def integrate(
    model: Any, gains: Floats, coupling: Floats, noise: Floats, step: float, state: Floats
) -> Floats:
    """Advance `state` (2, n, n_synapses) by Heun's method, and return v (n, n_steps) in mV.

    `gains` is (n, n_gains); `coupling[i, j]` is K to i from j; `noise` (n_steps, n) is
    standard normal and is held over each step.
    """
    n_steps, n = noise.shape
    n_synapses = len(synapse_rates(model))
    y = state[0]
    speed = state[1]
    ahead = np.zeros((n, n_synapses))
    ahead_speed = np.zeros((n, n_synapses))
    first = np.zeros((n, n_synapses))
    second = np.zeros((n, n_synapses))
    drive = np.zeros(n)
    recorded = np.zeros((n, n_steps))
    deviation = np.sqrt(model.input_density / step)
    for t in range(n_steps):
        for i in range(n):
            recorded[i, t] = potential(model, y[i])
            drive[i] = model.input_mean + deviation * noise[t, i]
            for j in range(n):  # the others' output at the middle of the step
                drive[i] += coupling[i, j] * (y[j, -1] + 0.5 * step * speed[j, -1])
        _accelerations(model, gains, drive, y, speed, first)
        for i in range(n):
            for k in range(n_synapses):
                ahead[i, k] = y[i, k] + step * speed[i, k]
                ahead_speed[i, k] = speed[i, k] + step * first[i, k]
        _accelerations(model, gains, drive, ahead, ahead_speed, second)
        for i in range(n):
            for k in range(n_synapses):
                y[i, k] += 0.5 * step * (speed[i, k] + ahead_speed[i, k])
                speed[i, k] += 0.5 * step * (first[i, k] + second[i, k])
    return recorded
