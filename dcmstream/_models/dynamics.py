"""What the simulator and the waveform method need from a neural mass.

Synapse k of a population obeys y'' = r_k (x_k - 2 y' - r_k y), written y = h(r_k) * x_k. A mass is
defined by `synapse_rates`, `synaptic_inputs` and `potential`, and its last synapse carries its
output to other populations. `unwind` and `transmit` are closed forms of that definition.
"""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import interface, kernel, lean

_NUDGE = 1e-5  # mV


@interface
def synapse_rates(model: Any) -> tuple[float, ...]:
    """Return each synapse's r, per second."""
    raise NotImplementedError


@interface
def synaptic_inputs(model: Any, gains: Floats, drive: float, y: Floats) -> tuple[float, ...]:
    """Return each synapse's x, given every y and the `drive` from outside the population."""
    raise NotImplementedError


@interface
def potential(model: Any, y: Floats) -> float:
    """Return the recorded potential, in mV."""
    raise NotImplementedError


@lean
def sensitivities(model: Any, gains: Floats, y: Floats, out: Floats) -> None:
    """Write ∂x_k/∂y_j, and in a last column ∂x_k/∂drive, into `out` (n, n + 1), by differences.

    The drive enters linearly, and the last synapse acts on other populations only.
    """
    base = synaptic_inputs(model, gains, 0.0, y)
    n = len(base)
    for j in range(n - 1):
        held = y[j]
        y[j] += _NUDGE
        moved = synaptic_inputs(model, gains, 0.0, y)
        y[j] = held
        for k in range(n):
            out[k, j] = (moved[k] - base[k]) / _NUDGE
    moved = synaptic_inputs(model, gains, 1.0, y)
    for k in range(n):
        out[k, n - 1] = 0.0
        out[k, n] = moved[k] - base[k]


class Entry(NamedTuple):
    """The synapse that the drive enters: level = h(rate) * (feedback + gain drive).

    `gain` is the first of the model's gains.
    """

    rate: float
    gain: float
    level: Floats
    feedback: Floats


@interface
def unwind(model: Any, log_gains: Floats, v: Floats, step: float) -> Entry:
    """Return the course of the entry synapse that the recorded potential implies.

    The arrays are (n, n_times): a value, then derivatives, of which the last are by each of
    `log_gains`. Those are relative to the model's own gains.
    """
    raise NotImplementedError


@interface
def transmit(model: Any, log_gains: Floats, v: Floats, step: float) -> Floats:
    """Return the course of the last synapse that the recorded potential implies: (n_times,)."""
    raise NotImplementedError


def can_unwind(model: Any) -> bool:
    return type(model) in vars(unwind)["bodies"]


@kernel
def synapse_taps(rate: float, step: float) -> tuple[float, float, float]:
    """Discretise h(r) to fourth order: (1 - p/z)² y = scale (1 + 10 p/z + p²/z²) x."""
    pole = np.exp(-rate * step)
    return pole, (1.0 - pole) ** 2 / rate, 1.0 / (1.0 + 10.0 * pole + pole * pole)


@lean
def synapse_filter(rate: float, step: float, values: Floats) -> None:
    """Apply h(r) in place to each row of `values` (n, n_times), from rest at its mean."""
    pole, gain, norm = synapse_taps(rate, step)
    for k in range(len(values)):
        row = values[k]
        mean = 0.0
        for t in range(len(row)):
            mean += row[t] / len(row)
        x1 = mean
        x2 = mean
        once = mean * (1.0 - pole) / rate
        twice = mean / rate
        for t in range(len(row)):
            x = row[t]
            once = pole * once + gain * norm * (x + pole * (10.0 * x1 + pole * x2))
            twice = pole * twice + once
            row[t] = twice
            x2 = x1
            x1 = x
