"""The evidence that one channel's past predicts another, beyond what is already in the model.

    x_i[t] = Σ_k a_k x_i[t - k] + Σ_j Σ_k b_jk x_j[t - k] + σ[t] e[t]

A link's kernel b_j lies in one of many subspaces: two neighbouring lags at any delay, entering the
target's dynamics or added to its signal, or else all lags at once. With g the score of b_j at zero
and V its variance, a subspace B of r dimensions has

    χ² = g' B (B' V B)^-1 B' g        ln BF = χ² κ / (2 + 2κ) - r ln(1 + κ) / 2

for a Zellner prior of size κ, and the link's Bayes factor is the mean over subspaces and sizes.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import blas, lapack

from dcmstream._core.arrays import Floats
from dcmstream._methods.direct import robustness

_REACH, _LATEST = 0.055, 0.035  # s: of a kernel, and of its start
_MEMORY = (0.047, 0.094)  # s of a channel's own past: as a rule, and if the longer predicts better
_SIZES = np.array([0.05, 0.3])  # a link's power over the noise's, a priori
_FREE_SHARE = 0.2  # prior probability that a kernel needs all its lags
_RIDGE = 1e-9


class Shape(NamedTuple):
    """The model's sizes in samples, at one rate."""

    sfreq: float
    n_lags: int
    orders: tuple[int, int]
    n_delays: int  # at which a brief kernel may start

    @classmethod
    @functools.lru_cache(maxsize=8)
    def at(cls, sfreq: float) -> "Shape":
        n_lags, (short, long) = max(round(_REACH * sfreq), 4), np.multiply(_MEMORY, sfreq)
        n_delays = max(round(_LATEST * sfreq), 2)
        return cls(sfreq, n_lags, (max(round(short), 6), max(round(long), 10)), n_delays)

    def rows(self, samples: Floats, order: int) -> Floats:
        """Return the present, a constant, and `order` samples of the past."""
        lagged = self.lagged(samples)
        return np.concatenate([lagged[:1], np.ones((1, lagged.shape[1])), lagged[1 : order + 1]])

    def lagged(self, samples: Floats) -> Floats:
        """Return (..., 1 + longest order, n_times): each row is one sample further back."""
        return sliding_window_view(samples, self.orders[1] + 1, axis=-1)[..., ::-1].swapaxes(-1, -2)


def solve(gram: Floats, products: Floats) -> Floats:
    """Return least-squares weights, for any number of regressions along the leading axes."""
    loaded = gram * (1 + _RIDGE * np.eye(gram.shape[-1]))
    return np.asarray(np.linalg.solve(loaded, products), float)


def _regress(gram: Floats, products: Floats) -> Floats:
    """Solve for many right-hand sides by products, which BLAS does faster than it solves."""
    factor, failed = lapack.dpotrf(gram, lower=True)
    if failed:
        return np.asarray(np.linalg.solve(gram, products), float)
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return np.asarray(root.T @ (root @ products))


def _less(rows: Floats, weights: Floats, others: Floats) -> Floats:
    """Return rows - weights' others, in the memory of `rows`."""
    return np.asarray(blas.dgemm(-1.0, others.T, weights, 1.0, rows.T, overwrite_c=True).T)


def own_past(shape: Shape, samples: Floats) -> tuple[int, Floats]:
    """Return the order with the better AIC for a channel's own past, and the errors it leaves."""
    rows = shape.rows(samples, shape.orders[1])
    gram, fits, n_times = rows @ rows.T, [], rows.shape[1]
    for order in shape.orders:
        used = slice(1, order + 2)
        errors = rows[0] - solve(gram[used, used], gram[used, :1])[:, 0] @ rows[used]
        fits.append((n_times * np.log(errors @ errors + 1e-300) + 2 * order, order, errors))
    return min(fits, key=lambda fit: fit[0])[1:]


def log_bayes_factor(chi: Floats, rank: int, n_times: int) -> Floats:
    """Average over the subspaces along the last axis of `chi`, and over the sizes of a link."""
    kappa, chi = _SIZES * n_times / rank, np.ascontiguousarray(np.moveaxis(chi, -1, 0))
    logs = np.concatenate([0.5 * k / (1 + k) * chi - 0.5 * rank * np.log1p(k) for k in kappa])
    top = logs.max(axis=0)
    return np.asarray(top + np.log(np.exp(logs - top).mean(axis=0)))


class Target(NamedTuple):
    """One channel and the few sources that might drive it, weighted, and less its own past."""

    rows: Floats  # the present, then each source's lags: (1 + n_sources n_lags, n_times)
    gram: Floats  # of those rows
    own: Floats  # the weights that the own past took of each row: (order, len(rows))
    loading: Floats  # what is added to each row's square, so that a copy has a solution


class Question(NamedTuple):
    """What does each `tested` source add to those `given`?"""

    target: Target
    given: list[int]
    tested: list[int]


def prepare(
    shape: Shape, data: Floats, orders: Sequence[int], sources: Sequence[Floats]
) -> list[Target]:
    """`data` is (n_targets, n_times), and each of `sources` (n_sources, n_times)."""
    weights = robustness.humbling(data, shape.orders[1] + 1)
    owns = [shape.rows(samples, order) for samples, order in zip(data, orders, strict=True)]
    errors = []
    for own, weight in zip(owns, weights, strict=True):
        rows = own * weight
        gram = rows[1:] @ rows.T
        errors.append(rows[0] - solve(gram[:, 1:], gram[:, :1])[:, 0] @ rows[1:])
    weights *= robustness.steadying(np.array(errors), shape.sfreq)
    targets = []
    for own, weight, samples in zip(owns, weights, sources, strict=True):
        rows, past = np.empty((1 + len(samples) * shape.n_lags, len(weight))), own[1:] * weight
        rows[0], lags = own[0] * weight, shape.lagged(samples)[:, 1 : shape.n_lags + 1]
        np.multiply(lags, weight, out=rows[1:].reshape(lags.shape))
        gram, loading = past @ past.T, _RIDGE * np.vecdot(rows, rows)
        taken = _regress(gram * (1 + _RIDGE * np.eye(len(gram))), past @ rows.T)
        rows = _less(rows, taken, past)
        targets.append(Target(rows, rows @ rows.T, taken[1:], loading))
    return targets


def _leave(shape: Shape, question: Question) -> tuple[Floats, Floats]:
    """Return what the given sources leave of the present and the tested lags, and the whitener."""
    (rows, gram, own, loading), lags = question.target, np.arange(shape.n_lags)
    given, tested = (
        (1 + shape.n_lags * np.array(x, int)[:, None] + lags).ravel() for x in question[1:]
    )
    kept = np.concatenate([[0], tested])
    rest, past, products = rows[kept], own[:, 0], gram[given]
    if len(given):
        weights = _regress(products[:, given] + np.diag(loading[given]), products[:, kept])
        rest = _less(rest, weights, rows[given])
        past = past - own[:, given] @ weights[:, 0]
    whitener, order = np.zeros(shape.n_lags + 1), min(len(past), shape.n_lags - 1)
    whitener[0], whitener[1 : order + 1] = 1.0, -past[:order]
    return rest, whitener[np.maximum(lags[:, None] - lags, -1)]


def _brief(scores: Floats, variances: Floats, n_delays: int) -> tuple[Floats, Floats]:
    """Fit each two neighbouring lags. Return χ² (n, n_delays), and the kernel that has the most."""
    k, rows = np.arange(n_delays), np.arange(len(scores))
    first, second = scores[:, k], scores[:, k + 1]
    a, b, c = variances[:, k, k], variances[:, k, k + 1], variances[:, k + 1, k + 1]
    weights = np.array([c * first - b * second, a * second - b * first]) / (a * c - b * b)
    chi, kernel = first * weights[0] + second * weights[1], np.zeros(scores.shape)
    best = chi.argmax(axis=1)
    kernel[rows, best], kernel[rows, best + 1] = weights[:, rows, best]
    return chi, kernel


def weigh(shape: Shape, questions: Sequence[Question]) -> list[tuple[Floats, Floats]]:
    """Return each question's log Bayes factors, and the errors of the model without the tested."""
    rests, whiteners = zip(*(_leave(shape, question) for question in questions), strict=True)
    errors, counts = np.array([rest[0] for rest in rests]), [len(q.tested) for q in questions]
    (_, n_times), n_lags = errors.shape, shape.n_lags
    used = np.array([1 + len(q.target.own) + n_lags * len(q.given) for q in questions])
    power = robustness.local_power(errors, shape.sfreq) * (n_times / (n_times - used))[:, None]
    lags = [rest[1:].reshape(-1, n_lags, n_times) for rest in rests]
    owner = np.repeat(np.arange(len(questions)), counts)
    scores = np.concatenate([x @ e for x, e in zip(lags, errors, strict=True)])
    variances = np.concatenate([(x * p) @ x.mT for x, p in zip(lags, power, strict=True)])
    # A source that the model holds already, as a copy or a sum, has nothing left to add.
    variances += (100 * _RIDGE * power.sum(axis=1) + 1e-150)[owner, None, None] * np.eye(n_lags)

    added = np.array(whiteners)[owner]
    entering, kernels = _brief(scores, variances, shape.n_delays)
    adding, others = _brief(
        (scores[:, None] @ added)[:, 0], added.mT @ variances @ added, shape.n_delays
    )
    better = adding.max(axis=1) > entering.max(axis=1)
    kernels[better] = (added @ others[..., None])[better, :, 0]
    free_kernels = np.linalg.solve(variances, scores[..., None])[..., 0]
    brief, free = np.hstack([entering, adding]), np.vecdot(scores, free_kernels)[:, None]

    def mixture(trust: Floats) -> tuple[Floats, Floats]:
        first = np.log1p(-_FREE_SHARE) + log_bayes_factor(trust * brief, 2, n_times)
        return first, np.log(_FREE_SHARE) + log_bayes_factor(trust * free, n_lags, n_times)

    trust = np.ones((len(owner), 1))
    first, second = mixture(trust)
    if len(promising := np.flatnonzero(np.logaddexp(first, second) > 0)):
        chi = np.where(first > second, brief.max(axis=1), free[:, 0])[promising]
        best = np.where((first > second)[:, None], kernels, free_kernels)
        sources = [source for each in lags for source in each]
        inputs = np.array([best[k] @ sources[k] for k in promising])
        trust[promising, 0] = robustness.trust(inputs, errors[owner[promising]], chi, shape.sfreq)
        first, second = mixture(trust)
    found = np.split(np.logaddexp(first, second), np.cumsum(counts)[:-1])
    return list(zip(found, errors, strict=True))
