"""The Balloon model, from a region's neural activity x to its BOLD signal.

The states are the vasodilatory signal s, inflow f, venous volume v and deoxyhemoglobin q:

    ds/dt = x - κ s - γ (f - 1)         τ dv/dt = f - v^(1/α)
    df/dt = s                           τ dq/dt = f (1 - (1 - ρ)^(1/f)) / ρ - v^(1/α) q / v

    y = V0 [k1 (1 - q) + k2 (1 - q/v) + k3 (1 - v)]
    k1 = 4.3 ϑ0 ρ TE,   k2 = ε r0 ρ TE,   k3 = 1 - ε
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import kernel

REST = (0.0, 1.0, 1.0, 1.0)  # s, f, v, q
MAX_STEP = 0.125  # seconds, for Runge-Kutta
LEAST_FLOW = 1e-6


class Balloon(NamedTuple):
    """One region's constants. The defaults are SPM's, for 1.5 T."""

    decay: float = 0.64  # κ, per second
    feedback: float = 0.32  # γ, per second squared
    transit: float = 2.0  # τ, seconds
    grubb: float = 0.32  # α
    extraction: float = 0.4  # ρ, or E0
    volume: float = 0.04  # V0
    frequency_offset: float = 40.3  # ϑ0, per second
    relaxation: float = 25.0  # r0, per second
    echo_time: float = 0.04  # TE, seconds
    epsilon: float = 1.0  # ε, the ratio of intravascular to extravascular signal


# Himpe's figure 2.12: independent Gaussian priors on the first five constants.
PRIOR_MEAN = (0.65, 0.41, 0.98, 0.32, 0.34)
PRIOR_VARIANCE = (0.015, 0.002, 0.0568, 0.0015, 0.0024)

SPM = Balloon()
THREE_TESLA = Balloon(frequency_offset=80.6, relaxation=110.0, echo_time=0.035, epsilon=0.47)
# Prando et al. give no echo time, and a V0 ten times that of other texts; both only scale y.
PRANDO = Balloon(*PRIOR_MEAN, volume=0.4, epsilon=0.4)
# Himpe's weights are k1 = 7 ρ, k2 = 2 and k3 = 2 ρ - 0.2, which these give at the prior mean of ρ.
HIMPE = Balloon(
    *PRIOR_MEAN,
    volume=0.02,
    frequency_offset=7.0 / (4.3 * 0.04),
    relaxation=2.0 / (0.52 * 0.34 * 0.04),
    epsilon=0.52,
)


def draw(base: Balloon, rng: np.random.Generator) -> Balloon:
    """Draw the first five constants from their priors, cut off at three standard deviations."""
    while abs(scores := rng.normal(size=len(PRIOR_MEAN))).max() > 3.0:
        pass
    drawn = PRIOR_MEAN + scores * np.sqrt(PRIOR_VARIANCE)
    return Balloon._make([*drawn.tolist(), *base[len(drawn) :]])


@kernel
def rates(
    balloon: Balloon, activity: float, s: float, f: float, v: float, q: float
) -> tuple[float, float, float, float]:
    """Return the time derivatives of s, f, v and q.

    Strongly negative activity takes f below zero, where the equations have no meaning. The vessel
    then counts as closed.
    """
    inflow = max(f, LEAST_FLOW)
    outflow = np.exp(np.log(v) / balloon.grubb)
    extracted = 1.0 - np.exp(np.log(1.0 - balloon.extraction) / inflow)
    return (
        activity - balloon.decay * s - balloon.feedback * (f - 1.0),
        s,
        (inflow - outflow) / balloon.transit,
        (inflow * extracted / balloon.extraction - outflow * q / v) / balloon.transit,
    )


@kernel
def weights(balloon: Balloon) -> tuple[float, float, float]:
    """Return k1, k2 and k3."""
    exposure = balloon.extraction * balloon.echo_time
    return (
        4.3 * balloon.frequency_offset * exposure,
        balloon.epsilon * balloon.relaxation * exposure,
        1.0 - balloon.epsilon,
    )


@kernel
def signal(balloon: Balloon, v: float, q: float) -> float:
    """Return the BOLD signal as a fraction of its resting level."""
    k1, k2, k3 = weights(balloon)
    return balloon.volume * (k1 * (1.0 - q) + k2 * (1.0 - q / v) + k3 * (1.0 - v))


@kernel
def bold(balloon: Balloon, activity: Floats, dt: float) -> Floats:
    """Return one region's BOLD signal (n_times,), as a fraction, starting from rest.

    `activity[i]` is held from i dt to (i + 1) dt, and entry i of the result is at (i + 1) dt. Any
    dt will do, since steps are cut to suit the fastest state. Activity so large that the
    integration fails gives values that are not finite, which the caller must check for.
    """
    result = np.zeros(len(activity))
    s, f, v, q = REST
    for i in range(len(activity)):
        x = activity[i]
        left = dt
        while left > 0.0:
            fastest = max(f / v, 1.0) / (balloon.grubb * balloon.transit)
            h = min(left, MAX_STEP, max(1e-3, 0.5 / fastest))
            s1, f1, v1, q1 = rates(balloon, x, s, f, v, q)
            k = 0.5 * h
            s2, f2, v2, q2 = rates(balloon, x, s + k * s1, f + k * f1, v + k * v1, q + k * q1)
            s3, f3, v3, q3 = rates(balloon, x, s + k * s2, f + k * f2, v + k * v2, q + k * q2)
            s4, f4, v4, q4 = rates(balloon, x, s + h * s3, f + h * f3, v + h * v3, q + h * q3)
            s += h / 6.0 * (s1 + 2.0 * (s2 + s3) + s4)
            f += h / 6.0 * (f1 + 2.0 * (f2 + f3) + f4)
            v += h / 6.0 * (v1 + 2.0 * (v2 + v3) + v4)
            q += h / 6.0 * (q1 + 2.0 * (q2 + q3) + q4)
            left -= h
        result[i] = signal(balloon, v, q)
    return result
