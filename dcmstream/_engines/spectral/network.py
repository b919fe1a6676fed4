"""The cross-spectrum of two coupled populations, and two likelihoods for a measured one."""

import numpy as np

from dcmstream._arrays import Complexes, Floats
from dcmstream._inference.laplace import Terms, least_squares
from dcmstream._inference.search import badly_fitted
from dcmstream._jit import kernel
from dcmstream._models.base import reciprocal

# The paths of the network. Each of these is followed by its twin for b, or for the link b to a.
OWN, LINK, LEAK, SHARED, FLOOR = 0, 2, 4, 6, 8
N_PATHS = 10


@kernel
def network_spectra(paths: Complexes) -> Floats:
    """Return S_aa, S_bb, Re S_ab, Im S_ab (n_rows, 4, n_freqs) for unit white w and n, with

        x_a = own_a w_a + link_ba x_b      y_a = x_a + leak_a x_b + shared_a w_c + √floor_a n_a

    and the same for b. In `paths` (n_rows, N_PATHS, n_freqs) and in the result, row 0 is the value
    and the other rows are derivatives.
    """
    n_rows, _, n_freqs = paths.shape
    spectra, value = np.empty((n_rows, 4, n_freqs)), paths[0]
    for row in range(n_rows):
        step, half = paths[row], 0.5 * (row == 0)
        for f in range(n_freqs):
            out, back = value[LINK, f], value[LINK + 1, f]
            leak_a, leak_b = value[LEAK, f].real, value[LEAK + 1, f].real
            loop = reciprocal(1.0 - out * back)
            xaa, xbb = value[OWN, f] * loop, value[OWN + 1, f] * loop
            xab, xba = back * xbb, out * xaa
            aa, ab, ac = xaa + leak_a * xba, xab + leak_a * xbb, value[SHARED, f]
            ba, bb, bc = xba + leak_b * xaa, xbb + leak_b * xab, value[SHARED + 1, f]
            if row == 0:  # S is quadratic, so its value is its derivative along half of itself
                daa, dab, dac = half * aa, half * ab, half * ac
                dba, dbb, dbc = half * ba, half * bb, half * bc
            else:
                turn = loop * (step[LINK, f] * back + out * step[LINK + 1, f])
                dxaa, dxbb = step[OWN, f] * loop + xaa * turn, step[OWN + 1, f] * loop + xbb * turn
                dxab, dxba = step[LINK + 1, f] * xbb + back * dxbb, step[LINK, f] * xaa + out * dxaa
                daa = dxaa + leak_a * dxba + step[LEAK, f].real * xba
                dab = dxab + leak_a * dxbb + step[LEAK, f].real * xbb
                dba = dxba + leak_b * dxaa + step[LEAK + 1, f].real * xaa
                dbb = dxbb + leak_b * dxab + step[LEAK + 1, f].real * xab
                dac, dbc = step[SHARED, f], step[SHARED + 1, f]
            power_a = daa * aa.conjugate() + dab * ab.conjugate() + dac * ac.conjugate()
            power_b = dba * ba.conjugate() + dbb * bb.conjugate() + dbc * bc.conjugate()
            cross = daa * ba.conjugate() + dab * bb.conjugate() + dac * bc.conjugate()
            cross += aa * dba.conjugate() + ab * dbb.conjugate() + ac * dbc.conjugate()
            spectra[row, 0, f] = 2.0 * power_a.real + step[FLOOR, f].real
            spectra[row, 1, f] = 2.0 * power_b.real + step[FLOOR + 1, f].real
            spectra[row, 2, f], spectra[row, 3, f] = cross.real, cross.imag
    return spectra


@kernel
def whittle_terms(fitted: Floats, measured: Floats, bins: Floats, terms: Terms) -> None:
    """Set E = Σ bins (ln |S| - ln |Ŝ| + tr S^-1 Ŝ - 2), with its gradient and Fisher information.

    With S = L L^H, both are those of least squares on the entries of L^-1 (S - Ŝ) L^-H.
    """
    n_rows, _, n_freqs = fitted.shape
    white, energy = np.zeros((n_rows, 4 * n_freqs)), 0.0
    for f in range(n_freqs):
        power = fitted[0, 0, f]
        slope = complex(fitted[0, 2, f] / power, fitted[0, 3, f] / power)
        coherent = slope.real**2 + slope.imag**2
        rest = fitted[0, 1, f] - coherent * power
        root, off_diagonal = np.sqrt(bins[f]), np.sqrt(2.0 * bins[f] / (power * rest))
        for row in range(n_rows):
            aa, bb = fitted[row, 0, f], fitted[row, 1, f]
            ab = complex(fitted[row, 2, f], fitted[row, 3, f])
            if row == 0:
                aa, bb = aa - measured[0, f], bb - measured[1, f]
                ab -= complex(measured[2, f], measured[3, f])
            white[row, 4 * f] = root * aa / power
            second = bb - 2.0 * (slope.conjugate() * ab).real + coherent * aa
            white[row, 4 * f + 1] = root * second / rest
            white[row, 4 * f + 2] = off_diagonal * (ab.real - slope.real * aa)
            white[row, 4 * f + 3] = off_diagonal * (ab.imag - slope.imag * aa)
        observed = measured[0, f] * measured[1, f] - measured[2, f] ** 2 - measured[3, f] ** 2
        energy += bins[f] * np.log(power * rest / observed)
        energy -= root * (white[0, 4 * f] + white[0, 4 * f + 1])
    least_squares(white[0], white[1:], 0, terms)
    terms.energy[0], terms.counts[0] = energy, 0.0


@kernel
def gaussian_terms(fitted: Floats, measured: Floats, terms: Terms) -> None:
    """Set independent Gaussian errors on S, with one precision each for S_aa, S_bb and S_ab."""
    n_rows, _, n_freqs = fitted.shape
    for component in range(3):
        width = n_freqs * (2 if component == 2 else 1)
        rows = np.zeros((n_rows, width))
        for k in range(width):
            entry, f = component + k // n_freqs, k % n_freqs
            for row in range(n_rows):
                rows[row, k] = fitted[row, entry, f]
            rows[0, k] -= measured[entry, f]
        least_squares(rows[0], rows[1:], component, terms)
        terms.counts[component] = width


@kernel
def populations_to_adjust(
    freqs: Floats, measured: Floats, fitted: Floats, hypothesis: int, misfit: float
) -> tuple[bool, bool]:
    """Apply Xiang et al.'s Table 2: each badly fitted population, and whichever it drives."""
    bad_a = badly_fitted(freqs, measured[0], fitted[0], misfit)
    bad_b = badly_fitted(freqs, measured[1], fitted[1], misfit)
    return bad_a or (bad_b and hypothesis & 2 > 0), bad_b or (bad_a and hypothesis & 1 > 0)
