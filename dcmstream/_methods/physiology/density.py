"""A network that turns a window's summaries into a mixture of Gaussians.

The mixture is over y = (z of A, B and G; ln amplitude in mV; ln rate / RATE_SD). Component k has
the density of `root[k] (y - mean[k])` ~ N(0, I). `root` is lower triangular, so its first rows
give the marginal of the gains, and the next the amplitude given the gains.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from dcmstream._core.arrays import Floats

N_COMPONENTS = 8
N_TARGETS = 5
N_LAYERS = 4
AMPLITUDE = 3
RATE = 4
BELOW = np.tril_indices(N_TARGETS, -1)
N_OUTPUTS = N_COMPONENTS * (1 + 2 * N_TARGETS + len(BELOW[0]))
_FARTHEST = 6.0  # deviations of a summary; the network has seen nothing beyond


class Mixture(NamedTuple):
    log_weight: Floats  # (..., n_components)
    mean: Floats  # (..., n_components, n_targets)
    root: Floats  # (..., n_components, n_targets, n_targets)


def standardise(weights: Mapping[str, Floats], summaries: Floats) -> Floats:
    return np.clip((summaries - weights["centre"]) / weights["spread"], -_FARTHEST, _FARTHEST)


def activations(weights: Mapping[str, Floats], inputs: Floats) -> list[Floats]:
    """Return the inputs, each hidden layer's rectified values, and the outputs."""
    layers = [inputs]
    for k in range(N_LAYERS):
        values = layers[-1] @ weights[f"w{k}"] + weights[f"b{k}"]
        layers.append(values if k == N_LAYERS - 1 else np.maximum(values, 0))
    return layers


def as_mixture(outputs: Floats) -> Mixture:
    """Each component has a logit, a mean, ln of its root's diagonal, and the rest of its root."""
    parts = outputs.reshape(len(outputs), N_COMPONENTS, -1)
    logit, mean, diagonal, below = np.split(parts, [1, 1 + N_TARGETS, 1 + 2 * N_TARGETS], axis=-1)
    root = np.zeros((*mean.shape, N_TARGETS), outputs.dtype)
    root[..., *BELOW] = below
    root += np.eye(N_TARGETS, dtype=outputs.dtype)
    root *= np.exp(np.clip(diagonal, -3, 5))[..., None]
    return Mixture(log_softmax(logit[..., 0], axis=-1), mean, root)
