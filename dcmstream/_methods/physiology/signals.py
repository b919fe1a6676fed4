"""Simulate one mass, as both the training and the check of a fit do."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._core.arrays import Floats
from dcmstream._methods.physiology.summaries import SFREQ
from dcmstream._models.populations import integrate, zero_state
from dcmstream._models.wendling import Wendling
from dcmstream._preprocessing.resample import lowpass_taps

OVERSAMPLING = 4
STEP = 1 / (SFREQ * OVERSAMPLING)
_MODEL = Wendling()
_TAPS = lowpass_taps(OVERSAMPLING)


def simulate(gains: Floats, rate_scale: float, noise: Floats, n_times: int) -> Floats:
    """Return the last `n_times` potentials, in mV at `SFREQ`. `noise` is the input at each step."""
    state = zero_state(_MODEL, 1)
    alone = np.zeros((1, 1))
    fine = integrate(
        _MODEL, np.array([gains]), alone, noise.reshape(-1, 1), STEP * rate_scale, state
    )
    return np.asarray(sliding_window_view(fine[0], len(_TAPS))[::OVERSAMPLING][-n_times:] @ _TAPS)
