"""The signals that may drive a target, and a screen of all their links at once.

A channel sends twice: as the source that is unmixed from it, and as it was recorded. After those
come the signals that many channels share, which stand for drivers that no contact records.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats, Ints, Singles
from dcmstream._methods.network.kernels import Kernels, screen
from dcmstream._methods.network.priors import Priors

_MOST_CANDIDATES, _MEAN_CANDIDATES = 8, 3  # of one target
_ALWAYS = 56  # candidates that any window can afford


class Shortlist(NamedTuple):
    """An entry for each link, in order of target."""

    target: Ints
    source: Ints  # a channel, or from n on a common signal
    sender: Ints


def screen_links(
    kernels: Kernels, errors: Floats, weights: Floats, z: Singles, mixed: Bools, priors: Priors
) -> Singles:
    """Return rough log Bayes factors (n, n_senders), as if each sender's z were white."""
    n, (n_basis, n_times) = len(errors), z.shape[1:]
    variance = weights.astype("f4") @ np.mean(z[:, : kernels.n_single] ** 2, axis=1).T
    variance *= np.mean(weights * errors**2, axis=1, keepdims=True)
    scores = ((weights * errors).astype("f4") @ z.reshape(-1, n_times).T).reshape(-1, n_basis)
    scores /= np.sqrt(variance + 1e-20).reshape(-1, 1)
    rough = screen(kernels, scores, n_times, priors).reshape(variance.shape)
    # As recorded, a channel holds some of any target that it is mixed with, so it cannot serve.
    rough[:, n : 2 * n][mixed] = rough[:, :n][mixed]
    return rough


def shortlist(promise: Singles, least: float) -> Shortlist:
    """Return the best links above `least`, each by its better sender."""
    n = len(promise)
    recorded = promise[:, n : 2 * n] > promise[:, :n]
    promise = np.hstack([np.maximum(promise[:, :n], promise[:, n : 2 * n]), promise[:, 2 * n :]])
    np.fill_diagonal(promise, -np.inf)
    promise[np.argsort(np.argsort(-promise, kind="stable")) >= _MOST_CANDIDATES] = -np.inf
    last = -np.sort(-promise, axis=None)[: _ALWAYS + _MEAN_CANDIDATES * n][-1]
    target, source = np.nonzero(promise > max(least, last))
    return Shortlist(target, source, source + n * ((source >= n) | recorded[target, source % n]))
