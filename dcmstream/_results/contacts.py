"""Each kind of evidence about each channel, over a patient's seizures and the time between."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.messages.episode import Episode
from dcmstream._core.network import STRONG
from dcmstream._results.interictal import InterictalTrends

ICTAL = ("onset_score", "local_change", "epileptogenicity", "drive", "drive_reversed")
MEASURES = {  # that are set against each other
    "local_change": "local change",
    "epileptogenicity": "Epileptogenicity Index",
    "drive": "drive",
    "spike_rate": "spike rate",
}
ALIKE = 0.5  # the correlation that the seizures of a group reach on average

_EARLY = ("onset", "spread")
_MOST_LEADERS = 10
_LEVEL = 0.9  # of the highest local change, from which channels are as good as equal


class RecurringLink(NamedTuple):
    source: str
    target: str
    n_seizures: int  # in whose first 16 s it stood
    n_baselines: int  # of those, in whose baseline it stood too


def by_seizure(episodes: Sequence[Episode], field: str, channels: Sequence[str]) -> Floats:
    """Return a field as (n_episodes, n_channels), with NaN where an episode has no value."""
    named = (dict(zip(e.channels, getattr(e, field), strict=False)) for e in episodes)
    values = [[each.get(name) for name in channels] for each in named]
    return np.array(values, float).reshape(len(episodes), len(channels))


def known_mean(values: Floats) -> Floats:
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts, counts, np.nan))


def ranks_of(values: Floats) -> Floats:
    """The highest is 1. Equal values share their last place, so that a tie never flatters."""
    return np.where(np.isfinite(values), (values[None] >= values[:, None]).sum(axis=1), np.nan)


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's, over the channels that have both values. NaN if there are too few to tell."""
    both = np.array([first, second])[:, np.isfinite(first) & np.isfinite(second)]
    if both.shape[1] < 3 or not np.ptp(both, axis=1).all():
        return np.nan
    return float(np.corrcoef(both)[0, 1])


def similarity_of(episodes: Sequence[Episode], channels: Sequence[str]) -> Floats:
    """Correlate the scores above zero of the channels that joined. Any other channel counts as 0.

    In a focal seizure the rest are many, and their noise would make like seizures seem unlike.
    """
    joined = np.isfinite(by_seizure(episodes, "recruited", channels))
    scores = by_seizure(episodes, "onset_score", channels).clip(0) * joined
    return np.array([[correlation(first, second) for second in scores] for first in scores])


def alike_groups(similarity: Floats) -> list[list[int]]:
    """Cluster by average linkage, and return the largest group first."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(similarity) < 2:
        return [[0]] * len(similarity)
    distances = 1 - np.nan_to_num(similarity)[np.triu_indices(len(similarity), 1)]
    labels = fcluster(linkage(distances.clip(0), "average"), 1 - ALIKE, "distance")
    groups = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    return sorted(groups, key=lambda group: (-len(group), group))


def recurring_links(episodes: Sequence[Episode]) -> list[RecurringLink]:
    early: collections.Counter[tuple[str, str]] = collections.Counter()
    usual: collections.Counter[tuple[str, str]] = collections.Counter()
    for episode in episodes:
        stood = {
            (episode.channels[source], episode.channels[target]): before
            for stage in episode.stages
            if stage.name in _EARLY
            for source, target, chance, before in zip(
                stage.source, stage.target, stage.probability, stage.before, strict=False
            )
            if chance > STRONG
        }
        early.update(stood.keys())
        usual.update(link for link, before in stood.items() if (before or 0) > STRONG)
    links = [RecurringLink(*link, n, usual[link]) for link, n in early.items() if n > 1]
    return sorted(links, key=lambda link: (-link.n_seizures, link.n_baselines, link))


@dataclass(frozen=True)
class Contacts:
    """`values` holds an array (n_channels,) for each measure, with NaN where it is unknown."""

    channels: list[str]
    values: dict[str, Floats]

    @property
    def n_leaders(self) -> int:
        return int(np.clip(len(self.channels) // 4, 1, _MOST_LEADERS))

    def ranks(self, measure: str) -> Floats:
        return ranks_of(self.values[measure])

    def leaders(self, measure: str) -> list[str]:
        """Return the first few, and of those only the ones above both zero and the median.

        Local change saturates, so every channel that is near its highest leads by it.
        """
        values = self.values[measure]
        if not np.isfinite(values).any():
            return []
        order = np.argsort(-values, kind="stable")
        first = values[order[: self.n_leaders]]
        n = (first > max(np.nanmedian(values), 0)).sum()
        if measure == "local_change" and first[0] > 0:
            n = max(n, (values >= _LEVEL * first[0]).sum())
        return [self.channels[k] for k in order[:n]]

    def lower_half(self, measure: str) -> list[str]:
        """A measure that has no leaders speaks against no channel."""
        if not (leaders := self.leaders(measure)):
            return []
        values = self.values[measure]
        low = (self.channels[k] for k in np.flatnonzero(values <= np.nanmedian(values)))
        return [name for name in low if name not in leaders]


def contacts_of(
    channels: list[str],
    episodes: Sequence[Episode],
    interictal: Sequence[tuple[InterictalTrends, float]],
) -> Contacts:
    """Each run's trends come with the share of it that they were read from."""
    values = {field: known_mean(by_seizure(episodes, field, channels)) for field in ICTAL}
    sums = np.zeros((4, len(channels)))
    for trends, share in interictal:
        counts = np.array([trends.examined, trends.spikes, trends.led, trends.followed])
        sums[:, [channels.index(name) for name in trends.channels]] += counts.sum(axis=1) / share
    examined, spikes, led, followed = sums
    minutes = np.where(examined > 0, examined / 60, np.nan)
    values["spike_rate"] = spikes / minutes
    values["lead_rate"] = led / minutes
    values["lead_share"] = led / np.where(led + followed > 0, led + followed, np.nan)
    return Contacts(channels, values)
