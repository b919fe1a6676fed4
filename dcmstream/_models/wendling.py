"""The physiology-based neural mass of Xiang et al. (2017), after Wendling and colleagues.

With h(r) * x the solution of y'' = r x - 2 r y' - r² y, and S the sigmoid, one population is

    v   = y2 - y3 - y4                          the recorded potential
    y1  = A h(a)  * S(v)
    y2  = A h(a)  * (C2 S(C1 y1) + u + Σ K y11) y11 is the sending population's
    y3  = B h(b)  * C4 S(C3 y1)
    y4  = G h(g)  * C7 S(C5 y1 - C6 y5)
    y5  = B h(b)  * S(C3 y1)
    y11 = A h(ad) * S(v)

`_synaptic_inputs` is that definition. The closed forms after it are tested against it.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.elementary import exp
from dcmstream._core.jit import implements, kernel, lean
from dcmstream._models.base import (
    COMMON_PARAMETERS,
    Parameter,
    Response,
    linearise,
    reciprocal,
)
from dcmstream._models.dynamics import (
    Entry,
    potential,
    synapse_filter,
    synapse_rates,
    synaptic_inputs,
    transmit,
    unwind,
)

_SCAN_STEP = 0.5  # mV, in the search for the highest equilibrium
_ROOT_STEPS = 60


class Wendling(NamedTuple):
    """Constants in mV and seconds. The paper omits the four rates; these give its 25 Hz rhythm."""

    excitation: float = 5.0  # A
    slow_inhibition: float = 3.0  # B
    fast_inhibition: float = 20.0  # G
    excitation_rate: float = 100.0  # a
    slow_inhibition_rate: float = 50.0  # b
    fast_inhibition_rate: float = 250.0  # g
    efferent_rate: float = 100.0  # ad
    half_max_firing: float = 2.5  # e0
    steepness: float = 0.56  # r0
    threshold: float = 6.0  # V0
    c1: float = 135.0
    c2: float = 108.0
    c3: float = 33.75
    c4: float = 33.75
    c5: float = 40.5
    c6: float = 13.5
    c7: float = 108.0
    coupling: float = 500.0  # a typical K
    input_mean: float = 90.0
    input_density: float = 30.0**2 / 256.0  # the mean of u over 1/256 s has a deviation of 30

    def parameters(self) -> tuple[Parameter, ...]:
        """Table 1's synaptic gains, then two that the paper fixes at 1."""
        return (
            Parameter("excitation", self.excitation, 1 / 16),
            Parameter("slow_inhibition", self.slow_inhibition, 1 / 16),
            Parameter("fast_inhibition", self.fast_inhibition, 1 / 16),
            *COMMON_PARAMETERS,
        )


@kernel
def firing(model: Wendling, v: float) -> tuple[float, float]:
    """Return S(v) = 2 e0 / (1 + exp(r0 (V0 - v))) and its slope."""
    share = 1.0 / (1.0 + exp(model.steepness * (model.threshold - v)))
    rate = 2.0 * model.half_max_firing * share
    return rate, model.steepness * rate * (1.0 - share)


@implements(synapse_rates, Wendling)
def _synapse_rates(model: Wendling) -> tuple[float, ...]:
    """Synapses are in the order y1, y2, y3, y4, y5 and y11."""
    a = model.excitation_rate
    b = model.slow_inhibition_rate
    return a, a, b, model.fast_inhibition_rate, b, model.efferent_rate


@implements(potential, Wendling)
def _potential(model: Wendling, y: Floats) -> float:
    return float(y[1] - y[2] - y[3])


@implements(synaptic_inputs, Wendling)
def _synaptic_inputs(model: Wendling, gains: Floats, drive: float, y: Floats) -> tuple[float, ...]:
    pyramidal = gains[0] * firing(model, potential(model, y))[0]
    slow = gains[1] * firing(model, model.c3 * y[0])[0]
    return (
        pyramidal,
        gains[0] * (model.c2 * firing(model, model.c1 * y[0])[0] + drive),
        model.c4 * slow,
        gains[2] * model.c7 * firing(model, model.c5 * y[0] - model.c6 * y[4])[0],
        slow,
        pyramidal,
    )


@lean
def _fire(model: Wendling, values: Floats, scale: float, own: int) -> None:
    """Replace potentials by scale S(potential). Row `own`, unless 0, is by ln scale."""
    potentials = values[0]
    most = 2.0 * model.half_max_firing * scale
    for t in range(len(potentials)):
        potentials[t] = scale * firing(model, potentials[t])[0]
    for k in range(1, len(values)):
        row = values[k]
        itself = 1.0 * (k == own)
        for t in range(len(row)):
            row[t] = potentials[t] * (
                itself + row[t] * model.steepness * (1 - potentials[t] / most)
            )


@kernel
def _combine(first: float, left: Floats, second: float, right: Floats) -> Floats:
    result = np.empty(left.shape)
    for k in range(len(left)):
        for t in range(left.shape[1]):
            result[k, t] = first * left[k, t] + second * right[k, t]
    return result


@implements(unwind, Wendling)
def _unwind(model: Wendling, log_gains: Floats, v: Floats, step: float) -> Entry:
    """The level is y2 = v + y3 + y4, and the feedback is A C2 S(C1 y1)."""
    by_a = len(v) - 3
    by_b = len(v) - 2
    by_g = len(v) - 1
    big_a = model.excitation * np.exp(log_gains[0])
    y1 = _combine(1.0, v, 0.0, v)
    _fire(model, y1, big_a, by_a)
    synapse_filter(model.excitation_rate, step, y1)
    y5 = _combine(model.c3, y1, 0.0, y1)
    _fire(model, y5, model.slow_inhibition * np.exp(log_gains[1]), by_b)
    synapse_filter(model.slow_inhibition_rate, step, y5)
    y4 = _combine(model.c5, y1, -model.c6, y5)
    _fire(model, y4, model.c7 * model.fast_inhibition * np.exp(log_gains[2]), by_g)
    synapse_filter(model.fast_inhibition_rate, step, y4)
    y2 = _combine(1.0, _combine(1.0, v, model.c4, y5), 1.0, y4)
    feedback = _combine(model.c1, y1, 0.0, y1)
    _fire(model, feedback, big_a * model.c2, by_a)
    return Entry(model.excitation_rate, big_a, y2, feedback)


@implements(transmit, Wendling)
def _transmit(model: Wendling, log_gains: Floats, v: Floats, step: float) -> Floats:
    y11 = np.empty((1, len(v)))
    for t in range(len(v)):
        y11[0, t] = v[t]
    _fire(model, y11, model.excitation * np.exp(log_gains[0]), 0)
    synapse_filter(model.efferent_rate, step, y11)
    return y11[0, :]


@lean
def _settle(
    model: Wendling, gains: tuple[float, float, float], afferent: float, v: float, state: Floats
) -> float:
    """Hold the potential at v, let the synapses settle, and return the potential that they give.

    Fills `state` (9, 6). Its rows are that potential, then the firing and the slope of each of the
    four sigmoids. Its first column is the value, and `_differentiate` fills the others.
    """
    excite = gains[0] / model.excitation_rate
    slow = gains[1] / model.slow_inhibition_rate
    fast = gains[2] / model.fast_inhibition_rate
    r0, s0 = firing(model, v)
    y1 = excite * r0
    r1, s1 = firing(model, model.c1 * y1)
    r3, s3 = firing(model, model.c3 * y1)
    r5, s5 = firing(model, model.c5 * y1 - model.c6 * slow * r3)
    y2 = excite * (model.c2 * r1 + model.input_mean + afferent)
    y3 = slow * model.c4 * r3
    y4 = fast * model.c7 * r5
    state[0, 0] = y2 - y3 - y4
    for row, value in enumerate((r0, s0, r1, s1, r3, s3, r5, s5)):
        state[1 + row, 0] = value
    return float(state[0, 0])


@lean
def _differentiate(
    model: Wendling, gains: tuple[float, float, float], afferent: float, state: Floats
) -> None:
    """Give a settled `state` its derivatives by ln A, ln B, ln G, input and v."""
    excite = gains[0] / model.excitation_rate
    slow = gains[1] / model.slow_inhibition_rate
    fast = gains[2] / model.fast_inhibition_rate
    s0 = state[2, 0]
    r3 = state[5, 0]
    s3 = state[6, 0]
    y1 = excite * state[1, 0]
    y4 = fast * model.c7 * state[7, 0]
    y2 = excite * (model.c2 * state[3, 0] + model.input_mean + afferent)
    for column in range(1, 6):
        by_a = 1.0 * (column == 1)
        by_b = 1.0 * (column == 2)
        by_g = 1.0 * (column == 3)
        by_input = 1.0 * (column == 4)
        by_v = 1.0 * (column == 5)
        dy1 = y1 * by_a + excite * s0 * by_v
        dy5 = slow * (r3 * by_b + s3 * model.c3 * dy1)
        moves = (by_v, model.c1 * dy1, model.c3 * dy1, model.c5 * dy1 - model.c6 * dy5)
        for k in range(4):
            rate = state[1 + 2 * k, 0]
            slope = state[2 + 2 * k, 0]
            bend = model.steepness * (1.0 - rate / model.half_max_firing)
            state[1 + 2 * k, column] = slope * moves[k]
            state[2 + 2 * k, column] = slope * bend * moves[k]
        dy2 = y2 * by_a + excite * (model.c2 * state[3, column] + by_input)
        dy4 = y4 * by_g + fast * model.c7 * state[7, column]
        state[0, column] = dy2 - model.c4 * dy5 - dy4


@kernel
def equilibrium(
    model: Wendling, gains: tuple[float, float, float], afferent: float
) -> tuple[float, Floats]:
    """Return the highest equilibrium potential, and `_settle`'s state with v solved for (9, 5)."""
    state = np.zeros((9, 6))
    # Above this potential the sigmoid is flat, so there is one root at most.
    low = model.threshold + 8.0 / model.steepness
    high = max(_settle(model, gains, afferent, low, state), low) + 1.0
    step = _SCAN_STEP
    while _settle(model, gains, afferent, low, state) < low:
        high = low
        low = low - step
        if low < model.threshold - 8.0 / model.steepness:
            step *= 2.0
    v = 0.5 * (low + high)
    for _ in range(_ROOT_STEPS):
        excess = _settle(model, gains, afferent, v, state) - v
        _differentiate(model, gains, afferent, state)
        if abs(excess) < 1e-12:
            break
        low, high = (v, high) if excess > 0.0 else (low, v)
        v += excess / (1.0 - state[0, 5])
        if not low < v < high:
            v = 0.5 * (low + high)
    for column in range(1, 5):
        shift = state[0, column] / (1.0 - state[0, 5])
        for row in range(9):
            state[row, column] += state[row, 5] * shift
    return v, state


@kernel
def _add_product(polynomial: Floats, scale: float, rates: Floats, poles: int) -> None:
    """Add scale Π (s + r)² over the rates that the bits of `poles` pick; lowest power first."""
    product = np.zeros(len(polynomial))
    product[0] = scale
    for k in range(2 * len(rates)):
        if poles >> (k // 2) & 1:
            for i in range(len(product) - 1, 0, -1):
                product[i] = product[i] * rates[k // 2] + product[i - 1]
            product[0] *= rates[k // 2]
    for i in range(len(product)):
        polynomial[i] += product[i]


@kernel
def _is_stable(model: Wendling, loops: Floats) -> bool:
    """Apply Routh's test to the numerator of 1 - loop(s), a polynomial of degree 8."""
    a = model.excitation_rate
    b = model.slow_inhibition_rate
    g = model.fast_inhibition_rate
    rates = np.zeros(4)
    routh = np.zeros(9)
    rates[0] = a
    rates[1] = a
    rates[2] = b
    rates[3] = g
    scales = (1.0, -loops[0] * a * a, -loops[1] * a * b, -loops[2] * a * g, -loops[3] * a * b * g)
    for term, poles in enumerate((0b1111, 0b1100, 0b1001, 0b0101, 0b0001)):
        _add_product(routh, scales[term], rates, poles)
    for top in range(8, 0, -1):
        if not routh[top - 1] > 0.0:
            return False
        ratio = routh[top] / routh[top - 1]
        for i in range(top - 2, 0, -2):
            routh[i] -= ratio * routh[i - 1]
    return True


@implements(linearise, Wendling)
def _linearise(model: Wendling, theta: Floats, afferent: float, freqs: Floats) -> Response:
    """With h_r = r / (2πi f + r)² and s0, s1, s3, s5 the slopes of the four sigmoids,

    loop     = A s0 h_a (A C1 C2 s1 h_a - B C3 C4 s3 h_b - G C7 s5 h_g (C5 - B C3 C6 s3 h_b))
    transfer = A h_a / (1 - loop)
    efferent = A s0 h_ad
    """
    big_a = model.excitation * np.exp(theta[0])
    big_b = model.slow_inhibition * np.exp(theta[1])
    big_g = model.fast_inhibition * np.exp(theta[2])
    rate_scale = np.exp(theta[3])
    factor = np.exp(theta[4])
    _, state = equilibrium(model, (big_a, big_b, big_g), afferent)

    # Each path's gain, A s0, A s1, B s3 and G s5, with derivatives in the rows of a Response.
    paths = np.zeros((7, 4))
    output = np.zeros(7)
    scales = (big_a * factor, big_a, big_b, big_g)
    for row, column in ((0, 0), (1, 1), (2, 2), (3, 3), (6, 4)):
        output[row] = big_a / model.efferent_rate * state[1, column]
        for k in range(4):
            paths[row, k] = scales[k] * state[2 + 2 * k, column]
    output[1] += output[0]
    for row, k in ((1, 0), (1, 1), (2, 2), (3, 3), (5, 0)):
        paths[row, k] += paths[0, k]

    loops = np.zeros((7, 4))
    p0 = paths[0, 0]
    p1 = paths[0, 1]
    p3 = paths[0, 2]
    p5 = paths[0, 3]
    for row in range(7):
        d0 = paths[row, 0]
        d1, d3, d5 = (paths[row, 1], paths[row, 2], paths[row, 3]) if row else (0.0, 0.0, 0.0)
        loops[row, 0] = model.c1 * model.c2 * (d0 * p1 + p0 * d1)
        loops[row, 1] = -model.c3 * model.c4 * (d0 * p3 + p0 * d3)
        loops[row, 2] = -model.c5 * model.c7 * (d0 * p5 + p0 * d5)
        loops[row, 3] = model.c3 * model.c6 * model.c7 * (d0 * p3 * p5 + p0 * (d3 * p5 + p3 * d5))

    # Loops with few arrays to write, so that each is vectorised. h_r is r pole², and `turns` are
    # h_a times each loop's filters: h_a, h_b, h_g and h_g h_b.
    n = len(freqs)
    a = model.excitation_rate
    b = model.slow_inhibition_rate
    g = model.fast_inhibition_rate
    out = model.efferent_rate
    poles = np.zeros((4, n), np.complex128)
    turns = np.zeros((4, n), np.complex128)
    transfer = np.zeros((7, n), np.complex128)
    efferent = np.zeros((7, n), np.complex128)
    for k, rate in enumerate((a, b, g, out)):
        pole = poles[k]
        turn = turns[k]
        for f in range(n):
            pole[f] = reciprocal(complex(rate, 2.0 * np.pi * freqs[f] / rate_scale))
        for f in range(n):
            turn[f] = rate * pole[f] * pole[f]
    for row in range(7):
        for f in range(n):
            efferent[row, f] = paths[row, 0] * turns[3, f]
    for f in range(n):  # the rate scale moves the filters, and none of the gains
        efferent[4, f] = efferent[0, f] * 2.0 * (1.0 - out * poles[3, f])
    for k, left, right in ((2, 0, 2), (3, 2, 1), (1, 0, 1), (0, 0, 0)):
        for f in range(n):
            turns[k, f] = turns[left, f] * turns[right, f]
    for row in range(7):
        for k in range(4):
            for f in range(n):
                transfer[row, f] += loops[row, k] * turns[k, f]
    for f in range(n):
        t_a = 2.0 * (1.0 - a * poles[0, f])
        t_b = 2.0 * (1.0 - b * poles[1, f])
        slow = loops[0, 1] * turns[1, f] + loops[0, 3] * turns[3, f]
        fast = loops[0, 2] * turns[2, f] + loops[0, 3] * turns[3, f]
        own = (transfer[0, f] + loops[0, 0] * turns[0, f]) * t_a
        transfer[4, f] = own + slow * t_b + fast * 2.0 * (1.0 - g * poles[2, f])
    closed = turns[0]
    for f in range(n):
        closed[f] = reciprocal(1.0 - transfer[0, f])
    for f in range(n):
        transfer[0, f] = big_a * a * poles[0, f] * poles[0, f] * closed[f]
    for row in range(1, 7):
        level = 1.0 * (row == 1) + 2.0 * (row == 4)
        slope = 2.0 * a * (row == 4)
        for f in range(n):
            direct = level - slope * poles[0, f]
            transfer[row, f] = transfer[0, f] * (transfer[row, f] * closed[f] + direct)
    return Response(transfer, efferent, output, _is_stable(model, loops[0]))
