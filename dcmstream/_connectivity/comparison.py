"""The difference between two conditions."""

from numbers import Integral, Real

import numpy as np

from dcmstream._connectivity.table import LinkTable
from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.errors import InputError
from dcmstream._methods.connectivity.permutation import discoveries


class Comparison(LinkTable):
    """The links whose influence differs between two conditions, as `compare` returns them.

    Attributes
    ----------
    difference
        The influence in the first condition less that in the second.
    p_value
        At each frequency, corrected for the link's other frequencies.
    q_value
        The false discovery rate at which the link is found, among all tested links and times.
    significant
        The frequencies at which a link with a `q_value` of at most `alpha` differs.

    Notes
    -----
    These are variables of `to_xarray` and `get_data`. The first three are NaN for a link that was
    not tested, as the conditions together gave no evidence for it.
    """

    _size = "difference"
    _marks = "differing link{}"

    def _marked(self) -> Bools:
        return np.asarray(self._variables["significant"].any(axis=2))


def check_test(alpha: float, n_permutations: int | None) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha is a rate of false discoveries, got {alpha!r}. Give 0 to 1.")
    if n_permutations is not None and not (
        isinstance(n_permutations, Integral) and (n_permutations + 1) * alpha >= 1
    ):
        raise InputError(
            f"n_permutations={n_permutations!r} cannot reach alpha={alpha:g}. Give a whole number "
            f"of at least {1 / alpha:.0f}, or leave it out."
        )


def compared(
    of: LinkTable, name: str, difference: Floats, p_value: Floats, alpha: float
) -> Comparison:
    """The arrays are (n_times, n_outputs, n, n)."""
    q_value, significant = discoveries(p_value, alpha)
    variables = {"difference": difference, "p_value": p_value, "q_value": q_value}
    stacked = {key: each[None] for key, each in (variables | {"significant": significant}).items()}
    return Comparison(stacked, of.ch_names, [name], of.times, of._frequencies)
