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
from dcmstream._core.jit import implements, kernel
from dcmstream._inference.laplace import Terms, evaluate, least_squares
from dcmstream._inference.search import unsettled
from dcmstream._models.base import reciprocal

# θ: gain, ln delay and ln τ of link 0, then of link 1; two leakages; the terms of η.
LINK_SIZE, LEAKS, COMMON = 3, 6, 8
N_COMMON = 5
N_PARAMETERS = COMMON + N_COMMON

N_FREQS = 32
TYPICAL_DELAY = 0.012  # s
TYPICAL_TAU = 0.008  # s


class Coherence(NamedTuple):
    omega: Floats  # 2π f: (n_freqs,)
    bins: Floats  # independent Fourier bins for each frequency
    spectra: Floats  # S_aa, S_bb, Re S_ab, Im S_ab, scaled so that their determinant is 1
    routes: Complexes  # of each link, scaled so that a gain of 1 is strong: (2, n_freqs)
    basis: Floats  # of η: (N_COMMON, n_freqs)
    freedom: float  # numbers that the autoregressive coherency was made from


@kernel
def link_shapes(problem: Coherence, theta: Floats, link: int, shapes: Complexes) -> None:
    """Write ∂T/∂gain, ∂T/∂ ln delay and ∂T/∂ ln τ to the link's three rows of `shapes`."""
    first = LINK_SIZE * link
    gain = theta[first]
    delay, tau = TYPICAL_DELAY * np.exp(theta[first + 1]), TYPICAL_TAU * np.exp(theta[first + 2])
    for f in range(len(problem.omega)):
        angle = problem.omega[f] * delay
        pole = reciprocal(complex(1.0, problem.omega[f] * tau))
        shape = complex(np.cos(angle), -np.sin(angle)) * pole * pole * problem.routes[link, f]
        shapes[first, f] = shape
        shapes[first + 1, f] = shape * complex(0.0, -gain * angle)
        shapes[first + 2, f] = shape * (pole - 1.0) * (2.0 * gain)


@kernel
def _put(local: Floats, row: int, f: int, real: float, imag: float) -> None:
    """Strides that are known when compiling let LLVM prove that the rows do not overlap."""
    local[2 * row * N_FREQS + f], local[(2 * row + 1) * N_FREQS + f] = real, imag


@kernel
def _put_move(
    local: Floats, row: int, f: int, move: complex, chain: tuple[float, float, float]
) -> None:
    """Store the change in the weighted r that a change `move` in z brings."""
    _put(local, row, f, chain[0] * move.real + chain[1] * move.imag, chain[2] * move.imag)


@kernel
def residuals(problem: Coherence, theta: Floats, shapes: Complexes, parts: Floats) -> float:
    """Return the energy, and write the weighted r and its partial derivatives to `parts`.

    `parts` is (8, 2 n_freqs), real parts then imaginary. Its rows are r and the derivatives by
    Re T_ab, Im T_ab, Re T_ba, Im T_ba, each leakage, and η.
    """
    n_freqs, spectra = len(problem.omega), problem.spectra
    into_a, into_b = theta[LEAKS], theta[LEAKS + 1]
    unmix = 1.0 / (1.0 - into_a * into_b)
    # The calls to exp and log have loops of their own, so that the long one can be vectorised.
    rises, sizes = np.ones(n_freqs), np.empty(n_freqs)
    for f in range(n_freqs):
        eta = 0.0
        for k in range(N_COMMON):
            eta += theta[COMMON + k] * problem.basis[k, f]
        if eta != 0.0:
            rises[f] = np.exp(eta)
    gain_out, gain_back = theta[0], theta[LINK_SIZE]
    local = np.empty(16 * N_FREQS)
    for f in range(n_freqs):
        aa0, bb0, ab0 = spectra[0, f], spectra[1, f], complex(spectra[2, f], spectra[3, f])
        aa = aa0 - 2.0 * into_a * ab0.real + into_a**2 * bb0
        bb = bb0 - 2.0 * into_b * ab0.real + into_b**2 * aa0
        ab = ab0 - into_b * aa0 - into_a * bb0 + into_a * into_b * ab0.conjugate()
        out, back = gain_out * shapes[0, f], gain_back * shapes[LINK_SIZE, f]
        loop = reciprocal(1.0 - out * back)
        scale = unmix * np.sqrt(loop.real**2 + loop.imag**2)
        by_out = scale * (back * ab.conjugate() - aa)
        by_back = scale * ((ab * out).conjugate() - bb)
        z = by_out * out.conjugate() + scale * (ab - back * bb)

        cosh, sinh = 0.5 * (rises[f] + 1.0 / rises[f]), 0.5 * (rises[f] - 1.0 / rises[f])
        root = np.sqrt(1.0 + z.real**2 + z.imag**2)
        real = cosh * z.real - sinh * root
        size = 1.0 + real**2 + z.imag**2
        sizes[f] = size
        weight = np.sqrt(2.0 * problem.bins[f] / size)

        step_a, step_b = into_b * ab0.conjugate() - bb0, into_a * ab0.conjugate() - aa0
        both = back * out.conjugate()
        leak_a = step_a + both * step_a.conjugate()
        leak_a -= 2.0 * (into_a * bb0 - ab0.real) * out.conjugate()
        leak_b = step_b + both * step_b.conjugate() - 2.0 * (into_b * aa0 - ab0.real) * back
        on_real, on_imag = weight * (cosh - sinh * z.real / root), -weight * sinh * z.imag / root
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
    for f in range(n_freqs):
        energy += problem.bins[f] * np.log(sizes[f])
        for row in range(8):
            parts[row, f], parts[row, n_freqs + f] = (
                local[2 * row * N_FREQS + f],
                local[(2 * row + 1) * N_FREQS + f],
            )
    return energy if unmix > 0.0 else np.inf


@kernel
def link_slope(parts: Floats, link: int, shape: Complexes, slope: Floats) -> None:
    """Write the derivative of the weighted r along the change `shape` in a link's T."""
    n_freqs, by_real, by_imag = len(shape), parts[1 + 2 * link], parts[2 + 2 * link]
    for half in (0, n_freqs):
        for f in range(n_freqs):
            slope[half + f] = by_real[half + f] * shape[f].real + by_imag[half + f] * shape[f].imag


@implements(evaluate, Coherence)
def _evaluate(problem: Coherence, theta: Floats, free: Ints, terms: Terms) -> None:
    n_freqs = len(problem.omega)
    shapes = np.zeros((LEAKS, n_freqs), np.complex128)
    parts, jacobian = np.empty((8, 2 * n_freqs)), np.zeros((len(free), 2 * n_freqs))
    for parameter in free:
        if parameter < LEAKS and parameter % LINK_SIZE == 0:
            link_shapes(problem, theta, parameter // LINK_SIZE, shapes)
    energy = residuals(problem, theta, shapes, parts)
    for i in range(len(free)):
        if free[i] < LEAKS:
            link_slope(parts, free[i] // LINK_SIZE, shapes[free[i]], jacobian[i])
        elif free[i] < COMMON:
            for f in range(2 * n_freqs):
                jacobian[i, f] = parts[5 + free[i] - LEAKS, f]
        else:
            for f in range(n_freqs):
                jacobian[i, f] = parts[7, f] * problem.basis[free[i] - COMMON, f]
    least_squares(parts[0], jacobian, 0, terms)
    terms.energy[0], terms.counts[0] = energy, 0.0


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
