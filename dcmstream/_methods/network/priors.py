"""What the network model assumes before it sees a window."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Times are in seconds. `docs/accuracy.md` tells how the values were chosen."""

    # A channel's background.
    memory: float = 0.047  # of its autoregression
    burst: float = 0.08  # over which the variance of its noise changes
    spike: float = 0.033  # over which that variance can jump
    floor: float = 2.0  # times the usual variance, below which a change counts for little
    nonlinear: float = 0.07  # the share of its errors from which saturation is modelled

    # A link.
    max_delay: float = 0.04
    reach: float = 0.22  # of its kernel
    widening: float = 0.2  # the width of a kernel's basis function, over its lag
    time_constant: float = 0.005  # of a slow synapse
    sizes: tuple[float, ...] = (0.025, 0.1, 0.4)  # its power over that of the target's noise
    narrow: float = 0.1  # the probability that it passes one band only
    free: float = 0.1  # and that it has any other shape
    max_sources: int = 4  # of one target
    firmness: float = 3.0  # links that the prior counts for, beside those of the window

    # The electrodes.
    sensor_noise: float = 0.1  # the share of a channel's prediction error that no other sees
    mixed: float = 3.0  # standard errors of correlation, from which two channels are unmixed
    common: float = 1.5  # times the variance of chance, from which a shared signal is a source

    # What else can give a link a score.
    misfit: float = 0.016  # the share of an input's power that a like source can seem to add to
    leakage: float = 0.03  # the share of an input's copies that the model of mixing misses
    contact: float = 0.05  # the share of a shared contact's power that unmixing leaves
    lagged_mixing: float = 1.5  # nats that mixing can give a link, for each unit of its own χ²
    locking: float = 0.35  # the error of a forecast, below which a channel is a steady rhythm
    horizon: float = 0.25  # of that forecast
    coincidence: float = 0.001  # the probability that a score is one
