"""Weigh every link of one window given the others, in time linear in the number of channels.

A cheap screen names a few candidates for each target. They enter its model one at a time, and each
is then weighed given the rest, and against the others that could take its place.
"""

import functools
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.work import Mapper
from dcmstream._methods.direct.likelihood import (
    Question,
    Shape,
    Target,
    log_bayes_factor,
    own_past,
    prepare,
    weigh,
)

_CANDIDATES, _PARENTS = 7, 4
_HOPELESS = -2.0  # nats from the screen
_ENTRY = 1.0  # nats
_RIVAL = -2.0  # log prior odds of another source, while a target's model is sought
_SAMPLES_A_WEIGHT = 4
_TARGETS_A_TASK = 13


class Conditional(NamedTuple):
    """Log Bayes factors (n, n), to row from column, and what the channels share with no lag."""

    alone: Floats  # given only the target's own past
    given: Floats  # and its other sources
    correlation: Floats  # of the channels' errors
    n_times: int


class Screened(NamedTuple):
    evidence: Conditional
    innovations: Floats  # of each channel
    orders: Sequence[int]  # of its own past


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
    lags = range(1, shape.n_delays + 2)
    chi = n_times * np.stack([errors[:, k:] @ innovations[:, :-k].T for k in lags], axis=-1) ** 2
    return log_bayes_factor(chi[..., 1:] + chi[..., :-1], 2, n_times)


def screened(data: Floats, sfreq: float) -> Screened:
    """`data` is (n, n_times)."""
    shape = Shape.at(sfreq)
    orders, errors = zip(*(own_past(shape, samples) for samples in data), strict=True)
    innovations = np.array(errors)
    rough, unit = screen(shape, innovations, innovations), _standardised(innovations)
    return Screened(Conditional(rough, rough, unit @ unit.T, unit.shape[1]), innovations, orders)


def _choose_parents(
    shape: Shape, target: Target
) -> Generator[list[Question], list[tuple[Floats, Floats]], _Inputs]:
    """Yields its questions, so that those of many targets can be answered together."""
    others, parents = list(range(len(target.rows) // shape.n_lags)), list[int]()
    ((alone, errors),) = yield [Question(target, [], others)]
    room = (len(errors) // _SAMPLES_A_WEIGHT - shape.orders[1]) // shape.n_lags
    given = alone.copy()
    while others and len(parents) < min(_PARENTS, max(room, 1)) and given[others].max() > _ENTRY:
        parents.append(others.pop(int(given[others].argmax())))
        ((given[others], errors),) = yield [Question(target, parents, others)]

    # Each parent is in the model, out of it, or exchanged for one of the others.
    others = [other for other in others if max(alone[other], given[other]) > 0]
    beside, answers = given[others], [(alone[[*parents, *others]], errors)]
    if len(parents) > 1:
        answers = yield [
            Question(target, [other for other in parents if other != parent], [parent, *others])
            for parent in parents
        ]
    for parent, (found, _) in zip(parents, answers, strict=False):
        with_it, without = (np.logaddexp.reduce([0, *(x + _RIVAL)]) for x in (beside, found[1:]))
        given[parent] = found[0] + min(with_it - without, 0.0)
        in_its_place = found[1:] - np.logaddexp(0.0, found[0] + _RIVAL)
        given[others] = np.logaddexp(given[others], np.minimum(in_its_place, -_RIVAL))
    return _Inputs(alone, given, errors)


def _fit_targets(sfreq: float, tasks: Sequence[tuple[Floats, int, Floats]]) -> list[_Inputs]:
    shape, (data, orders, sources) = Shape.at(sfreq), zip(*tasks, strict=True)
    searches = [_choose_parents(shape, t) for t in prepare(shape, np.array(data), orders, sources)]
    asked, fits = {search: next(search) for search in searches}, {}
    while asked:
        answers = iter(weigh(shape, [question for each in asked.values() for question in each]))
        for search, questions in list(asked.items()):
            try:
                asked[search] = search.send([next(answers) for _ in questions])
            except StopIteration as done:
                fits[search] = done.value
                del asked[search]
    return [fits[search] for search in searches]


def candidates(promise: Floats, allowed: Bools) -> list[Ints]:
    """Return each target's most promising sources."""
    allowed = allowed & (promise > _HOPELESS)
    order = np.argsort(-np.where(allowed, promise, -np.inf), axis=1, kind="stable")
    return [best[row[best]] for best, row in zip(order[:, :_CANDIDATES], allowed, strict=True)]


def condition(
    data: Floats,
    sfreq: float,
    rough: Screened,
    chosen: dict[int, Ints],
    mapper: Mapper,
) -> Conditional:
    """A source that was not `chosen` is only screened again, and is given no evidence in favour."""
    tasks = [(data[i], rough.orders[i], data[sources]) for i, sources in chosen.items()]
    batches = [tasks[k : k + _TARGETS_A_TASK] for k in range(0, len(tasks), _TARGETS_A_TASK)]
    fits = [fit for part in mapper(functools.partial(_fit_targets, sfreq), batches) for fit in part]
    errors, alone = rough.innovations.copy(), rough.evidence.alone.copy()
    errors[list(chosen)] = [fit.errors for fit in fits]
    given = np.minimum(screen(Shape.at(sfreq), errors, rough.innovations), 0.0)
    for (i, sources), fit in zip(chosen.items(), fits, strict=True):
        alone[i, sources], given[i, sources] = fit.alone, fit.given
    unit = _standardised(errors)
    return Conditional(alone, given, unit @ unit.T, errors.shape[1])
