"""The cross-spectrum of two coupled populations, and Whittle's likelihood for one."""

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.jit import kernel
from dcmstream._inference.laplace import Terms, least_squares
from dcmstream._inference.search import badly_fitted
from dcmstream._models.base import reciprocal

# The paths of the network. Each of these is followed by its twin for b, or for the link b to a.
OWN = 0
LINK = 2
N_PATHS = 4
_ROOT_2 = float(np.sqrt(2.0))


@kernel
def network_spectra(paths: Complexes) -> Floats:
    """Return S_aa, S_bb, Re S_ab, Im S_ab (n_rows, 4, n_freqs) for unit white w, with

        x_a = own_a w_a + link_ba x_b

    and the same for b. In `paths` (n_rows, N_PATHS, n_freqs) and in the result, row 0 is the value
    and the other rows are derivatives.
    """
    n_rows, _, n_freqs = paths.shape
    spectra = np.empty((n_rows, 4, n_freqs))
    value = paths[0]
    for row in range(n_rows):
        step = paths[row]
        for f in range(n_freqs):
            out = value[LINK, f]
            back = value[LINK + 1, f]
            loop = reciprocal(1.0 - out * back)
            aa = value[OWN, f] * loop
            bb = value[OWN + 1, f] * loop
            ab = back * bb
            ba = out * aa
            if row == 0:  # S is quadratic, so its value is its derivative along half of itself
                daa = 0.5 * aa
                dab = 0.5 * ab
                dba = 0.5 * ba
                dbb = 0.5 * bb
            else:
                turn = loop * (step[LINK, f] * back + out * step[LINK + 1, f])
                daa = step[OWN, f] * loop + aa * turn
                dbb = step[OWN + 1, f] * loop + bb * turn
                dab = step[LINK + 1, f] * bb + back * dbb
                dba = step[LINK, f] * aa + out * daa
            cross = daa * ba.conjugate() + dab * bb.conjugate()
            cross += aa * dba.conjugate() + ab * dbb.conjugate()
            spectra[row, 0, f] = 2.0 * (daa * aa.conjugate() + dab * ab.conjugate()).real
            spectra[row, 1, f] = 2.0 * (dba * ba.conjugate() + dbb * bb.conjugate()).real
            spectra[row, 2, f] = cross.real
            spectra[row, 3, f] = cross.imag
    return spectra


@kernel
def whittle_terms(fitted: Floats, measured: Floats, bins: float, terms: Terms) -> None:
    """Set E = bins Σ (tr Z - ln |Z| - 2), where Z is the measured spectrum whitened by the fitted.

    Whitened alike, a derivative D has the gradient tr D (I - Z) and the information tr D D.
    """
    n_rows, _, n_freqs = fitted.shape
    rows = np.zeros((n_rows, 4 * n_freqs))
    energy = 0.0
    weight = np.sqrt(bins)
    for f in range(n_freqs):
        first = fitted[0, 0, f]
        shared = complex(fitted[0, 2, f], fitted[0, 3, f])
        share = shared.conjugate() * (1.0 / first)  # of a in b
        second = fitted[0, 1, f] - (share * shared).real
        for row in range(n_rows):
            source = fitted[row] if row else measured
            aa = source[0, f]
            bb = source[1, f]
            ab = complex(source[2, f], source[3, f])
            cross = (ab - share.conjugate() * aa) * (1.0 / np.sqrt(first * second))
            bb = (bb - 2.0 * (share * ab).real + abs(share) ** 2 * aa) / second
            aa /= first
            if row == 0:
                energy += bins * (aa + bb - np.log(aa * bb - abs(cross) ** 2) - 2.0)
                aa = 1.0 - aa
                bb = 1.0 - bb
                cross = -cross
            for k, part in enumerate((aa, bb, _ROOT_2 * cross.real, _ROOT_2 * cross.imag)):
                rows[row, 4 * f + k] = weight * part
    least_squares(rows[0], rows[1:], 0, terms)
    terms.energy[0] = energy if energy >= 0.0 else np.inf
    terms.counts[0] = 0.0


@kernel
def populations_to_adjust(
    freqs: Floats, measured: Floats, fitted: Floats, hypothesis: int, misfit: float
) -> tuple[bool, bool]:
    """Apply Xiang et al.'s Table 2: each badly fitted population, and whichever it drives."""
    bad_a = badly_fitted(freqs, measured[0], fitted[0], misfit)
    bad_b = badly_fitted(freqs, measured[1], fitted[1], misfit)
    return bad_a or (bad_b and hypothesis & 2 > 0), bad_b or (bad_a and hypothesis & 1 > 0)
