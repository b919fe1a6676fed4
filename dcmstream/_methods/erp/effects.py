"""What a group's fits have in common, and how sessions and covariates change them."""

from collections.abc import Iterator, Sequence

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._inference.effects import MEAN, Effect, group_effect, match_families
from dcmstream._inference.reduction import Gaussian
from dcmstream._methods.erp.network import connections
from dcmstream._methods.erp.priors import CONNECTIONS, Parameter
from dcmstream._methods.erp.settings import Erp, ErpConnections
from dcmstream._models import find_column


def find_families(
    settings: Erp, network: ErpConnections, parameters: Sequence[Parameter]
) -> dict[str, list[int]]:
    """By default: each kind of connection with its gains, and all that lies within regions."""
    if settings.group.families:
        return match_families(settings.group.families, [p.name for p in parameters])
    found = dict[str, list[int]]()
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


def group_effects(
    posteriors: Gaussian,
    parameters: Sequence[Parameter],
    members: dict[str, list[int]],
    sessions: Sequence[str],
    covariates: dict[str, list[float]],
) -> Iterator[Effect]:
    """`posteriors` has two first axes: subjects and sessions.

    A subject is one unit however many sessions it has: their mean, or the difference of two.
    The group's mean is tested only for the gains, since other priors sit on the grand mean.
    """
    means = posteriors.mean - [p.mean for p in parameters]
    variance = np.array([p.variance for p in parameters])
    names = [p.name for p in parameters]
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
        yield group_effect(MEAN, *pooled, design, 0, names, gains)
    for k, session in enumerate(sessions[1:], 1):
        yield group_effect(session, *combined(each[k] - each[0]), design, 0, names, members)
    for k, covariate in enumerate(covariates, 1):
        yield group_effect(covariate, *pooled, design, k, names, members)
