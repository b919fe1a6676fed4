"""What the Wendling mass does in each cell of the grid of gains, for `physiology_training.py`."""

import numpy as np
from scipy import signal

from dcmstream._methods.physiology import signals, space
from dcmstream._methods.physiology.summaries import SFREQ
from dcmstream._models.wendling import Wendling

M = Wendling()
A, B, G = M.excitation_rate, M.slow_inhibition_rate, M.fast_inhibition_rate
QUIET = 1.0  # mV: a stable mass whose deviation is below this shows background
FAST = 13.0  # Hz
PURE = 0.7  # share of a rhythm's power that lies near its peak; spikes have less


def firing(v):
    share = 1 / (1 + np.exp(M.steepness * (M.threshold - v)))
    rate = 2 * M.half_max_firing * share
    return rate, M.steepness * rate * (1 - share)


def settled(gains, v):
    """Return the excitatory and inhibitory potentials at a steady `v`, and the sigmoids' slopes."""
    r0, s0 = firing(v)
    y1 = gains[0] / A * r0
    (r1, s1), (r3, s3) = firing(M.c1 * y1), firing(M.c3 * y1)
    r5, s5 = firing(M.c5 * y1 - M.c6 * gains[1] / B * r3)
    inhibition = gains[1] / B * M.c4 * r3 + gains[2] / G * M.c7 * r5
    return gains[0] / A * (M.c2 * r1 + M.input_mean), inhibition, (s0, s1, s3, s5)


def equilibrium(gains, near):
    v = np.linspace(-150, 80, 2301)
    excitation, inhibition, _ = settled(gains, v)
    excess = excitation - inhibition - v
    k = np.flatnonzero(np.diff(excess > 0))
    roots = v[k] + (v[1] - v[0]) * excess[k] / (excess[k] - excess[k + 1])
    return roots[abs(roots - near).argmin()]


def growth(gains, v):
    """Return the largest real part among the eigenvalues of y1 to y5 about an equilibrium."""
    s0, s1, s3, s5 = settled(gains, v)[2]
    rates, inputs = np.array([A, A, B, G, B]), np.zeros((5, 5))
    inputs[0, 1:4] = gains[0] * s0 * np.array([1, -1, -1])
    inputs[1, 0] = gains[0] * M.c2 * s1 * M.c1
    inputs[[2, 4], 0] = gains[1] * s3 * M.c3 * np.array([M.c4, 1])
    inputs[3, [0, 4]] = gains[2] * M.c7 * s5 * np.array([M.c5, -M.c6])
    pull = rates[:, None] * inputs - np.diag(rates**2)
    jacobian = np.block([[np.zeros((5, 5)), np.eye(5)], [pull, -2 * np.diag(rates)]])
    return np.linalg.eigvals(jacobian).real.max()


def regime(potential, stable):
    if stable and potential.std() < QUIET:
        return "background"
    freqs, power = signal.welch(potential, SFREQ, nperseg=512)
    peak = freqs[power.argmax()]
    if peak >= FAST:
        return "fast activity"
    near = abs(freqs - peak) <= max(0.3 * peak, 0.5)
    return "slow rhythm" if power[near].sum() > PURE * power.sum() else "spikes"


def make_atlas():
    noise, rows = np.random.default_rng(3).normal(size=8192), []
    for gains in space.TYPICAL * np.exp(space.LOG_SD * space.CELLS.T):
        potential = signals.simulate(gains, 1.0, noise, 1536)
        v = equilibrium(gains, np.median(potential))
        rate, (excitation, inhibition, _) = growth(gains, v), settled(gains, v)
        kind = space.REGIMES.index(regime(potential, rate < 0))
        rows.append((kind, rate, np.log(excitation / inhibition)))
    kinds, rates, balance = np.array(rows).T
    return {
        "regime": kinds.astype(np.uint8),
        "growth": rates.astype(np.float16),
        "balance": balance.astype(np.float16),
    }
