"""What a group's fits have in common, and how sessions and covariates change them."""

import fnmatch
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest
from dcmstream._inference import families
from dcmstream._inference.peb import peb
from dcmstream._inference.reduction import Gaussian
from dcmstream._methods.erp.network import connections
from dcmstream._methods.erp.priors import CONNECTIONS, Parameter, tidy
from dcmstream._methods.erp.settings import Erp, ErpConnections
from dcmstream._models import find_column

MEAN = "mean"
_SPREAD = 4.0  # prior variance of the log precision between subjects: wide, so that data set it
_MAX_FAMILIES = 10


class GroupModel(Struct, kw_only=True):
    families: list[str]  # that the effect acts on
    log_bayes_factor: float  # against its acting on none
    probability: float


class GroupParameter(Struct, kw_only=True):
    name: str
    mean: float  # the effect on its logarithm, averaged over the models
    sd: float
    probability: float  # that there is an effect


class GroupEffect(Struct, kw_only=True):
    name: str  # "mean", a session (against the first) or a covariate
    families: dict[str, float]  # the probability that it acts on each
    models: list[GroupModel]  # the likeliest first
    parameters: list[GroupParameter]


def find_families(
    settings: Erp, network: ErpConnections, parameters: Sequence[Parameter]
) -> dict[str, list[int]]:
    """By default: each kind of connection with its gains, and all that lies within regions."""
    names = [p.name for p in parameters]
    found = dict[str, list[int]]()
    for family, patterns in settings.group.families.items():
        for pattern in map(tidy, patterns):
            if not (chosen := [k for k, n in enumerate(names) if fnmatch.fnmatchcase(n, pattern)]):
                raise InputError(
                    f"In the family {family!r}, no estimated parameter matches {pattern!r}. "
                    f"{suggest(pattern, names)}"
                )
            found[family] = sorted({*found.get(family, ()), *chosen})
    if len(found) > _MAX_FAMILIES:
        raise InputError(f"There are {len(found)} families. Give at most {_MAX_FAMILIES}.")
    if found:
        return found
    links = connections(network)
    own = find_column(settings.model).kinds.keys() - {"input"}
    for kind in CONNECTIONS:
        found[kind] = [
            k
            for k, p in enumerate(parameters)
            if p.kind == kind or (p.kind == "gain" and (kind, p.source, p.target) in links)
        ]
    within = own - set(CONNECTIONS) | {"gain"}
    found["intrinsic"] = [k for k, p in enumerate(parameters) if p.kind in within and not p.source]
    return {family: members for family, members in found.items() if members}


def _effect(
    name: str,
    units: Gaussian,
    variance: Floats,
    design: Floats,
    column: int,
    parameters: Sequence[Parameter],
    members: dict[str, list[int]],
) -> GroupEffect:
    """Test one column of a design. `units` are the subjects' posteriors, along a first axis."""
    used = sorted(set().union(*members.values()))
    precisions = np.asarray(np.linalg.inv(units.covariance[:, used][:, :, used]), float)
    found = peb(units.mean[:, used], precisions, np.diag(variance[used]), design, _SPREAD)
    rows = slice(column, None, design.shape[1])
    scale = len(design) / np.sum(design[:, column] ** 2)
    result = families.average(
        Gaussian(found.mean[:, column], found.covariance[rows, rows]),
        Gaussian(np.zeros(len(used)), np.diag(scale * variance[used])),
        [[used.index(k) for k in family] for family in members.values()],
    )
    return GroupEffect(
        name=name,
        families=dict(zip(members, (result.chances @ result.present).tolist(), strict=True)),
        models=[
            GroupModel(
                families=[f for f, on in zip(members, result.present[m], strict=True) if on],
                log_bayes_factor=float(result.log_bayes_factor[m]),
                probability=float(result.chances[m]),
            )
            for m in np.argsort(-result.log_bayes_factor)
        ],
        parameters=[
            GroupParameter(name=parameters[k].name, mean=mean, sd=sd, probability=probability)
            for k, (mean, sd, probability) in zip(
                used, np.transpose(result[3:]).tolist(), strict=True
            )
        ],
    )


def group_effects(
    posteriors: Gaussian,
    parameters: Sequence[Parameter],
    members: dict[str, list[int]],
    sessions: Sequence[str],
    covariates: dict[str, list[float]],
) -> Iterator[GroupEffect]:
    """`posteriors` has two first axes: subjects and sessions.

    A subject is one unit however many sessions it has: their mean, or the difference of two.
    The group's mean is tested only for the gains, since other priors sit on the grand mean.
    """
    means = posteriors.mean - [p.mean for p in parameters]
    variance = np.array([p.variance for p in parameters])
    n, n_sessions, _ = means.shape
    design = np.column_stack([np.ones(n), *(np.array(x) - np.mean(x) for x in covariates.values())])

    def combined(weights: Floats) -> tuple[Gaussian, Floats]:
        covariances = np.tensordot(weights**2, posteriors.covariance, (0, 1))
        return Gaussian(weights @ means, covariances), variance * np.sum(weights**2)

    pooled = combined(np.full(n_sessions, 1 / n_sessions))
    each = np.eye(n_sessions)
    gains = {
        f: [k for k in chosen if parameters[k].kind == "gain"] for f, chosen in members.items()
    }
    if gains := {family: chosen for family, chosen in gains.items() if chosen}:
        yield _effect(MEAN, *pooled, design, 0, parameters, gains)
    for k, session in enumerate(sessions[1:], 1):
        yield _effect(session, *combined(each[k] - each[0]), design, 0, parameters, members)
    for k, covariate in enumerate(covariates, 1):
        yield _effect(covariate, *pooled, design, k, parameters, members)
