"""The prior over the three gains, and the grid on which their posteriors are held."""

import functools
from pathlib import Path

import numpy as np

from dcmstream._core.arrays import Floats

GAINS = ("excitation", "slow_inhibition", "fast_inhibition")
TYPICAL = np.array([4.6, 10.0, 11.0])  # mV
LOG_SD = np.array([0.32, 1.05, 1.0])
REACH = 2.5  # deviations, where the prior is cut off
RATE_SD = 0.25  # of ln rate scale: the parameter `tempo`, which divides every time constant

# A gain is TYPICAL exp(LOG_SD z). These are the z of the cells' centres.
SHAPE = (21, 27, 27)
STEPS = 2 * REACH / np.array(SHAPE)
AXES = [(np.arange(n) - (n - 1) / 2) * step for n, step in zip(SHAPE, STEPS, strict=True)]
CELLS = np.stack(np.meshgrid(*AXES, indexing="ij")).reshape(3, -1)
MARGINALS = [np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum() for z in AXES]
PRIOR = np.einsum("a,b,g->abg", *MARGINALS).ravel()

REGIMES = ("background", "spikes", "slow rhythm", "fast activity")
STORE = Path(__file__).with_name("wendling.npz")  # by benchmarks/physiology_training.py


@functools.cache
def stored() -> dict[str, Floats]:
    """Return the network's weights, and each cell's `regime`, `growth` and `balance`."""
    with np.load(STORE) as arrays:
        return {name: arrays[name].astype(float) for name in arrays.files}
