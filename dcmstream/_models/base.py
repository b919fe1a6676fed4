"""What the engines need from a neural model.

A model is a NamedTuple of float constants that implements `linearise` and has a method
`parameters()`, a typical `coupling` between populations and an `input_density` (two-sided, per Hz).
"""

from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.jit import interface, kernel


class Parameter(NamedTuple):
    """A positive quantity, value = typical * exp(θ), with θ ~ N(0, variance) a priori."""

    name: str
    typical: float
    variance: float


# Every model's parameters end with these. Synaptic gains alone cannot move a rhythm far, so `tempo`
# divides every time constant and leaves the equilibrium alone. `responsiveness` scales the sigmoid
# slope: a large rhythm sweeps the flat parts of the sigmoid, so its mean slope is less than at
# rest. Low enough, it makes any model stable.
COMMON_PARAMETERS = (Parameter("tempo", 1.0, 1 / 4), Parameter("responsiveness", 1.0, 1.0))


class Response(NamedTuple):
    """A population linearised about its equilibrium.

    Row 0 of each array is the value. The next rows are its derivatives by each θ, and the last row
    its derivative by the mean afferent input.
    """

    transfer: Complexes  # from input to recorded potential: (n_parameters + 2, n_freqs)
    efferent: Complexes  # from recorded potential to the output that others receive: the same
    output: Floats  # the mean of that output: (n_parameters + 2,)
    stable: bool


@interface
def linearise(model: Any, theta: Floats, afferent: float, freqs: Floats) -> Response:
    """Linearise one population that receives a mean input `afferent` from others."""
    raise NotImplementedError


@kernel
def reciprocal(value: complex) -> complex:
    """Return 1 / value without the branches of complex division, which stop vectorisation."""
    scale = 1.0 / (value.real * value.real + value.imag * value.imag)
    return complex(scale * value.real, -scale * value.imag)


@kernel
def synapse(rate: float, freq: float) -> tuple[complex, complex]:
    """Return h = r / (2πi f + r)², and -∂ ln h / ∂ ln f."""
    pole = reciprocal(complex(rate, 2.0 * np.pi * freq))
    return rate * pole * pole, 2.0 * (1.0 - rate * pole)
