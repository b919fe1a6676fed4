"""The signals that may drive a target, and a screen of all their links at once.

A channel sends twice: as the source that is unmixed from it, and as it was recorded. After those
come the signals that many channels share, which stand for drivers that no contact records.
"""

import functools
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats, Ints, Singles
from dcmstream._core.elementary import exp, log
from dcmstream._core.jit import kernel
from dcmstream._methods.network.kernels import make_kernels, white_planes
from dcmstream._methods.network.priors import Priors

_MOST_CANDIDATES, _MEAN_CANDIDATES = 8, 3  # of one target
_ALWAYS = 56  # candidates that any window can afford
_MANY = 100  # channels
_LISTED = 20  # sources of one target, among many channels
_STRONG = 8.0  # nats, from which a link may hide its reverse from the first round
_REVERSE = 2.0  # and the nats with which that reverse is then ranked


class Shortlist(NamedTuple):
    """An entry for each link, in order of target."""

    target: Ints
    source: Ints  # a channel, or from n on a common signal
    sender: Ints


@kernel
def listed_scores(z: Singles, errors: Singles, senders: Ints, order: Ints) -> Singles:
    """`senders` is (n_listed, n). `order` takes them a sender at a time, to stay in the cache."""
    scores = np.empty((len(senders), z.shape[1], len(errors)), np.float32)
    gathered = np.empty_like(errors)
    flat = senders.ravel()
    first = 0
    for last in range(1, len(order) + 1):
        sender = flat[order[first]]
        if last < len(order) and flat[order[last]] == sender:
            continue
        for j in range(last - first):
            source = errors[order[first + j] % len(errors)]
            for t in range(len(source)):
                gathered[j, t] = source[t]
        products = np.dot(gathered[: last - first], z[sender].T)
        for j in range(last - first):
            row, target = divmod(order[first + j], len(errors))
            for k in range(z.shape[1]):
                scores[row, k, target] = products[j, k]
        first = last
    return scores


@kernel
def _log_mean(axes: Singles, scores: Singles, gain: Singles) -> Singles:
    """Return ln of the mean over the planes of exp(gain χ²)."""
    n_planes = len(axes) // 2
    out = np.empty_like(gain)
    along = np.empty((len(axes), gain.shape[1]), np.float32)
    for sender in range(len(gain)):
        np.dot(axes, scores[sender], along)
        top = np.zeros(gain.shape[1], np.float32)
        total = np.zeros(gain.shape[1])
        for p in range(n_planes):
            logs = along[p]
            other = along[n_planes + p]
            for i in range(len(top)):
                logs[i] = gain[sender, i] * (logs[i] * logs[i] + other[i] * other[i])
                top[i] = max(top[i], logs[i])
        for p in range(n_planes):
            for i in range(len(top)):
                total[i] += exp(np.float64(along[p, i] - top[i]))
        for i in range(len(top)):
            out[sender, i] = top[i] + log(total[i] / n_planes)
    return out


def rough_factors(
    scores: Singles, variance: Singles, n_times: int, sfreq: float, priors: Priors
) -> Singles:
    """Return log Bayes factors (n_senders, n), as if each sender's z were white.

    `scores` is (n_senders, n_basis, n), and `variance` is theirs by chance: (n_senders, n).
    """
    axes = white_planes(sfreq, priors)
    kappa = float(np.sqrt(priors.sizes[0] * priors.sizes[1])) * n_times / 2
    gain = 0.5 * kappa / (1 + kappa) / (variance + 1e-20)
    scores, gain = (np.ascontiguousarray(each, "f4") for each in (scores, gain))
    return np.asarray(_log_mean(axes, scores, gain) - np.float32(np.log1p(kappa)))


class Screen:
    """Rough log Bayes factors of all of a window's links, round after round.

    Among many channels, only the first round tries every source on every target. It lists each
    target's likeliest, with those that it drives strongly. Only those are tried as recorded, and
    in later rounds.
    """

    def __init__(self, z: Singles, mixed: Bools, sfreq: float, priors: Priors) -> None:
        single = z[:, : make_kernels(sfreq, priors).n_single]
        self._power = np.einsum("skt,skt->st", single, single) / single.shape[1]
        self._z = z
        self._mixed = mixed
        self._log_factors = functools.partial(
            rough_factors, n_times=z.shape[2], sfreq=sfreq, priors=priors
        )
        self._rough = np.empty((len(z), len(mixed)), "f4")
        self._listed: Ints | None = None

    def _try_all(self, weighted: Singles, variance: Singles) -> Singles:
        """Try as many senders as `variance` has rows."""
        z = self._z[: len(variance)]
        scores = z.reshape(-1, z.shape[2]) @ weighted.T
        return self._log_factors(scores.reshape(*z.shape[:2], -1), variance)

    def _list(self, weighted: Singles, variance: Singles) -> Ints:
        n = len(weighted)
        self._rough[:n] = self._rough[n : 2 * n] = self._try_all(weighted, variance[:n])
        others = np.where(np.eye(n, dtype=bool), -np.inf, self._rough[:n])
        np.maximum(others, _REVERSE, out=others, where=others.T > _STRONG)
        sources = np.argpartition(-others.T.copy(), _LISTED)[:, :_LISTED].T
        common = np.arange(2 * n, len(self._z))[:, None].repeat(n, axis=1)
        return np.ascontiguousarray(np.vstack([sources, n + sources, common]))

    def __call__(self, errors: Floats, weights: Floats) -> Singles:
        """Return the log Bayes factors of all links: (n, n_senders)."""
        n = len(errors)
        weighted = (weights * errors).astype("f4")
        variance = self._power @ weights.T.astype("f4")
        variance *= np.mean(weighted * errors, axis=1)
        if n < _MANY:
            self._rough = self._try_all(weighted, variance)
        else:
            if self._listed is None:
                self._listed = self._list(weighted, variance)
            cells = self._listed, np.arange(n)
            scores = listed_scores(self._z, weighted, cells[0], cells[0].argsort(axis=None))
            self._rough[cells] = self._log_factors(scores, variance[cells])
        rough = self._rough.T.copy()
        # As recorded, a channel holds some of any target that it is mixed with, so cannot serve.
        rough[:, n : 2 * n][self._mixed] = rough[:, :n][self._mixed]
        return rough


def shortlist(promise: Singles, least: float) -> Shortlist:
    """Return the best links above `least`, each by its better sender."""
    n = len(promise)
    recorded = promise[:, n : 2 * n] > promise[:, :n]
    promise = np.hstack([np.maximum(promise[:, :n], promise[:, n : 2 * n]), promise[:, 2 * n :]])
    np.fill_diagonal(promise, -np.inf)
    promise[promise < np.sort(promise)[:, -_MOST_CANDIDATES:][:, :1]] = -np.inf
    last = -np.sort(-promise, axis=None)[: _ALWAYS + _MEAN_CANDIDATES * n][-1]
    target, source = np.nonzero(promise > max(least, last))
    return Shortlist(target, source, source + n * ((source >= n) | recorded[target, source % n]))
