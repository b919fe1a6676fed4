"""The likelihood of averaged responses. In each condition, channel i is

    y_i = ± exp(k_i) output_i + Σ β_ir cos_r + e_i

The errors are made white first in time, by the map W of `noise.py`, and then across channels:

    w_i = W e_i        z_i = w_i - Σ_(j<i) m_ij w_j

Each z_i has its own log precision. Only products of the Jacobian with itself and with z are kept,
so no matrix grows with the square of the number of samples. The caller adds ln |W| to the evidence.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import implements, kernel
from dcmstream._inference.laplace import Terms, evaluate
from dcmstream._inference.linalg import dot
from dcmstream._methods.erp.noise import Whitener
from dcmstream._models.evoked_mass import Circuit, respond

FLOOR = 1e-3  # of the data's size: the least noise, so that a fit to exact data comes to an end


class Evoked(NamedTuple):
    circuit: Circuit
    data: Floats  # (n_conditions, n_channels, n_times)
    weights: Floats  # (n_conditions,): noise falls as these rise
    times: Floats
    spread: float
    drift: Floats  # (n_cosines, n_times)
    # (n_conditions, n_local): where θ has the circuit's parameters, k, β and m; -1 for zero
    places: Ints
    loads: Floats  # (n_conditions, n_neural): the multiple of each that the circuit gets
    whitener: Whitener
    polarity: Floats  # (n_channels,), each 1 or -1, or 0 for a channel with no response


@kernel
def _whiten(errors: Floats, whitener: Whitener, local: Floats, at_mixing: int) -> None:
    """Turn e into z. `errors` is (n_channels, n_local + 1, n_times): derivatives, then values."""
    n_channels = len(errors)
    n = len(local)
    n_times = errors.shape[2]
    taps = whitener.taps
    waves = whitener.waves
    amounts = np.zeros(len(whitener.waves))
    for i in range(n_channels):
        for p in range(n + 1):
            last = before = size = 0.0
            for t in range(n_times):
                now = errors[i, p, t]
                k = min(t, 2)
                errors[i, p, t] = taps[k, 0] * now + taps[k, 1] * last + taps[k, 2] * before
                before = last
                last = now
                size += abs(now)
            if size == 0.0:  # most parameters belong to other channels
                continue
            for k in range(len(waves)):
                amounts[k] = dot(waves[k], errors[i, p])
            for k in range(len(waves)):
                for t in range(n_times):
                    errors[i, p, t] -= amounts[k] * waves[k, t]
    for i in range(n_channels - 1, 0, -1):
        for j in range(i):
            at = at_mixing + i * (i - 1) // 2 + j
            for p in range(n + 1):
                for t in range(n_times):
                    errors[i, p, t] -= local[at] * errors[j, p, t]
            for t in range(n_times):
                errors[i, at, t] = -errors[j, n, t]


@implements(evaluate, Evoked)
def _evaluate(problem: Evoked, theta: Floats, free: Ints, terms: Terms) -> None:
    n_conditions, n_channels, n_times = problem.data.shape
    n = problem.places.shape[1]
    n_neural = problem.circuit.powers.shape[1]
    n_cosines = len(problem.drift)
    at_drift = n_neural + n_channels
    row = np.full(len(theta) + 1, -1)  # among the free parameters
    for i in range(len(free)):
        row[free[i]] = i
    local = np.zeros((n_conditions, n))
    for c in range(n_conditions):
        for p in range(n):
            if problem.places[c, p] >= 0:
                local[c, p] = theta[problem.places[c, p]]
        for p in range(n_neural):
            local[c, p] *= problem.loads[c, p]
    gains = np.zeros(n_channels)
    for i in range(n_channels):
        gains[i] = problem.polarity[i] * np.exp(local[0, n_neural + i])
        terms.counts[i] = n_conditions * n_times
        terms.energy[i] = 0.5 * terms.counts[i] * FLOOR**2
        for p in range(len(free)):
            terms.gradient[i, p] = 0.0
            for q in range(len(free)):
                terms.information[i, p, q] = 0.0

    for c in range(n_conditions):
        output = respond(problem.circuit, local[c, :n_neural], problem.times, problem.spread)
        errors = np.zeros((n_channels, n + 1, n_times))
        for i in range(n_channels):
            for t in range(n_times):
                for p in range(n_neural):
                    errors[i, p, t] = gains[i] * problem.loads[c, p] * output[i, t, p]
                errors[i, n_neural + i, t] = gains[i] * output[i, t, n_neural]
                errors[i, n, t] = errors[i, n_neural + i, t] - problem.data[c, i, t]
                for r in range(n_cosines):
                    at = at_drift + i * n_cosines + r
                    errors[i, at, t] = problem.drift[r, t]
                    errors[i, n, t] += local[c, at] * problem.drift[r, t]
        _whiten(errors, problem.whitener, local[c], at_drift + n_channels * n_cosines)
        weight = problem.weights[c]
        for i in range(n_channels):
            terms.energy[i] += 0.5 * weight * dot(errors[i, n], errors[i, n])
            if np.isnan(terms.energy[i]):
                terms.energy[i] = np.inf
            for p in range(n):
                a = row[problem.places[c, p]]
                if a < 0 or dot(errors[i, p], errors[i, p]) == 0.0:
                    continue
                terms.gradient[i, a] += weight * dot(errors[i, p], errors[i, n])
                for q in range(p + 1):
                    b = row[problem.places[c, q]]
                    if b >= 0:
                        product = 0.0
                        for t in range(n_times):
                            product += errors[i, p, t] * errors[i, q, t]
                        terms.information[i, a, b] += weight * product
                        if q < p:
                            terms.information[i, b, a] += weight * product
