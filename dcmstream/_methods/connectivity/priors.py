"""What is assumed when trials are pooled, beside the priors of the network model."""

import dataclasses
from dataclasses import dataclass
from typing import Self

from dcmstream._methods.network.priors import Priors

_NETWORK = Priors(leakage=0.06)  # more than in a window, whose fit takes out the inputs' copies


@dataclass(frozen=True, kw_only=True)
class PooledPriors:
    network: Priors = _NETWORK
    reversal: float = 1.5  # times its evidence in reversed time, which mixing can give a link

    # A kernel, given that its link exists.
    size: float = 0.05  # its power over that of the target's noise, before it is learnt
    smoothness: float = 3.0  # basis functions, over which its prior variance changes
    onset: float = 0.33  # the share of its peak at which it has begun

    # Longer and finer kernels, where there are the samples to fit them.
    reach: float = 0.4  # s
    widening: float = 0.08
    plenty: int = 40  # samples for each possible link, among at least a dozen channels

    def suited_to(self, n: int, n_samples: int, seconds: float) -> Self:
        """`seconds` is the length of one trial's span."""
        if n_samples < self.plenty * max(n, 12) ** 2 or seconds < 2 * self.reach:
            return self
        network = dataclasses.replace(self.network, reach=self.reach, widening=self.widening)
        return dataclasses.replace(self, network=network)
