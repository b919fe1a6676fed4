"""The cross-spectrum of two coupled populations, and the published likelihood for one."""

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.jit import kernel
from dcmstream._inference.laplace import Terms, least_squares
from dcmstream._inference.search import badly_fitted
from dcmstream._models.base import reciprocal

# The paths of the network. Each of these is followed by its twin for b, or for the link b to a.
OWN, LINK, N_PATHS = 0, 2, 4


@kernel
def network_spectra(paths: Complexes) -> Floats:
    """Return S_aa, S_bb, Re S_ab, Im S_ab (n_rows, 4, n_freqs) for unit white w, with

        x_a = own_a w_a + link_ba x_b

    and the same for b. In `paths` (n_rows, N_PATHS, n_freqs) and in the result, row 0 is the value
    and the other rows are derivatives.
    """
    n_rows, _, n_freqs = paths.shape
    spectra, value = np.empty((n_rows, 4, n_freqs)), paths[0]
    for row in range(n_rows):
        step = paths[row]
        for f in range(n_freqs):
            out, back = value[LINK, f], value[LINK + 1, f]
            loop = reciprocal(1.0 - out * back)
            aa, bb = value[OWN, f] * loop, value[OWN + 1, f] * loop
            ab, ba = back * bb, out * aa
            if row == 0:  # S is quadratic, so its value is its derivative along half of itself
                daa, dab, dba, dbb = 0.5 * aa, 0.5 * ab, 0.5 * ba, 0.5 * bb
            else:
                turn = loop * (step[LINK, f] * back + out * step[LINK + 1, f])
                daa, dbb = step[OWN, f] * loop + aa * turn, step[OWN + 1, f] * loop + bb * turn
                dab, dba = step[LINK + 1, f] * bb + back * dbb, step[LINK, f] * aa + out * daa
            cross = daa * ba.conjugate() + dab * bb.conjugate()
            cross += aa * dba.conjugate() + ab * dbb.conjugate()
            spectra[row, 0, f] = 2.0 * (daa * aa.conjugate() + dab * ab.conjugate()).real
            spectra[row, 1, f] = 2.0 * (dba * ba.conjugate() + dbb * bb.conjugate()).real
            spectra[row, 2, f], spectra[row, 3, f] = cross.real, cross.imag
    return spectra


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
