"""What the network model assumes before it sees a window."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Times are in seconds. The values were chosen on seeds 0 to 2 of `benchmarks/networks.py`."""

    # A channel's background.
    memory: float = 0.047  # of its autoregression
    burst: float = 0.08  # over which the variance of its noise changes
    spike: float = 0.016  # over which that variance can jump
    floor: float = 0.5  # the part of the usual variance that never goes away

    # A link.
    max_delay: float = 0.04
    reach: float = 0.22  # of its kernel
    time_constant: float = 0.008  # of a slow synapse
    sizes: tuple[float, ...] = (0.02, 0.1, 0.6)  # its power over that of the target's noise
    narrow: float = 0.15  # the probability that it passes one band only
    free: float = 0.15  # and that it has any other shape
    max_sources: int = 4  # of one target

    # The electrodes.
    sensor_noise: float = 0.1  # the share of a channel's prediction error that no other sees
    mixed: float = 3.0  # standard errors of correlation, from which two channels are unmixed

    common: float = 1.5  # times the variance of chance, from which a shared signal is a source

    # What a link's score can owe to other causes.
    misfit: float = 0.005  # the share of an input's power that a like source can seem to add to
    residue: float = 0.1  # how alike two sources are taken to be, at least
    contact: float = 0.1  # the share of a shared contact's power that unmixing leaves
    lagged_mixing: float = 3.0  # nats that mixing can give a link, for each unit of its χ²
    horizon: float = 0.25  # over which a rhythm keeps time
    locking: float = 0.02  # the error of that forecast at which a score's variance doubles
    coincidence: float = 0.0015  # the probability that a score is one
    firmness: float = 2.0  # links that the prior odds count for, beside those of the window

    raw: int = 1
    colour: float = 3.0
    iters: int = 3
    copies: int = 1
    budget: float = 3.0
    entry: float = 1.0
