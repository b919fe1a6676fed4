"""A sparse network with delays, for EEG, which the first-order model does not describe.

    x_i(f) = Σ_j T_ij(f) x_j(f) + Σ_k m_ik x_k(f) + e_i(f)

The spectrum of each e_i is free, so a link earns nothing by mending a channel's own spectrum. T_ij
is a few causal kernels from a dictionary, and the real m_ik take up what is shared with no lag.

A shared reference or leakage mixes sources instantaneously. That lets one channel predict another,
but leaves their cross-spectrum real. So a link must be shown twice: by what it predicts, and by the
imaginary part of the cross-spectrum alone. It must also outlast any route by a third channel.
Links enter and leave one at a time by their evidence, each given the target's other inputs; this is
the sequential form of sparse Bayesian learning.
"""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._methods.joint.likelihood import Spectra, Target

_UNMIXED_CREDIT = 5.0  # nats of imaginary evidence excused, at most, if no mixing is to be seen
_MAX_INPUTS = 6
_MAX_ROUNDS = 14
_AVERAGED = 0.05  # the sum of averaged channels, at most, over that of as many unrelated ones
_LEAST_REFERENCE = 3  # channels; two would become copies of each other


class WindowNetwork(NamedTuple):
    """Matrices are (n, n), to row from column."""

    gain: Floats  # signed root mean square of what the link delivers, over the target's own
    log_bayes_factor: Floats
    strength: Floats
    log_evidence: float  # against a network with no links
    converged: bool


def fit_delayed(
    data: Floats,
    scale: Floats,
    sfreq: float,
    band: tuple[float, float],
    max_delay: float,
    cost: float,
) -> WindowNetwork:
    """Fit `data` (n, n_times) that has been divided by `scale`. A link has prior log odds -`cost`.

    An average reference copies each link to every channel, lag and all. So its links must hold
    again once the most strongly linked channels have left the reference.
    """
    n, signals = len(data), data * (scale / scale.max())[:, None]
    first = _search(Spectra(data, sfreq, band, max_delay), cost, ~np.eye(n, dtype=bool))
    found = first.gain != 0
    averaged = np.linalg.norm(signals.sum(axis=0)) < _AVERAGED * np.linalg.norm(signals)
    if not (averaged and found.any()):
        return first
    found &= n > _LEAST_REFERENCE  # with no channel to spare, no link can be placed
    strongest = np.maximum(found * first.strength, (found * first.strength).T).max(axis=1)
    leaving = min(np.count_nonzero(strongest), n // 2, max(0, n - _LEAST_REFERENCE))
    # The two ends of a link tie, and the larger then leaves first, whatever the channels' order.
    signals -= signals[np.lexsort((-scale, -strongest))[leaving:]].mean(axis=0)
    signals /= signals.std(axis=1, keepdims=True)
    second = _search(Spectra(signals, sfreq, band, max_delay), cost, found)
    return second._replace(
        log_bayes_factor=np.minimum(first.log_bayes_factor, second.log_bayes_factor),
        converged=first.converged and second.converged,
    )


def _direct(window: Spectra, targets: list[Target], predictive: Floats, present: Bools) -> Floats:
    """Return each link's evidence given the third channel that best explains it, or infinity."""
    evidence = np.full(present.shape, np.inf)
    if not present.any():
        return evidence
    mixed = window.mixing(targets) > 0
    useful = (predictive > 0) & ~np.eye(len(present), dtype=bool)
    for i, j in np.argwhere(present).tolist():
        relays = np.flatnonzero(useful[i] & useful[:, j]).tolist()
        rivals = np.flatnonzero(present[i] & mixed[j] & (predictive[i] > predictive[i, j])).tolist()
        found = [window.bypassing(targets, mixed, i, j, relay) for relay in relays]
        found += [window.beside(targets[i], j, rival) for rival in rivals]
        evidence[i, j] = min(found, default=np.inf)
    return evidence


def _search(window: Spectra, cost: float, allowed: Bools) -> WindowNetwork:
    n = len(allowed)
    present, exits = np.zeros((n, n), bool), np.zeros((n, n), int)
    changed, parting = np.ones(n, bool), np.full((n, n), np.inf)
    fits, mixing = dict[int, Target](), np.logaddexp(0.0, window.mixing())
    for round_ in range(_MAX_ROUNDS + 1):
        for i in np.flatnonzero(changed).tolist():
            fits[i] = window.fit(i, present[i], window.spectra[i])
            if present[i].any():  # the noise has another colour once the inputs are taken out
                fits[i] = window.fit(i, present[i], fits[i].residual)
        targets = [fits[i] for i in range(n)]
        predictive = np.array([target.predictive for target in targets])
        given, alone = np.transpose([window.lagged(targets, i) for i in range(n)], (1, 0, 2))
        lagged = np.minimum(given, alone + cost)
        evidence = np.minimum(
            predictive, np.clip(predictive - mixing, lagged, lagged + _UNMIXED_CREDIT)
        )
        evidence = np.minimum(evidence, _direct(window, targets, predictive, present))
        # Alone in its pair, a link must also do better than the same link reversed.
        lead = np.where(present.T, np.inf, predictive - predictive.T + cost)
        margin = np.where(present, evidence, np.minimum(evidence, lead)) - cost

        before = present.copy()
        for i in range(n if round_ < _MAX_ROUNDS else 0):
            open_ = allowed[i] & ~present[i] & (exits[i] < 2) & (margin[i] > 0)
            if (present[i] & (margin[i] <= 0)).any():
                j = np.where(present[i], margin[i], np.inf).argmin()
                present[i, j], exits[i, j], parting[i, j] = False, exits[i, j] + 1, evidence[i, j]
            elif open_.any() and present[i].sum() < _MAX_INPUTS:
                present[i, np.where(open_, predictive[i], -np.inf).argmax()] = True
        changed = (present != before).any(axis=1)
        if not changed.any():
            break

    # A link that was tried and failed keeps the evidence that it failed with.
    evidence = np.where(present, evidence, np.minimum(evidence, parting))
    # A link whose reverse predicts nearly as well has an uncertain direction.
    evidence = np.minimum(
        evidence, np.where(present, np.maximum(lead, cost), np.minimum(lead, cost))
    )
    gain = np.zeros((n, n))
    for i, target in enumerate(targets):
        gain[i, list(target.gains)] = list(target.gains.values())
    return WindowNetwork(
        gain,
        evidence,
        np.array([target.strengths for target in targets]),
        float(predictive[present].sum()),
        round_ < _MAX_ROUNDS,
    )
