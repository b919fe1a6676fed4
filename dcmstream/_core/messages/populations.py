"""Each channel's synaptic parameters, as a window's message carries them."""

from typing import Literal

from msgspec import Struct

from dcmstream._core.messages.base import Rows, Values


class Populations(Struct, kw_only=True):
    """One entry for each channel. Those from `resemblance` on need the learnt estimator."""

    parameters: list[str]
    value: Rows
    log_sd: Rows
    misfit: Values
    converged: list[bool | None]
    surprise: Values | None = None
    estimator: Literal["laplace", "learnt"] = "laplace"
    shrinkage: Rows | None = None  # share of each prior variance that the data removed
    resemblance: Values | None = None  # of a signal simulated from the fit, from 0 to 1
    balance: Values | None = None  # ln(excitatory / inhibitory potential) at equilibrium
    balance_sd: Values | None = None
    growth: Values | None = None  # of a small disturbance, per second; above 0 is unstable
    growth_sd: Values | None = None
    unstable: Values | None = None  # the probability that `growth` is above 0
    regime: list[str | None] | None = None
    regime_probability: Values | None = None
