"""Bilinear neural dynamics under the Balloon model, with exact derivatives by the parameters.

    dz/dt = M z + C u,    M = A + Σ u_k B_k with each diagonal entry m replaced by -exp(m) / 2

A state array is (n_regions, 5, 1 + n_parameters). Its second axis is z, s, f, v, q. On its last,
entry 0 is the value and entry 1 + p its derivative by parameter p.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import kernel
from dcmstream._models import balloon
from dcmstream._models.balloon import Balloon

COUPLING, DRIVE, VESSEL = range(3)  # kinds of parameter
LIMIT = 100.0  # neural activity or flow beyond this has diverged

# Places in a Balloon.
_DECAY = 0
_FEEDBACK = 1
_TRANSIT = 2
_GRUBB = 3
_EXTRACTION = 4
_EPSILON = 9
_MAX_CUTS = 64


class Bilinear(NamedTuple):
    couplings: Floats  # A, then each B: (1 + n_inputs, n_regions, n_regions)
    drives: Floats  # C: (n_regions, n_inputs)
    vessels: Floats  # each region's Balloon: (n_regions, 10)


class Grid(NamedTuple):
    """Time cut into spans, within each of which the inputs are constant."""

    spans: Floats  # seconds: (n_spans,)
    inputs: Floats  # (n_spans, n_inputs)
    samples: Ints  # how many spans precede each sample: (n_samples,), ascending
    euler: bool  # one Euler step for each span, instead of Runge-Kutta


@kernel
def with_parameters(base: Bilinear, places: Ints, theta: Floats) -> Bilinear:
    """Add θ to couplings and drives, and scale hemodynamic constants by exp(θ).

    Row p of `places` is (kind, region, column, layer); the layer indexes `couplings`.
    """
    model = Bilinear(base.couplings.copy(), base.drives.copy(), base.vessels.copy())
    for p in range(len(theta)):
        kind = places[p, 0]
        i = places[p, 1]
        j = places[p, 2]
        if kind == COUPLING:
            model.couplings[places[p, 3], i, j] += theta[p]
        elif kind == DRIVE:
            model.drives[i, j] += theta[p]
        else:
            model.vessels[i, j] *= np.exp(theta[p])
    return model


@kernel
def _balloon(vessels: Floats, i: int) -> Balloon:
    c = vessels[i]
    return Balloon(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9])


@kernel
def rates(
    model: Bilinear, matrix: Floats, u: Floats, places: Ints, state: Floats, out: Floats
) -> None:
    """Write the time derivative of a state array into `out`, given M as `matrix`."""
    n_regions, _, width = state.shape
    for i in range(n_regions):
        b = _balloon(model.vessels, i)
        s = state[i, 1, 0]
        f = state[i, 2, 0]
        v = state[i, 3, 0]
        q = state[i, 4, 0]
        for p in range(width):
            out[i, 0, p] = 0.0
        for j in range(n_regions):
            weight = matrix[i, j]
            if weight != 0.0:
                for p in range(width):
                    out[i, 0, p] += weight * state[j, 0, p]
        for k in range(len(u)):
            out[i, 0, 0] += model.drives[i, k] * u[k]
        ds, df, dv, dq = balloon.rates(b, state[i, 0, 0], s, f, v, q)
        out[i, 1, 0] = ds
        out[i, 2, 0] = df
        out[i, 3, 0] = dv
        out[i, 4, 0] = dq

        # The two flux terms follow from dv and dq, which saves their powers.
        pace = 1.0 / b.transit
        inflow = max(f, balloon.LEAST_FLOW)
        outflow = inflow - b.transit * dv
        delivered = b.transit * dq + outflow * q / v
        kept = 1.0 - delivered * b.extraction / inflow  # (1 - ρ)^(1/f)
        v_f = pace if f > balloon.LEAST_FLOW else 0.0
        q_f = v_f * (delivered + kept * np.log(1.0 - b.extraction) / b.extraction) / inflow
        q_q = -pace * outflow / v
        v_v = q_q / b.grubb
        q_v = q_q * q / v * (1.0 / b.grubb - 1.0)
        for p in range(1, width):
            ps = state[i, 1, p]
            pf = state[i, 2, p]
            pv = state[i, 3, p]
            out[i, 1, p] = state[i, 0, p] - b.decay * ps - b.feedback * pf
            out[i, 2, p] = ps
            out[i, 3, p] = v_f * pf + v_v * pv
            out[i, 4, p] = q_f * pf + q_v * pv + q_q * state[i, 4, p]

        for p in range(1, width):
            if places[p - 1, 1] != i:
                continue
            kind = places[p - 1, 0]
            j = places[p - 1, 2]
            layer = places[p - 1, 3]
            if kind == COUPLING:
                gate = u[layer - 1] if layer else 1.0
                out[i, 0, p] += gate * state[j, 0, 0] * (matrix[i, i] if i == j else 1.0)
            elif kind == DRIVE:
                out[i, 0, p] += u[j]
            elif j == _DECAY:
                out[i, 1, p] -= b.decay * s
            elif j == _FEEDBACK:
                out[i, 1, p] -= b.feedback * (f - 1.0)
            elif j == _TRANSIT:
                out[i, 3, p] -= dv
                out[i, 4, p] -= dq
            elif j == _GRUBB:
                change = pace * outflow * np.log(v) / b.grubb
                out[i, 3, p] += change
                out[i, 4, p] += change * q / v
            elif j == _EXTRACTION:
                out[i, 4, p] += pace * (kept / (1.0 - b.extraction) - delivered)


@kernel
def _connect(model: Bilinear, u: Floats, state: Floats, matrix: Floats) -> float:
    """Write M into `matrix`, and return a bound on the system's fastest rate."""
    fastest = 0.0
    for i in range(len(matrix)):
        row = 0.0
        for j in range(len(matrix)):
            total = model.couplings[0, i, j]
            for k in range(len(u)):
                total += u[k] * model.couplings[k + 1, i, j]
            matrix[i, j] = -0.5 * np.exp(total) if i == j else total
            row += abs(matrix[i, j])
        washout = max(state[i, 2, 0] / state[i, 3, 0], 1.0) / model.vessels[i, _TRANSIT]
        fastest = max(fastest, row, washout / model.vessels[i, _GRUBB], model.vessels[i, _DECAY])
    return fastest


@kernel
def _advance(target: Floats, origin: Floats, step: float, slope: Floats) -> None:
    for k in range(len(target)):
        target[k] = origin[k] + step * slope[k]


@kernel
def integrate(model: Bilinear, places: Ints, grid: Grid, states: Floats) -> int:
    """Start from rest, and fill `states` with a state array for each sample.

    Returns how many samples were reached before the model diverged: all, if it did not.
    """
    n_regions, _, width = shape = states.shape[1:]
    state = np.zeros(shape)
    probe = np.zeros(shape)
    slope = np.zeros(shape)
    flat = state.ravel()
    flat_probe = probe.ravel()
    flat_slope = slope.ravel()
    total = np.zeros(len(flat))
    matrix = np.zeros((n_regions, n_regions))
    for i in range(n_regions):
        state[i, 2, 0] = state[i, 3, 0] = state[i, 4, 0] = 1.0
    span = 0
    for sample in range(len(grid.samples)):
        while span < grid.samples[sample]:
            u = grid.inputs[span]
            cuts = grid.spans[span] * _connect(model, u, state, matrix)
            if not cuts < _MAX_CUTS:
                return sample
            n_steps = 1 if grid.euler else 1 + int(cuts)
            h = grid.spans[span] / n_steps
            for _ in range(n_steps):
                rates(model, matrix, u, places, state, slope)
                if grid.euler:
                    _advance(flat, flat, h, flat_slope)
                    continue
                _advance(total, flat, h / 6.0, flat_slope)
                for stage in range(3):
                    _advance(flat_probe, flat, h if stage == 2 else 0.5 * h, flat_slope)
                    rates(model, matrix, u, places, probe, slope)
                    last = stage == 2
                    _advance(flat if last else total, total, h / (6.0 if last else 3.0), flat_slope)
            for i in range(n_regions):
                if not (abs(state[i, 0, 0]) < LIMIT and abs(state[i, 2, 0]) < LIMIT):
                    return sample
                if not (state[i, 3, 0] > 0.0 and abs(state[i, 4, 0]) < LIMIT):
                    return sample
            span += 1
        for i in range(n_regions):
            for k in range(5):
                for p in range(width):
                    states[sample, i, k, p] = state[i, k, p]
    return len(grid.samples)


@kernel
def observe(model: Bilinear, places: Ints, states: Floats) -> Floats:
    """Return BOLD in percent, then its derivatives: (n_regions, 1 + n_parameters, n_samples)."""
    n_samples, n_regions, _, width = states.shape
    result = np.zeros((n_regions, width, n_samples))
    for i in range(n_regions):
        b = _balloon(model.vessels, i)
        k1, k2, k3 = balloon.weights(b)
        scale = 100.0 * b.volume
        for t in range(n_samples):
            v = states[t, i, 3, 0]
            q = states[t, i, 4, 0]
            result[i, 0, t] = 100.0 * balloon.signal(b, v, q)
            for p in range(1, width):
                change = (k2 * q / v**2 - k3) * states[t, i, 3, p]
                change -= (k1 + k2 / v) * states[t, i, 4, p]
                if places[p - 1, 0] == VESSEL and places[p - 1, 1] == i:
                    if places[p - 1, 2] == _EXTRACTION:
                        change += k1 * (1.0 - q) + k2 * (1.0 - q / v)
                    elif places[p - 1, 2] == _EPSILON:
                        change += k2 * (1.0 - q / v) - b.epsilon * (1.0 - v)
                result[i, p, t] = scale * change
    return result
