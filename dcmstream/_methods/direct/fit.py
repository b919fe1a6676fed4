"""Weigh every link of one window given the others, in time linear in the number of channels.

A cheap screen names a few candidates for each target. They enter its model one at a time, and each
is then weighed given the rest, and against the others that could take its place.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.work import Mapper
from dcmstream._methods.direct.likelihood import Shape, Target, log_bayes_factor, own_past

_CANDIDATES, _PARENTS = 7, 4
_HOPELESS = -2.0  # nats from the screen
_ENTRY = 1.0  # nats
_RIVAL = -2.0  # log prior odds of another source, while a target's model is sought
_SAMPLES_A_WEIGHT = 4
_TARGETS_A_TASK = 8


class Conditional(NamedTuple):
    """Log Bayes factors (n, n), to row from column, and what the channels share with no lag."""

    alone: Floats  # given only the target's own past
    given: Floats  # and its other sources
    correlation: Floats  # of the channels' errors
    n_times: int


class _Inputs(NamedTuple):
    alone: Floats  # for each candidate
    given: Floats
    errors: Floats


def _standardised(rows: Floats) -> Floats:
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300))


def screen(shape: Shape, errors: Floats, innovations: Floats) -> Floats:
    """Return rough log Bayes factors for all links, from two sets of whitened signals."""
    errors, innovations, n_times = (
        _standardised(errors),
        _standardised(innovations),
        errors.shape[1],
    )
    lags = range(1, len(shape.pairs) + 2)
    chi = n_times * np.stack([errors[:, k:] @ innovations[:, :-k].T for k in lags], axis=-1) ** 2
    return log_bayes_factor(chi[..., 1:] + chi[..., :-1], 2, n_times)


def screened(data: Floats, sfreq: float) -> tuple[Conditional, Floats]:
    """Return the screen's evidence for `data` (n, n_times), and each channel's innovations."""
    shape = Shape.at(sfreq)
    innovations = np.array([own_past(shape, lagged)[1] for lagged in shape.lagged(data)])
    rough, unit = screen(shape, innovations, innovations), _standardised(innovations)
    return Conditional(rough, rough, unit @ unit.T, innovations.shape[1]), innovations


def _fit_target(shape: Shape, samples: Floats, sources: Floats) -> _Inputs:
    target, others, parents = (
        Target(shape, samples, sources),
        list(range(len(sources))),
        list[int](),
    )
    alone, errors = target.weigh([], others)
    room = (len(errors) // _SAMPLES_A_WEIGHT - shape.orders[1]) // shape.n_lags
    given = alone.copy()
    while others and len(parents) < min(_PARENTS, max(room, 1)) and given[others].max() > _ENTRY:
        parents.append(others.pop(int(given[others].argmax())))
        given[others], errors = target.weigh(parents, others)

    # Each parent is in the model, out of it, or exchanged for one of the others.
    others = [other for other in others if max(alone[other], given[other]) > 0]
    beside = given[others]
    for parent in parents:
        kept = [other for other in parents if other != parent]
        found = target.weigh(kept, [parent, *others])[0] if kept else alone[[parent, *others]]
        with_it, without = (np.logaddexp.reduce([0, *(x + _RIVAL)]) for x in (beside, found[1:]))
        given[parent] = found[0] + min(with_it - without, 0.0)
        in_its_place = found[1:] - np.logaddexp(0.0, found[0] + _RIVAL)
        given[others] = np.logaddexp(given[others], np.minimum(in_its_place, -_RIVAL))
    return _Inputs(alone, given, errors)


def _fit_targets(sfreq: float, tasks: Sequence[tuple[Floats, Floats]]) -> list[_Inputs]:
    shape = Shape.at(sfreq)
    return [_fit_target(shape, *task) for task in tasks]


def candidates(promise: Floats, allowed: Bools) -> list[Ints]:
    """Return each target's most promising sources."""
    allowed = allowed & (promise > _HOPELESS)
    order = np.argsort(-np.where(allowed, promise, -np.inf), axis=1, kind="stable")
    return [best[row[best]] for best, row in zip(order[:, :_CANDIDATES], allowed, strict=True)]


def condition(
    data: Floats,
    sfreq: float,
    rough: tuple[Conditional, Floats],
    chosen: list[Ints],
    mapper: Mapper,
) -> Conditional:
    """A source that was not `chosen` is only screened again, and is given no evidence in favour."""
    tasks = [(samples, data[sources]) for samples, sources in zip(data, chosen, strict=True)]
    batches = [tasks[k : k + _TARGETS_A_TASK] for k in range(0, len(tasks), _TARGETS_A_TASK)]
    fits = [fit for part in mapper(functools.partial(_fit_targets, sfreq), batches) for fit in part]
    errors, alone = np.array([fit.errors for fit in fits]), rough[0].alone.copy()
    given = np.minimum(screen(Shape.at(sfreq), errors, rough[1]), 0.0)
    for i, (sources, fit) in enumerate(zip(chosen, fits, strict=True)):
        alone[i, sources], given[i, sources] = fit.alone, fit.given
    unit = _standardised(errors)
    return Conditional(alone, given, unit @ unit.T, errors.shape[1])
