"""Evidence for links from the coherence of a pair across the whole band.

    x_a = T_ba x_b + e_a      x_b = T_ab x_a + e_b      y = leakage of x
    T(f) = gain exp(-2πi f delay) / (1 + 2πi f τ)² route(f)

The route is 1 when the electrode sees the arriving synaptic potential itself, the receiving mass's
transfer function when the input engages its circuit, or a resonance of its own. The spectra of
e_a and e_b are left free and maximised out of Whittle's likelihood, so a link can earn nothing by
mending a channel's own spectrum. What is left depends only on the coherency γ of the residuals. A
common source gives them a real coherency ρ(f) = tanh η(f), and a Fourier bin's energy is

    ln(1 + |r|²)     r = cosh η Re z - sinh η √(1 + |z|²) + i Im z     z = γ / √(1 - |γ|²)
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._core.elementary import exp, log, turn
from dcmstream._core.jit import implements, kernel, lean
from dcmstream._inference.laplace import Terms, evaluate, least_squares
from dcmstream._inference.linalg import assign
from dcmstream._inference.search import unsettled
from dcmstream._models.base import reciprocal

# θ: gain, ln delay and ln τ of link 0, then of link 1; two leakages; the terms of η.
LINK_SIZE = 3
LEAKS = 6
COMMON = 8
N_COMMON = 5
N_PARAMETERS = COMMON + N_COMMON

N_FREQS = 32
N_PARTS = 9
ROW = 2 * N_FREQS
TYPICAL_DELAY = 0.012  # s
TYPICAL_TAU = 0.008  # s


class Coherence(NamedTuple):
    omega: Floats  # 2π f: (n_freqs,)
    bins: Floats  # independent Fourier bins for each frequency
    spectra: Floats  # S_aa, S_bb, Re S_ab, Im S_ab, scaled so that their determinant is 1
    routes: Complexes  # of each link, scaled so that a gain of 1 is strong: (2, n_freqs)
    basis: Floats  # of η: (N_COMMON, n_freqs)
    freedom: float  # numbers that the autoregressive coherency was made from
    # Room to work in, which is reused from one evaluation to the next.
    shapes: Floats  # see `link_shapes`
    parts: Floats  # see `residuals`
    jacobian: Floats  # (N_PARAMETERS, ROW)
    room: Floats  # for a scan: (5 ROW,)


@lean
def _put(local: Floats, row: int, f: int, real: float, imag: float) -> None:
    """Strides that are known when compiling let LLVM prove that the rows do not overlap."""
    local[2 * row * N_FREQS + f] = real
    local[(2 * row + 1) * N_FREQS + f] = imag


@lean
def link_shape(problem: Coherence, link: int, f: int) -> complex:
    """Return T for a gain of 1, as `link_shapes` left it."""
    shapes = problem.shapes[link]
    return complex(shapes[f], shapes[N_FREQS + f])


@lean
def link_shapes(problem: Coherence, theta: Floats, link: int) -> None:
    """Write ∂T/∂gain, ∂T/∂ ln delay and ∂T/∂ ln τ to the link's row of `problem.shapes`.

    Each takes `ROW` places, real parts then imaginary.
    """
    first = LINK_SIZE * link
    shapes = problem.shapes[link]
    route = problem.routes[link]
    gain = theta[first]
    delay = TYPICAL_DELAY * exp(theta[first + 1])
    tau = TYPICAL_TAU * exp(theta[first + 2])
    for f in range(N_FREQS):
        angle = problem.omega[f] * delay
        pole = reciprocal(complex(1.0, problem.omega[f] * tau))
        shape = turn(-angle) * pole * pole * route[f]
        by_tau = shape * complex(pole.real - 1.0, pole.imag)
        _put(shapes, 0, f, shape.real, shape.imag)
        _put(shapes, 1, f, gain * angle * shape.imag, -gain * angle * shape.real)
        _put(shapes, 2, f, 2.0 * gain * by_tau.real, 2.0 * gain * by_tau.imag)


@lean
def _put_move(
    local: Floats, row: int, f: int, move: complex, chain: tuple[float, float, float]
) -> None:
    """Store the change in the weighted r that a change `move` in z brings."""
    _put(local, row, f, chain[0] * move.real + chain[1] * move.imag, chain[2] * move.imag)


@lean
def residuals(problem: Coherence, theta: Floats) -> float:
    """Return the energy, and write the weighted r and its partial derivatives to `problem.parts`.

    That is (N_PARTS, 2 n_freqs) laid flat, real parts then imaginary. Its rows are r; the
    derivatives by Re T_ab, Im T_ab, Re T_ba, Im T_ba, each leakage, and η; then exp(η) and
    1 + |r|². The shape of each link that has a gain must be up to date.
    """
    spectra = problem.spectra
    local = problem.parts
    into_a = theta[LEAKS]
    into_b = theta[LEAKS + 1]
    unmix = 1.0 / (1.0 - into_a * into_b)
    for f in range(N_FREQS):
        eta = 0.0
        for k in range(N_COMMON):
            eta += theta[COMMON + k] * problem.basis[k, f]
        local[16 * N_FREQS + f] = exp(eta)
    gain_out = theta[0]
    gain_back = theta[LINK_SIZE]
    for f in range(N_FREQS):
        aa0 = spectra[0, f]
        bb0 = spectra[1, f]
        ab0 = complex(spectra[2, f], spectra[3, f])
        aa = aa0 - 2.0 * into_a * ab0.real + into_a**2 * bb0
        bb = bb0 - 2.0 * into_b * ab0.real + into_b**2 * aa0
        ab = ab0 - into_b * aa0 - into_a * bb0 + into_a * into_b * ab0.conjugate()
        out = gain_out * link_shape(problem, 0, f)
        back = gain_back * link_shape(problem, 1, f)
        loop = reciprocal(1.0 - out * back)
        scale = unmix * np.sqrt(loop.real**2 + loop.imag**2)
        by_out = scale * (back * ab.conjugate() - aa)
        by_back = scale * ((ab * out).conjugate() - bb)
        z = by_out * out.conjugate() + scale * (ab - back * bb)

        rise = local[16 * N_FREQS + f]
        cosh = 0.5 * (rise + 1.0 / rise)
        sinh = 0.5 * (rise - 1.0 / rise)
        root = np.sqrt(1.0 + z.real**2 + z.imag**2)
        real = cosh * z.real - sinh * root
        size = 1.0 + real**2 + z.imag**2
        local[17 * N_FREQS + f] = size
        weight = np.sqrt(2.0 * problem.bins[f] / size)

        step_a = into_b * ab0.conjugate() - bb0
        step_b = into_a * ab0.conjugate() - aa0
        both = back * out.conjugate()
        leak_a = step_a + both * step_a.conjugate()
        leak_a -= 2.0 * (into_a * bb0 - ab0.real) * out.conjugate()
        leak_b = step_b + both * step_b.conjugate() - 2.0 * (into_b * aa0 - ab0.real) * back
        on_real = weight * (cosh - sinh * z.real / root)
        on_imag = -weight * sinh * z.imag / root
        chain = (on_real, on_imag, weight)
        _put(local, 0, f, weight * real, weight * z.imag)
        _put_move(local, 1, f, by_out + z * (back * loop).real, chain)
        _put_move(local, 2, f, -1j * by_out - z * (back * loop).imag, chain)
        _put_move(local, 3, f, by_back + z * (out * loop).real, chain)
        _put_move(local, 4, f, 1j * by_back - z * (out * loop).imag, chain)
        _put_move(local, 5, f, scale * leak_a + z * (into_b * unmix), chain)
        _put_move(local, 6, f, scale * leak_b + z * (into_a * unmix), chain)
        _put(local, 7, f, weight * (sinh * z.real - cosh * root), 0.0)
    energy = 0.0
    for f in range(N_FREQS):
        energy += problem.bins[f] * log(local[17 * N_FREQS + f])
    return energy if unmix > 0.0 else np.inf


@implements(evaluate, Coherence)
@lean
def _evaluate(problem: Coherence, theta: Floats, free: Ints, terms: Terms) -> None:
    for parameter in free:
        if parameter < LEAKS and parameter % LINK_SIZE == 0:
            link_shapes(problem, theta, parameter // LINK_SIZE)
    energy = residuals(problem, theta)
    parts = problem.parts
    for i in range(len(free)):
        slope = problem.jacobian[i]
        if free[i] < LEAKS:
            link, which = divmod(free[i], LINK_SIZE)
            first = 1 + 2 * link
            shape = problem.shapes[link, which * ROW :]
            by_real = parts[first * ROW :]
            by_imag = parts[(first + 1) * ROW :]
            for f in range(N_FREQS):
                x = shape[f]
                y = shape[N_FREQS + f]
                g = N_FREQS + f
                slope[f] = by_real[f] * x + by_imag[f] * y
                slope[g] = by_real[g] * x + by_imag[g] * y
        elif free[i] < COMMON:
            assign(slope, parts[(5 + free[i] - LEAKS) * ROW :][:ROW])
        else:
            by_eta = parts[7 * ROW :]
            basis = problem.basis[free[i] - COMMON]
            for f in range(N_FREQS):
                slope[f] = by_eta[f] * basis[f]
                slope[N_FREQS + f] = 0.0
    least_squares(parts[:ROW], problem.jacobian, 0, terms)
    terms.energy[0] = energy
    terms.counts[0] = 0.0


@kernel
def _chance_energy(freedom: float) -> float:
    """Return the energy that sampling error seldom exceeds: half a χ², plus two deviations."""
    return 0.5 * freedom + float(np.sqrt(2.0 * freedom))


@implements(unsettled, Coherence)
def _unsettled(problem: Coherence, theta: Floats, energy: float, misfit: float) -> Floats:
    """Each channel's own spectrum is exact here, so only unexplained coherence is a bad fit."""
    reach = np.zeros(len(theta))
    if energy > _chance_energy(problem.freedom):
        for i in range(LEAKS):
            reach[i] = 2.0  # their priors are wider than those of Table 1
    return reach
