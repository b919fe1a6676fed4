"""The four hypotheses about a pair, and the record in which kernels report on them."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.jit import kernel

# A hypothesis is a bit mask of links. Link 0 is a to b, and link 1 is b to a.
NONE, A_TO_B, B_TO_A, BOTH = range(4)

# What else may make two channels coherent, with no delay and no influence of one on the other.
UNMIXED, LEAKAGE, COMMON_SOURCE = range(3)
ZERO_LAG = ("nothing", "leakage", "common_source")

NEGLIGIBLE = 6.0  # nats behind the best fit, beyond which another is not worth further sweeps

# Columns of `Comparison.details`. Those of a link are followed by the same for link 1.
# STRENGTH is the root of the share of the receiver's spectrum that the link carries, from 0 to 1.
COUPLING, COUPLING_SD, DELAY, STRENGTH = 0, 2, 4, 6
MISFIT, CONVERGED, EXPLANATION = 8, 9, 10
N_DETAILS = 11


class Comparison(NamedTuple):
    log_evidence: Floats  # (4,); -inf for a fit that failed
    details: Floats  # of each hypothesis's best fit: (4, N_DETAILS)
    theta: Floats  # of the same fits: (4, n_parameters)


@kernel
def empty_comparison(n_parameters: int) -> Comparison:
    log_evidence = np.zeros(4)
    for hypothesis in range(4):
        log_evidence[hypothesis] = -np.inf
    return Comparison(log_evidence, np.zeros((4, N_DETAILS)), np.zeros((4, n_parameters)))
