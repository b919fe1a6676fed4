"""A network of neural masses with conduction delays, integrated with its derivative system.

Each of a region's synapses obeys x'' = f - 2 κ x' - κ² x, and is driven along *paths*:

    f(t) = Σ weight S(v(t - delay)) + Σ weight u(t)         S(v) = e0 tanh(r v / 2)

where v is one of a region's potentials, and u the input. The derivative of x by a parameter
obeys the same linear equation, driven by

    Σ [ S ∂weight + weight S' (∂v(t - delay) - v'(t - delay) ∂delay) ] - 2 (x' + κ x) ∂κ

Both are stepped by fourth-order Runge-Kutta. Potentials between steps come from cubic Hermite
interpolation, so neither delays nor sample times need be multiples of the step. Arrays hold the
derivative by each parameter along their last axis, and then the value itself.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import kernel

INPUT = -1  # in place of a potential


class Circuit(NamedTuple):
    """Quantities are base exp(powers θ). In order they are each path's weight, each path's delay
    (for the input, its latency), each synapse's κ, and the width of each region's input. θ ends
    with the input's fluctuations.
    """

    n_regions: int
    readout: Floats  # (n_potentials, n_synapses) of one region; the first is its output
    source: Ints  # (n_paths,), a potential; those of a region are numbered in a row
    target: Ints  # (n_paths,), a synapse
    base: Floats  # (n_quantities,)
    powers: Floats  # (n_quantities, n_parameters)
    stimulus: Floats  # u at every half step, or empty for a gamma-shaped burst
    cosines: Floats  # (2 n_steps + 1, n_fluctuations)
    step: float  # s
    max_rate: float  # e0
    slope: float  # r


@kernel
def _hermite(x: float, step: float) -> tuple[float, float, float, float]:
    """Weigh the value and slope at both ends of a step, for the point a share x along it."""
    rise = x * x * (3.0 - 2.0 * x)
    return 1.0 - rise, step * x * (1.0 - x) ** 2, rise, step * x * x * (x - 1.0)


@kernel
def _input(circuit: Circuit, theta: Floats, quantities: Floats) -> Floats:
    """Return each region's u at every half step. The burst is a gamma density of peak 1."""
    n = len(theta)
    n_halves, n_cosines = circuit.cosines.shape
    powers = circuit.powers
    u = np.zeros((circuit.n_regions, n_halves, n + 1))
    for path in range(len(circuit.source)):
        i = circuit.target[path] // circuit.readout.shape[1]
        timing = len(circuit.source) + path
        width = len(quantities) - circuit.n_regions + i
        for k in range(n_halves if circuit.source[path] == INPUT else 0):
            if len(circuit.stimulus):
                u[i, k, n] = circuit.stimulus[k]
            elif k > 0:
                shape = (quantities[timing] / quantities[width]) ** 2
                x = 0.5 * k * circuit.step / quantities[timing]
                exponent = shape * (np.log(x) + 1.0 - x)
                u[i, k, n] = burst = np.exp(exponent)
                for p in range(n):
                    by_latency = (2.0 * exponent + shape * (x - 1.0)) * powers[timing, p]
                    u[i, k, p] = burst * (by_latency - 2.0 * exponent * powers[width, p])
            for j in range(n_cosines):
                u[i, k, n - n_cosines + j] = circuit.cosines[k, j]
                u[i, k, n] += theta[n - n_cosines + j] * circuit.cosines[k, j]
    return u


@kernel
def _drive(
    circuit: Circuit, quantities: Floats, u: Floats, past: Floats, half: int, force: Floats
) -> None:
    """Write f at a half step. A delay shorter than the step extends the last known cubic."""
    n = force.shape[1] - 1
    n_paths = len(circuit.source)
    step = circuit.step
    powers = circuit.powers
    for synapse in range(len(force)):
        for p in range(n + 1):
            force[synapse, p] = 0.0
    for path in range(n_paths):
        v = circuit.source[path]
        to = circuit.target[path]
        weight = quantities[path]
        if v == INPUT:
            region = to // circuit.readout.shape[1]
            pull = weight * u[region, half, n]
            for p in range(n):
                force[to, p] += weight * u[region, half, p] + pull * powers[path, p]
            force[to, n] += pull
            continue
        timing = n_paths + path
        when = 0.5 * half - quantities[timing] / step
        if not when > 0.0:
            continue
        k = min(int(when) + 1, (half - 1) // 2)  # row k of `past` is step k - 1
        x = when + 1.0 - k
        a, b, c, d = _hermite(x, step)
        v0 = past[k, v, 0, n]
        s0 = past[k, v, 1, n]
        v1 = past[k + 1, v, 0, n]
        s1 = past[k + 1, v, 1, n]
        speed = (1.0 - x) * (6.0 * x * (v1 - v0) / step + (1.0 - 3.0 * x) * s0)
        speed += x * (3.0 * x - 2.0) * s1
        level = 0.5 * circuit.slope * (a * v0 + b * s0 + c * v1 + d * s1)
        # This is tanh(level), at a quarter of the cost.
        rate = level if abs(level) < 1e-5 else 1.0 - 2.0 / (1.0 + np.exp(2.0 * level))
        pull = weight * circuit.max_rate * rate
        gain = weight * circuit.max_rate * 0.5 * circuit.slope * (1.0 - rate * rate)
        lag = -gain * speed * quantities[timing]
        for p in range(n):
            change = a * past[k, v, 0, p] + b * past[k, v, 1, p]
            change += c * past[k + 1, v, 0, p] + d * past[k + 1, v, 1, p]
            force[to, p] += gain * change + pull * powers[path, p] + lag * powers[timing, p]
        force[to, n] += pull


@kernel
def _propagator(rate: complex, step: float) -> Floats:
    """Return what one Runge-Kutta step makes of x, x' and f at its start, middle and end.

    The rows are x and x', then their derivatives by ln κ, which the imaginary part of `rate` gives.
    """
    matrix = np.zeros((4, 5))
    for j in range(5):
        x0 = (j == 0) + 0j
        v0 = (j == 1) + 0j
        x = x0
        v = v0
        sum_x = 0j
        sum_v = 0j
        for stage in range(4):
            pull = (j == 2 + (stage + 1) // 2) - 2.0 * rate * v - rate * rate * x
            share = step / 3.0 if 0 < stage < 3 else step / 6.0
            sum_x = sum_x + share * v
            sum_v = sum_v + share * pull
            reach = step if stage == 2 else 0.5 * step
            x = x0 + reach * v
            v = v0 + reach * pull
        matrix[0, j] = (x0 + sum_x).real
        matrix[2, j] = sum_x.imag * rate.real / rate.imag
        matrix[1, j] = (v0 + sum_v).real
        matrix[3, j] = sum_v.imag * rate.real / rate.imag
    return matrix


@kernel
def _read_out(readout: Floats, state: Floats, potentials: Floats) -> None:
    """Add each region's synapses to the potentials that they make up."""
    n_potentials, n_synapses = readout.shape
    for v in range(n_potentials):
        for s in range(n_synapses):
            share = readout[v, s]
            if share != 0.0:
                for i in range(len(state) // n_synapses):
                    to = n_potentials * i + v
                    synapse = n_synapses * i + s
                    for row in range(2):
                        for p in range(state.shape[2]):
                            potentials[to, row, p] += share * state[synapse, row, p]


@kernel
def respond(circuit: Circuit, theta: Floats, times: Floats, spread: float) -> Floats:
    """Return each region's output in mV, from rest: (n_regions, n_times, n_parameters + 1).

    A sample that is the mean of several, whose times have the standard deviation `spread`, is
    matched by the mean of the output that much earlier and later.
    """
    n = len(theta)
    n_regions = circuit.n_regions
    step = circuit.step
    powers = circuit.powers
    n_steps = len(circuit.cosines) // 2
    first_rate = 2 * len(circuit.source)
    n_potentials, n_synapses = circuit.readout.shape
    n_states = n_synapses * n_regions
    quantities = circuit.base.copy()
    for q in range(len(quantities)):
        exponent = 0.0
        for p in range(n):
            exponent += powers[q, p] * theta[p]
        quantities[q] *= np.exp(exponent)
    u = _input(circuit, theta, quantities)
    moves = [
        _propagator(quantities[first_rate + s] * (1.0 + 1e-20j), step) for s in range(n_states)
    ]
    past = np.zeros((n_steps + 2, n_potentials * n_regions, 2, n + 1))  # values and slopes
    state = np.zeros((n_states, 2, n + 1))
    after = np.zeros((n_states, 2, n + 1))
    start = np.zeros((n_states, n + 1))
    middle = np.zeros((n_states, n + 1))
    end = np.zeros((n_states, n + 1))
    for k in range(-1, n_steps):
        start, end = end, start
        _drive(circuit, quantities, u, past, 2 * k + 2, end)
        if k < 0:
            continue
        _drive(circuit, quantities, u, past, 2 * k + 1, middle)
        for s in range(n_states):
            m = moves[s]
            for row in range(2):
                a = m[row, 0]
                b = m[row, 1]
                c = m[row, 2]
                d = m[row, 3]
                e = m[row, 4]
                by_rate = m[row + 2, 0] * state[s, 0, n] + m[row + 2, 1] * state[s, 1, n]
                by_rate += m[row + 2, 2] * start[s, n] + m[row + 2, 3] * middle[s, n]
                by_rate += m[row + 2, 4] * end[s, n]
                for p in range(n + 1):
                    forced = c * start[s, p] + d * middle[s, p] + e * end[s, p]
                    after[s, row, p] = a * state[s, 0, p] + b * state[s, 1, p] + forced
                for p in range(n):
                    after[s, row, p] += by_rate * powers[first_rate + s, p]
        state, after = after, state
        _read_out(circuit.readout, state, past[k + 2])

    response = np.zeros((n_regions, len(times), n + 1))
    for t in range(len(times)):
        for side in (-spread, spread):
            when = max(times[t] + side, 0.0) / step
            k = min(int(when) + 1, n_steps)
            a, b, c, d = _hermite(when + 1.0 - k, step)
            for i in range(n_regions):
                v = n_potentials * i
                for p in range(n + 1):
                    early = a * past[k, v, 0, p] + b * past[k, v, 1, p]
                    late = c * past[k + 1, v, 0, p] + d * past[k + 1, v, 1, p]
                    response[i, t, p] += 0.5 * (early + late)
    return response
