"""The four hypotheses about a pair, and the record in which kernels report on them."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.jit import kernel

NONE, A_TO_B, B_TO_A, BOTH = range(4)
FORWARD, BACKWARD = range(2)  # the links: a to b, and b to a
# At [hypothesis, link]: whether it has that link, and what it becomes when given that link.
HAS_LINK = np.array([[False, False], [True, False], [False, True], [True, True]])
WITH_LINK = np.array([[A_TO_B, B_TO_A], [A_TO_B, BOTH], [BOTH, B_TO_A], [BOTH, BOTH]])

# What else may make two channels coherent, with no delay and no influence of one on the other.
UNMIXED, LEAKAGE, COMMON_SOURCE = range(3)
ZERO_LAG = ("nothing", "leakage", "common_source")

NEGLIGIBLE = 6.0  # nats behind the best fit, beyond which another is not worth further sweeps

# Columns of `PairComparison.details`. Those of a link are followed by the same for link 1.
# STRENGTH is the root of the share of the receiver's input that a waveform's link carries.
COUPLING = 0
COUPLING_SD = 2
DELAY = 4
STRENGTH = 6
MISFIT = 8
CONVERGED = 9
EXPLANATION = 10
N_DETAILS = 11


class PairComparison(NamedTuple):
    log_evidence: Floats  # (4,); -inf for a fit that failed
    details: Floats  # of each hypothesis's best fit: (4, N_DETAILS)
    theta: Floats  # of the same fits: (4, n_parameters)
    routes: Ints  # that their links take, where there is a choice: (4, 2)


def empty_comparison(n_parameters: int, stack: tuple[int, ...] = ()) -> PairComparison:
    """Return a record with no fits yet. `stack` is the shape of leading axes, for many pairs."""
    return PairComparison(
        np.full((*stack, 4), -np.inf),
        np.zeros((*stack, 4, N_DETAILS)),
        np.zeros((*stack, 4, n_parameters)),
        np.zeros((*stack, 4, 2), np.int64),
    )


@kernel
def one_pair(stacked: PairComparison, row: int) -> PairComparison:
    """Return a view of one pair in a stack."""
    evidence, details, theta, routes = stacked
    return PairComparison(evidence[row], details[row], theta[row], routes[row])
