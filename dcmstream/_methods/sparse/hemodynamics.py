"""Statistical linearisation of the Balloon model: a mean response and its principal components."""

import functools
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._models import balloon

STEP = 0.125  # seconds
N_COMPONENTS = 4
_LENGTH = 32.0  # seconds
_TAPS_LENGTH = 20.0  # seconds that a response sampled at the scans must span
_N_DRAWS = 200
_IMPULSE = 0.01  # small enough for the response to be linear


class Basis(NamedTuple):
    """A response is shapes[0] + α @ shapes[1:], and over the Balloon's priors α ~ N(0, I)."""

    shapes: Floats  # (1 + N_COMPONENTS, n_steps); the mean sums to 1, and the others to 0

    @property
    def times(self) -> Floats:
        """Seconds from the middle of the impulse."""
        return STEP * (np.arange(self.shapes.shape[1]) + 0.5)

    def transfer(self, freqs: Floats) -> Complexes:
        """Return each shape's frequency response at `freqs` in Hz: (*freqs.shape, n_shapes)."""
        return np.asarray(np.exp(-2j * np.pi * freqs[..., None] * self.times) @ self.shapes.T)

    def taps(self, tr: float) -> Floats:
        """Return each shape's response to activity held for one scan: (n_shapes, n_taps)."""
        scan = (self.times / tr).astype(int)
        return np.asarray(self.shapes @ (scan[:, None] == np.arange(np.ceil(_TAPS_LENGTH / tr))))


@functools.cache
def response_basis() -> Basis:
    rng = np.random.default_rng(0)
    impulse = np.zeros(round(_LENGTH / STEP))
    impulse[0] = _IMPULSE
    responses = np.array(
        [balloon.bold(balloon.draw(balloon.PRANDO, rng), impulse, STEP) for _ in range(_N_DRAWS)]
    )
    responses /= responses.sum(axis=1, keepdims=True)  # gain cannot be told from σ
    mean = responses.mean(axis=0)
    _, sizes, components = np.linalg.svd(responses - mean, full_matrices=False)
    scaled = sizes[:, None] * components / np.sqrt(_N_DRAWS)
    return Basis(np.vstack([mean, scaled[:N_COMPONENTS]]))
