"""One ranking from a patient's seizures, and how well they agree."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.messages.episode import Episode, distinct_seizures, latest_episodes


@dataclass(frozen=True)
class Agreement:
    episodes: list[Episode]
    channels: list[str]  # the likeliest onset zone first
    score: Floats  # the mean share of the other channels that each one outranked
    correlation: Floats  # Spearman's, between each two episodes; NaN with under 3 common channels

    @property
    def agreement(self) -> float | None:
        """The mean correlation between two different episodes."""
        pairs = self.correlation[np.triu_indices(len(self.episodes), 1)]
        return float(np.nanmean(pairs)) if np.isfinite(pairs).any() else None


def counted(episodes: Iterable[Episode]) -> list[Episode]:
    """Return one episode for each seizure, and none that was rejected or may be noise."""
    return distinct_seizures(
        e for e in latest_episodes(episodes) if e.recruits and len(e.ranking()) > 1
    )


def with_onset(episodes: list[Episode]) -> list[Episode]:
    """Return those whose onset was recorded, or all if none's was. The two are never mixed."""
    return [episode for episode in episodes if episode.onset_seen is not False] or episodes


def compare_episodes(episodes: Iterable[Episode]) -> Agreement:
    """Rank channels over one patient's seizures, from one run or many.

    Channels are matched by name. A seizure counts once, however many messages tell of it. A
    channel's score is the mean share of the others that it outranked.
    """
    from scipy import stats

    kept = with_onset(counted(episodes))
    names = list(dict.fromkeys(name for episode in kept for name in episode.ranking()))
    by_name = (dict(zip(e.channels, e.onset_score, strict=True)) for e in kept)
    scores = np.array([[each.get(name) for name in names] for each in by_name], float)
    correlation = np.full((len(kept), len(kept)), np.nan)
    if not kept:
        return Agreement([], [], np.zeros(0), correlation)
    known = np.isfinite(scores)
    for i, j in zip(*np.triu_indices(len(kept)), strict=True):
        both = scores[[i, j]][:, known[i] & known[j]]
        if both.shape[1] >= 3 and np.ptp(both, axis=1).all():
            correlation[i, j] = correlation[j, i] = np.corrcoef(stats.rankdata(both, axis=1))[0, 1]
    ranks = stats.rankdata(scores, axis=1, nan_policy="omit") - 1
    score = np.nanmean(ranks / (known.sum(axis=1, keepdims=True) - 1), axis=0)
    order = np.argsort(-score, kind="stable")
    return Agreement(kept, [names[k] for k in order], score[order], correlation)
