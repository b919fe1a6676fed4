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
COUPLING, COUPLING_SD, DELAY, STRENGTH = 0, 2, 4, 6
MISFIT, CONVERGED, EXPLANATION = 8, 9, 10
N_DETAILS = 11


class PairComparison(NamedTuple):
    log_evidence: Floats  # (4,); -inf for a fit that failed
    details: Floats  # of each hypothesis's best fit: (4, N_DETAILS)
    theta: Floats  # of the same fits: (4, n_parameters)
    routes: Ints  # that their links take, where there is a choice: (4, 2)


@kernel
def empty_comparison(n_parameters: int) -> PairComparison:
    log_evidence = np.zeros(4)
    for hypothesis in range(4):
        log_evidence[hypothesis] = -np.inf
    details, theta = np.zeros((4, N_DETAILS)), np.zeros((4, n_parameters))
    return PairComparison(log_evidence, details, theta, np.zeros((4, 2), np.int64))


def empty_comparisons(n_pairs: int, n_parameters: int) -> PairComparison:
    """Return a record whose arrays have a row for each pair."""
    evidence, details = np.zeros((n_pairs, 4)), np.zeros((n_pairs, 4, N_DETAILS))
    theta, routes = np.zeros((n_pairs, 4, n_parameters)), np.zeros((n_pairs, 4, 2), np.int64)
    return PairComparison(evidence, details, theta, routes)
