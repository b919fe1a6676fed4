"""The connectivity of several subjects."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from dcmstream._connectivity.comparison import Comparison, check_test, compared
from dcmstream._connectivity.table import LinkTable
from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.errors import InputError
from dcmstream._methods.connectivity.permutation import enough_permutations, p_values

_TESTED = 0.1  # the prevalence from which a link is compared


def _check_alike(first: LinkTable, other: LinkTable, number: int) -> None:
    same = {
        "channels": sorted(first.ch_names) == sorted(other.ch_names),
        "conditions": sorted(first.conditions) == sorted(other.conditions),
        "times": first.times.round(3).tolist() == other.times.round(3).tolist(),
        "frequencies": np.array_equal(first._frequencies.grid, other._frequencies.grid),
    }
    if differing := [name for name, alike in same.items() if not alike]:
        raise InputError(
            f"Subjects 0 and {number} differ in their {' and '.join(differing)}. Fit all with the "
            "same picks, conditions, tmin, tmax, fmin and fmax."
        )


class GroupConnectivity(LinkTable):
    """The mean of several subjects' results.

    Parameters
    ----------
    subjects
        A `Connectivity` for each, with the same channels, conditions, times and frequencies.

    Notes
    -----
    `influence` is the subjects' mean, and `lower` and `upper` are its 95% interval by Student's t.
    `prevalence` is the mean probability, which is the expected share of subjects that have the
    link. Above a half, it gets an arrow.
    """

    _marks = "link{} in most subjects"

    def __init__(self, subjects: Sequence[LinkTable]) -> None:
        subjects = list(subjects)
        if len(subjects) < 2 or not all(
            "probability" in getattr(s, "_variables", ()) for s in subjects
        ):
            raise InputError(
                "A group needs two or more results of dcmstream.connectivity, in a list."
            )
        first = subjects[0]
        influence: list[Floats] = []
        probability: list[Floats] = []
        for number, each in enumerate(subjects):
            _check_alike(first, each, number)
            rows = np.array([each.ch_names.index(name) for name in first.ch_names])
            conditions = [each.conditions.index(name) for name in first.conditions]
            for stack, name in ((influence, "influence"), (probability, "probability")):
                stack.append(each._variables[name][conditions][..., rows[:, None], rows])
        self._influence = np.array(influence)
        mean = self._influence.mean(axis=0)
        margin = stats.t.ppf(0.975, len(subjects) - 1) * stats.sem(self._influence)
        variables = {
            "influence": mean,
            "lower": np.maximum(mean - margin, 0),
            "upper": mean + margin,
            "prevalence": np.mean(probability, axis=0),
        }
        super().__init__(
            variables, first.ch_names, first.conditions, first.times, first._frequencies
        )

    def _marked(self) -> Bools:
        return np.asarray(self._variables["prevalence"] > 0.5)

    def compare(
        self,
        a: str,
        b: str,
        *,
        alpha: float = 0.05,
        n_permutations: int | None = None,
        seed: int = 0,
    ) -> Comparison:
        """Test two conditions against each other, by exchanging them within subjects.

        The arguments are those of `Connectivity.compare`, but `a` and `b` must be among
        `conditions`. Links with a mean prevalence of 0.1 or more in the two are tested.
        Influence is biased up a little in few trials, so equalise the conditions' counts first.
        """
        check_test(alpha, n_permutations)
        pair = [self._condition(a), self._condition(b)]
        n_subjects = len(self._influence)
        if 2.0 ** (1 - n_subjects) > alpha:
            raise InputError(
                f"{n_subjects} subjects cannot give a p-value under {alpha:g}. Add subjects, or "
                "compare the trials of each."
            )
        first, second = self._influence[:, pair].swapaxes(0, 1)
        roots = np.sqrt(first) - np.sqrt(second)
        tested = np.argwhere(self._variables["prevalence"][pair].mean(axis=0) >= _TESTED)
        count = n_permutations or enough_permutations(len(tested), alpha)
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], (count + 1, n_subjects))
        signs[0] = 1.0
        p_value = np.full(first.shape[1:], np.nan)
        for k, i, j in tested:
            p_value[k, :, i, j] = p_values((signs @ roots[:, k, :, i, j])[:, None])[0]
        difference = np.where(np.isfinite(p_value), np.mean(first - second, axis=0), np.nan)
        return compared(self, f"{a} - {b}", difference, p_value, alpha)
