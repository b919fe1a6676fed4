"""The likelihood for two channels that both carry a sharp rhythm at about one frequency.

Any two near-sinusoids look coherent for two seconds, so coherence says little about them. The shape
of the peaks says more: a driven resonator has a second peak, or pulls towards its driver. Here both
masses are refitted together, by Whittle's likelihood on a band that stops short of the harmonics:

    T_ab(f) = K H_b(f) efferent_a(f) exp(-2πi f delay)

1/H is smooth where H is sharp, so the refit uses its expansion about the channel's own fit, to
first order in ln tempo and in responsiveness.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._arrays import Complexes, Floats, Ints
from dcmstream._engines.spectral import network
from dcmstream._engines.spectral.broadband import chance_energy
from dcmstream._inference.laplace import Terms, evaluate
from dcmstream._inference.search import unsettled
from dcmstream._jit import implements, kernel
from dcmstream._models.base import reciprocal

# θ of a population: changes in ln tempo and ln responsiveness, ln amplitude, its input's tilt, and
# ln of the background's power. Then gain and delay of each link; two leakages; and a third mass
# that both channels record, with its tempo and responsiveness and its weight in each.
TEMPO, RESPONSIVENESS, AMPLITUDE, TILT, FLOOR = range(5)
POPULATION_SIZE, LINKS, LEAKS, SHARED, N_PARAMETERS = 5, 10, 14, 16, 20

TYPICAL_DELAY, DELAY_UNIT = 0.004, 0.003  # s
FREEDOM = 8.0  # about twice the energy that the right hypothesis leaves in simulations


class Rhythms(NamedTuple):
    freqs: Floats
    bins: Floats  # independent Fourier bins for each frequency
    spectra: Floats  # (4, n_freqs), scaled to what each mass gives for unit input
    inverses: Complexes  # 1/H, and its slopes by ln tempo and ln responsiveness: (2, 3, n_freqs)
    efferents: Complexes  # for a gain of 1: (2, n_freqs)
    floors: Floats  # each channel's lowest power in the band: (2,)


@kernel
def resonances(problem: Rhythms, theta: Floats) -> Complexes:
    """Return H of a, b and the shared mass, with slopes by their parameters: (3, 3, n_freqs)."""
    result = np.empty((3, 3, len(problem.freqs)), np.complex128)
    for k, first in enumerate((0, POPULATION_SIZE, SHARED)):
        inverse, gain = problem.inverses[k % 2], np.exp(theta[first + RESPONSIVENESS])
        for f in range(len(problem.freqs)):
            shift = theta[first + TEMPO] * inverse[1, f] + (gain - 1.0) * inverse[2, f]
            transfer = reciprocal(inverse[0, f] + shift)
            result[k, 0, f] = transfer
            result[k, 1, f] = -transfer * transfer * inverse[1, f]
            result[k, 2, f] = -transfer * transfer * inverse[2, f] * gain
    return result


@kernel
def fitted_spectra(problem: Rhythms, theta: Floats, free: Ints) -> Floats:
    """Return the model's spectra, then their derivatives: (1 + n_free, 4, n_freqs)."""
    freqs, rows = problem.freqs, np.zeros(N_PARAMETERS, np.int64)
    for i in range(N_PARAMETERS):
        rows[i] = 1 + len(free)  # a spare row takes the derivatives by fixed parameters
    for i in range(len(free)):
        rows[free[i]] = 1 + i
    paths = np.zeros((2 + len(free), network.N_PATHS, len(freqs)), np.complex128)
    masses = resonances(problem, theta)
    for k in range(2):
        own, other, link = POPULATION_SIZE * k, POPULATION_SIZE * (1 - k), LINKS + 2 * k
        delay, weight = TYPICAL_DELAY + DELAY_UNIT * theta[link + 1], theta[SHARED + 2 + k]
        floor = problem.floors[k] * np.exp(theta[own + FLOOR])
        for f in range(len(freqs)):
            offset = (2.0 * freqs[f] - freqs[0] - freqs[-1]) / (freqs[-1] - freqs[0])
            level = np.exp(theta[own + AMPLITUDE] + theta[own + TILT] * offset)
            value = level * masses[k, 0, f]
            paths[0, network.OWN + k, f] = paths[rows[own + AMPLITUDE], network.OWN + k, f] = value
            paths[rows[own + TILT], network.OWN + k, f] = value * offset
            paths[0, network.FLOOR + k, f] = paths[rows[own + FLOOR], network.FLOOR + k, f] = floor

            omega = 2.0 * np.pi * freqs[f]
            axon = complex(np.cos(omega * delay), -np.sin(omega * delay)) * problem.efferents[k, f]
            shape = axon * masses[1 - k, 0, f]
            paths[0, network.LINK + k, f] = theta[link] * shape
            paths[rows[link], network.LINK + k, f] = shape
            turn = complex(0.0, -omega * DELAY_UNIT * theta[link])
            paths[rows[link + 1], network.LINK + k, f] = shape * turn
            paths[0, network.LEAK + k, f] = theta[LEAKS + k]
            paths[rows[LEAKS + k], network.LEAK + k, f] = 1.0
            paths[0, network.SHARED + k, f] = weight * masses[2, 0, f]
            paths[rows[SHARED + 2 + k], network.SHARED + k, f] = masses[2, 0, f]
            axon *= theta[link]
            for j in (TEMPO, RESPONSIVENESS):
                paths[rows[own + j], network.OWN + k, f] = level * masses[k, 1 + j, f]
                paths[rows[other + j], network.LINK + k, f] = axon * masses[1 - k, 1 + j, f]
                paths[rows[SHARED + j], network.SHARED + k, f] = weight * masses[2, 1 + j, f]
    return network.network_spectra(paths[: 1 + len(free)])


@implements(evaluate, Rhythms)
def _evaluate(problem: Rhythms, theta: Floats, free: Ints, terms: Terms) -> None:
    fitted = fitted_spectra(problem, theta, free)
    network.whittle_terms(fitted, problem.spectra, problem.bins, terms)


@implements(unsettled, Rhythms)
def _unsettled(problem: Rhythms, theta: Floats, energy: float, misfit: float) -> Floats:
    """Apply Table 2, unless sampling error alone accounts for what is left."""
    reach = np.zeros(N_PARAMETERS)
    if energy <= chance_energy(FREEDOM):
        return reach
    fitted = fitted_spectra(problem, theta, np.zeros(0, np.int64))[0]
    hypothesis = (theta[LINKS] != 0.0) + 2 * (theta[LINKS + 2] != 0.0)
    bad = network.populations_to_adjust(problem.freqs, problem.spectra, fitted, hypothesis, misfit)
    for k in range(2):
        # The resonance is already located, so it is moved only by about its own width.
        reach[POPULATION_SIZE * k + TEMPO] = 0.05 * bad[k]
        reach[POPULATION_SIZE * k + RESPONSIVENESS] = 0.2 * bad[k]
        reach[LINKS + 2 * (1 - k)] = reach[LINKS + 2 * (1 - k) + 1] = 2.0 * bad[k]
    return reach
