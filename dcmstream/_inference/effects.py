"""Which families of parameters a fit needs, and which of them an effect in a group acts on."""

import fnmatch
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from dcmstream._core.arrays import Floats
from dcmstream._core.connections import tidy
from dcmstream._core.errors import InputError, suggest
from dcmstream._inference import families
from dcmstream._inference.peb import Effects, peb
from dcmstream._inference.reduction import Gaussian

MEAN = "mean"
_SPREAD = 4.0  # prior variance of the log precision between subjects: wide, so that data set it
_MAX_FAMILIES = 10


class ReducedModel(Struct, kw_only=True):
    families: list[str]  # that it has
    log_bayes_factor: float  # against having none
    probability: float


class AveragedParameter(Struct, kw_only=True):
    name: str
    mean: float  # of θ, or of an effect on θ, averaged over the models
    sd: float
    probability: float  # that it is there at all


class Effect(Struct, kw_only=True):
    """Every combination of some families of parameters, compared and averaged.

    Attributes
    ----------
    name : str
        The effect in a group, or the network of one fit.
    families : dict
        The probability of each family.
    models : list
        Each combination's `families`, `log_bayes_factor` over none, and `probability`; best first.
    parameters : list
        Each one's `name`, the `mean` and `sd` of its θ's distance from the prior mean, and the
        `probability` that this is not zero.
    """

    name: str
    families: dict[str, float]
    models: list[ReducedModel]
    parameters: list[AveragedParameter]


def match_families(
    patterns: Mapping[str, Sequence[str]], names: Sequence[str]
) -> dict[str, list[int]]:
    """Return the parameters that each family's patterns, such as "forward *", stand for."""
    found = dict[str, list[int]]()
    for family, texts in patterns.items():
        for pattern in map(tidy, [texts] if isinstance(texts, str) else texts):
            if not (chosen := [k for k, n in enumerate(names) if fnmatch.fnmatchcase(n, pattern)]):
                raise InputError(
                    f"In the family {family!r}, no estimated parameter matches {pattern!r}. "
                    f"{suggest(pattern, names)}"
                )
            found[family] = sorted({*found.get(family, ()), *chosen})
    if not 0 < len(found) <= _MAX_FAMILIES:
        raise InputError(f"There are {len(found)} families. Give 1 to {_MAX_FAMILIES}.")
    return found


def _used(members: Mapping[str, list[int]]) -> list[int]:
    return sorted(set().union(*members.values()))


def marginal(whole: Gaussian, members: Mapping[str, list[int]]) -> Gaussian:
    """Keep the parameters that are in a family. Any axes before theirs stay."""
    used = _used(members)
    return Gaussian(whole.mean[..., used], whole.covariance[..., used, :][..., used])


def compare_families(
    name: str,
    posterior: Gaussian,
    variance: Floats,
    names: Sequence[str],
    members: Mapping[str, list[int]],
) -> Effect:
    """`posterior` is the families' `marginal`, measured from the prior mean."""
    used = _used(members)
    result = families.average(
        posterior,
        Gaussian(np.zeros(len(used)), np.diag(variance[used])),
        [[used.index(k) for k in family] for family in members.values()],
    )
    return Effect(
        name=name,
        families=dict(zip(members, (result.chances @ result.present).tolist(), strict=True)),
        models=[
            ReducedModel(
                families=[f for f, on in zip(members, result.present[m], strict=True) if on],
                log_bayes_factor=float(result.log_bayes_factor[m]),
                probability=float(result.chances[m]),
            )
            for m in np.argsort(-result.log_bayes_factor)
        ],
        parameters=[
            AveragedParameter(name=names[k], mean=mean, sd=sd, probability=probability)
            for k, (mean, sd, probability) in zip(
                used, np.transpose(result[3:]).tolist(), strict=True
            )
        ],
    )


def _pool(
    units: Gaussian,
    variance: Floats,
    design: Floats,
    members: Mapping[str, list[int]],
    offsets: Floats | float = 0.0,
) -> Effects:
    means, covariances = marginal(units, members)
    precisions = np.asarray(np.linalg.inv(covariances), float)
    return peb(means, precisions, np.diag(variance[_used(members)]), design, _SPREAD, offsets)


def own_precisions(
    units: Gaussian, variance: Floats, design: Floats, members: Mapping[str, list[int]]
) -> Floats:
    """Return each used parameter's log precision between subjects, from its family alone."""
    found = np.zeros(len(variance))
    for name, family in members.items():
        found[family] = _pool(units, variance, design, {name: family}).log_precision
    return found[_used(members)]


def group_effect(
    name: str,
    units: Gaussian,
    variance: Floats,
    design: Floats,
    column: int,
    names: Sequence[str],
    members: Mapping[str, list[int]],
    offsets: Floats | float = 0.0,
) -> Effect:
    """Test one column of a design. `units` are the subjects' posteriors, along a first axis."""
    found = _pool(units, variance, design, members, offsets)
    rows = slice(column, None, design.shape[1])
    scale = len(design) / np.sum(design[:, column] ** 2)
    posterior = Gaussian(found.mean[:, column], found.covariance[rows, rows])
    return compare_families(name, posterior, scale * variance, names, members)
