"""Each channel's synaptic parameters, as a window's message carries them."""

from typing import Literal

import numpy as np
from msgspec import Struct

from dcmstream._core.arrays import Bools
from dcmstream._core.messages.base import Rows, Values
from dcmstream._core.messages.lists import filled_array

LEAST_SHRINKAGE = 0.25  # below this, an estimate is mostly its prior
MOST_MISFIT = 0.5  # of log power, in a fit to cross-spectra
_LEAST_RESEMBLANCE = 0.5  # below this, the fitted mass does not make signals like the window


class Populations(Struct, kw_only=True):
    """One entry for each channel. Those from `resemblance` on need the learnt estimator."""

    parameters: list[str]
    value: Rows
    log_sd: Rows
    misfit: Values
    converged: list[bool | None]
    surprise: Values | None = None
    estimator: Literal["laplace", "learnt", "csd"] = "laplace"
    shrinkage: Rows | None = None  # share of each prior variance that the data removed
    resemblance: Values | None = None  # of a signal simulated from the fit, from 0 to 1
    balance: Values | None = None  # ln(excitatory / inhibitory potential) at equilibrium
    balance_sd: Values | None = None
    growth: Values | None = None  # of a small disturbance, per second; above 0 is unstable
    growth_sd: Values | None = None
    unstable: Values | None = None  # the probability that `growth` is above 0
    regime: list[str | None] | None = None
    regime_probability: Values | None = None


def are_prior(fits: Populations) -> Bools:
    """Tell which estimates (n_channels, n_parameters) the data hardly narrowed."""
    rows = fits.shrinkage or len(fits.value) * [None]
    return filled_array(rows, len(fits.parameters)) < LEAST_SHRINKAGE


def are_misfit(fits: Populations) -> Bools:
    """Tell which channels are unlike what their fitted mass makes."""
    if fits.estimator == "csd":
        return np.array(fits.misfit, float) > MOST_MISFIT
    return np.array(fits.resemblance or len(fits.value) * [None], float) < _LEAST_RESEMBLANCE


def doubts(prior: bool, misfit: bool) -> str:
    """Return what is to follow an estimate in a sentence, such as " (prior, misfit)"."""
    words = ["prior"] * prior + ["misfit"] * misfit
    return f" ({', '.join(words)})" if words else ""
