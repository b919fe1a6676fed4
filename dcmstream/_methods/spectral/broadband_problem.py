"""Pose one pair's problem for the broadband likelihood: its grid, scaling and possible routes."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.elementary import log
from dcmstream._core.jit import kernel
from dcmstream._inference.linalg import assign
from dcmstream._methods.spectral.broadband import (
    LINK_SIZE,
    N_COMMON,
    N_FREQS,
    N_PARAMETERS,
    N_PARTS,
    ROW,
    TYPICAL_DELAY,
    TYPICAL_TAU,
    Coherence,
)

_STRONG_BINS = 40.0  # a link of gain 1 carries the receiver's whole power in this many bins
LOG_DELAYS = np.linspace(-1.5, 1.5, 13)  # 3 to 54 ms

# A link's synapse is seen as it is, or through the receiving mass; or, seldom, it rings.
THROUGH_MASS = 1
_RINGING = np.geomspace(10.0, 38.0, 6)  # Hz
_QUALITY = 3.0
_RINGING_SHARE = 0.04


class Grid(NamedTuple):
    """Quadrature over the band, denser at low frequencies where spectra have more structure."""

    freqs: Floats
    omega: Floats
    bins: Floats  # independent Fourier bins for each frequency
    cosines: Floats  # (N_COMMON - 1, n_freqs)
    synapse: Complexes  # a typical one, with no delay
    waves: Floats  # Re w, -Im w, Re w², -Im w² for w = exp(-iω delay): (n_delays, 4 n_freqs)
    routes: Complexes  # what each route does to that synapse: (n_routes, n_freqs)
    log_route_prior: Floats
    freedom: float


def make_grid(fmin: float, fmax: float, duration: float, freedom: float) -> Grid:
    steps = np.linspace(0.0, 1.0, N_FREQS + 1)
    edges = fmin + (fmax - fmin) * (0.3 * steps + 0.7 * steps**2)
    freqs = (edges[1:] + edges[:-1]) / 2
    omega = 2 * np.pi * freqs
    delays = TYPICAL_DELAY * np.exp(LOG_DELAYS)
    angles = np.outer(delays, omega)
    waves = np.hstack([wave(k * angles) for k in (1, 2) for wave in (np.cos, np.sin)])
    undone = (1 + 1j * omega * TYPICAL_TAU) ** 2
    ratio = 1j * freqs / _RINGING[:, None]
    routes = np.vstack([np.ones((2, N_FREQS)), undone / (1 + ratio / _QUALITY + ratio**2)])
    usual = (1 - _RINGING_SHARE) / 2
    n = len(_RINGING)
    prior = np.log([usual, usual, *n * [_RINGING_SHARE / n]])
    cosines = band_cosines(N_COMMON - 1, freqs, fmin, fmax)
    bins = np.diff(edges) * duration
    return Grid(freqs, omega, bins, cosines, 1 / undone, waves, routes, prior, freedom)


def band_cosines(n_cosines: int, freqs: Floats, fmin: float, fmax: float) -> Floats:
    """Return smooth functions over the band, finer at its low end: (n_cosines, n_freqs)."""
    position = np.sqrt((freqs - fmin) / (fmax - fmin))
    return np.asarray(np.cos(np.pi * np.outer(np.arange(n_cosines), position)))


@kernel
def normalise(grid: Grid, spectra: Floats) -> tuple[Floats, float]:
    """Scale the channels to equal log-mean power, and each frequency to a determinant of 1.

    Also returns the log likelihood of the measured spectra under themselves, which no model beats.
    """
    log_ratio = saturated = total = 0.0
    scaled = np.zeros((4, N_FREQS))
    sizes = np.zeros(N_FREQS)
    for f in range(N_FREQS):
        determinant = spectra[0, f] * spectra[1, f] - spectra[2, f] ** 2 - spectra[3, f] ** 2
        sizes[f] = 1.0 / np.sqrt(determinant)
        saturated += grid.bins[f] * 2.0 * (log(sizes[f] / np.pi) - 1.0)
        log_ratio += grid.bins[f] * log(spectra[0, f] / spectra[1, f])
        total += grid.bins[f]
    ratio = np.exp(0.5 * log_ratio / total)
    for row, factor in enumerate((1.0 / ratio, ratio, 1.0, 1.0)):
        for f in range(N_FREQS):
            scaled[row, f] = spectra[row, f] * factor * sizes[f]
    return scaled, saturated


@kernel
def _routes(grid: Grid, spectra: Floats, transfers: Complexes) -> Complexes:
    """Return every route of both links, (2, n_routes, n_freqs), given each mass's transfer."""
    routes = np.zeros((2, len(grid.routes), len(grid.bins)), np.complex128)
    weights = np.zeros(N_FREQS)
    for link in range(2):
        for f in range(N_FREQS):
            gain = grid.synapse[f].real ** 2 + grid.synapse[f].imag ** 2
            weights[f] = grid.bins[f] * gain * spectra[link, f] / spectra[1 - link, f]
        for route in range(len(grid.routes)):
            shape = transfers[1 - link] if route == THROUGH_MASS else grid.routes[route]
            power = 0.0
            for f in range(N_FREQS):
                power += weights[f] * (shape[f].real ** 2 + shape[f].imag ** 2)
            scale = np.sqrt(_STRONG_BINS / power)
            for f in range(N_FREQS):
                routes[link, route, f] = complex(scale * shape[f].real, scale * shape[f].imag)
    return routes


@kernel
def pose(
    grid: Grid, spectra: Floats, transfers: Complexes, peaks: Floats
) -> tuple[Coherence, Complexes, float]:
    """Return the problem of one pair, its links' possible routes, and its saturated likelihood.

    `peaks` (2, n_freqs) is each channel's log power above its smooth trend. A common source with a
    rhythm is most coherent where both channels have a peak, so that is one of the terms of η.
    """
    scaled, saturated = normalise(grid, spectra)
    basis = np.zeros((N_COMMON, len(grid.bins)))
    for k in range(N_COMMON - 1):
        assign(basis[k], grid.cosines[k])
    for f in range(len(grid.bins)):
        basis[N_COMMON - 1, f] = max(min(peaks[0, f], peaks[1, f]), 0.0)
    chosen = np.zeros((2, len(grid.bins)), np.complex128)
    shapes = np.zeros((2, LINK_SIZE * ROW))
    parts = np.zeros(N_PARTS * ROW)
    room = np.zeros((N_PARAMETERS, ROW))
    problem = Coherence(
        grid.omega,
        grid.bins,
        scaled,
        chosen,
        basis,
        grid.freedom,
        shapes,
        parts,
        room,
        np.zeros(5 * ROW),
    )
    return problem, _routes(grid, scaled, transfers), saturated
