"""All of one patient's seizures, and the time between them, as one result."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dcmstream._anatomy import zone
from dcmstream._core.arrays import Floats
from dcmstream._core.electrodes import share_a_contact, short_names
from dcmstream._core.messages.episode import CAUTION, Episode, distinct_seizures
from dcmstream._core.reviews import reviewed_zone
from dcmstream._core.text import printable
from dcmstream._export.labelled import require
from dcmstream._results.agreement import counted, with_onset
from dcmstream._results.contacts import (
    ALIKE,
    MEASURES,
    Contacts,
    RecurringLink,
    alike_groups,
    contacts_of,
    correlation,
    recurring_links,
    similarity_of,
)
from dcmstream._review.findings import listed
from dcmstream._review.monitoring import Monitoring, Stored, read_runs

_NAMED = 5
_MOST_GROUPS = 4
_BRIEF = 600.0  # s; spikes come and go over longer than this
_DIRECTED = 0.5  # the most of its drive that a channel keeps in reversed time, to be a driver


class NamedEpisode(NamedTuple):
    name: str  # its number, after that of its run if there are several
    run: Monitoring
    episode: Episode


def duration_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _count(n: int, noun: str) -> str:
    return f"{n or 'no'} {noun}{'s' * (n > 1)}"


def why_left_out(episode: Episode) -> str:
    if episode.rejected:
        return "rejected" if episode.review == "rejected" else "begins in a marked artefact"
    return "overlaps one that counts" if episode.recruits else "no lasting rise in power"


@dataclass(frozen=True, repr=False)
class Patient:
    """`print` it for the findings in words. Get one from `dcmstream.summarise_patient`.

    Attributes
    ----------
    seizures, left_out : list
        The episodes that count, and those that do not. Each has a `name` and its `episode`.
    ranked : list
        The seizures behind the evidence: those whose onset was recorded, or all if none's was.
    similarity : numpy.ndarray
        For each two of `ranked`, the correlation of the onset scores of the channels that joined.
    groups : list of list of int
        Places in `ranked` of seizures that are alike, the largest group first.
    contacts
        `channels`, and for each measure their `values`: `onset_score`, `local_change`,
        `epileptogenicity`, `drive` and `drive_reversed` as means over `ranked`; `spike_rate` and
        `lead_rate` a minute between seizures; and the `lead_share` of travelling spikes.
    links : list
        The `source`, `target`, `n_seizures` and `n_baselines` of each link that recurs.
    zone : list of str
        The channels of your onset zone.
    """

    runs: list[Monitoring]
    repeats: list[tuple[Path, Path]]
    seizures: list[NamedEpisode]
    left_out: list[NamedEpisode]
    ranked: list[NamedEpisode]
    similarity: Floats
    groups: list[list[int]]
    contacts: Contacts
    links: list[RecurringLink]
    zone: list[str]

    @property
    def onset_seen(self) -> bool:
        """False if no onset was recorded, so that the evidence is of involvement."""
        return any(each.episode.onset_seen is not False for each in self.ranked)

    def to_data_frame(self) -> Any:
        """Return the evidence as a pandas DataFrame, with a row for each channel."""
        pandas = require("pandas")
        index = pandas.Index(self.contacts.channels, name="channel")
        return pandas.DataFrame(self.contacts.values, index)

    def _group(self, group: list[int]) -> Contacts:
        return contacts_of(self.contacts.channels, [self.ranked[k].episode for k in group], [])

    def _names(self, channels: Iterable[str], most: int = _NAMED) -> str:
        labels = dict(zip(self.contacts.channels, short_names(self.contacts.channels), strict=True))
        return listed([labels[name] for name in channels], most) or "none"

    def _first(self, contacts: Contacts, measure: str) -> str:
        return self._names(contacts.leaders(measure)[:_NAMED])

    def _seizures(self) -> Iterator[str]:
        recorded = sum(run.duration for run in self.runs)
        yield f"{_count(len(self.seizures), 'seizure').capitalize()} in {duration_text(recorded)}."
        if any(run.examined.known for run in self.runs):
            examined = duration_text(sum(run.examined_seconds for run in self.runs))
            yield f"The detector is known to have examined {examined}, and can miss seizures there."
        else:
            yield "There is no record of what the detector examined."
        if n := sum(not each.episode.review for each in self.seizures):
            yield f"Not yet reviewed: {'all' if n == len(self.seizures) else n}."
        if faint := [each.name for each in self.seizures if not each.episode.recruits]:
            yield f"Not ranked, with no lasting rise in power: {listed(faint)}."
        if self.left_out:
            named = [f"{each.name} ({why_left_out(each.episode)})" for each in self.left_out]
            yield f"Episodes that do not count: {listed(named)}."
        for path, twin in self.repeats:
            yield f"{path.name} is left out, reviews and all: it repeats {twin.name}'s recording."

    def _onset(self) -> Iterator[str]:
        n = len(self.ranked)
        if not self.onset_seen:
            yield "No onset was recorded, so this cannot say where the seizures begin."
            yield "Every ranking here is of involvement."
        elif unseen := [
            s.name for s in self.seizures if s.episode.recruits and s not in self.ranked
        ]:
            yield f"The onset of {listed(unseen)} was not recorded, so only the other {n} are used."
        if old := [each.name for each in self.ranked if each.episode.onset_seen is None]:
            yield f"An earlier release did not check that the onset of {listed(old)} was recorded."
        what = "Likeliest onset" if self.onset_seen else "Most involved"
        if len(self.groups) == 1:
            yield f"{what}: {self._first(self.contacts, 'onset_score')}."
            yield (
                f"All {n} are alike (correlations of {np.nanmin(self.similarity):.2f} or more)."
                if n > 1
                else "One seizure cannot show what is habitual."
            )
            return
        yield f"The seizures differ (groups correlate below {ALIKE}), so no one ranking holds."
        for group in self.groups[:_MOST_GROUPS]:
            names = listed([self.ranked[k].name for k in group])
            yield f"{what} in {names}: {self._first(self._group(group), 'onset_score')}."
        if rest := sum(map(len, self.groups[_MOST_GROUPS:])):
            yield f"{rest} more are in smaller groups."

    def _evidence(self) -> Iterator[str]:
        contacts = self.contacts
        leaders = {name: found for name in MEASURES if (found := contacts.leaders(name))}
        if len(self.groups) > 1:
            yield "These are means over seizures that are not alike."
        for name, found in leaders.items():
            level = f"{len(found)} channels are about level" * (len(found) > contacts.n_leaders)
            yield f"By {MEASURES[name]}: {level or self._names(found[:3])}."
        if len(leaders) > 1:
            first, *others = leaders.values()
            common = [name for name in first if all(name in other for other in others)]
            where = f"Leading by all {len(leaders)} measures"
            yield f"{where}: {self._names(common)}."

    def _network(self) -> Iterator[str]:
        contacts = self.contacts
        drive, control = (contacts.values[name] for name in ("drive", "drive_reversed"))
        with_power, with_control = (
            correlation(contacts.ranks("drive"), contacts.ranks(name))
            for name in ("local_change", "drive_reversed")
        )
        if np.isnan(with_power):
            yield "There is too little drive to set against power."
            return
        yield f"Drive's rank correlation with local change is {with_power:z.2f}."
        if np.isfinite(with_control):
            yield f"With its control, drive in reversed time, it is {with_control:z.2f}."
        by_power = contacts.leaders("local_change")
        extra = [name for name in contacts.leaders("drive") if name not in by_power]
        directed = dict(zip(contacts.channels, control <= _DIRECTED * drive, strict=True))
        if not extra:
            yield "Drive puts forward no channel that power does not."
        elif not np.isfinite(control).any():
            yield f"Drive adds {self._names(extra)} to those that lead by power, with no control."
        else:
            yield f"Drive adds {_count(len(extra), 'channel')} to those that lead by power."
            if passed := [name for name in extra if directed[name]]:
                yield f"Losing half or more in reversed time: {self._names(passed)}."
            if failed := [name for name in extra if not directed[name]]:
                yield f"Keeping over half, so maybe not direction: {self._names(failed)}."

    def _links(self) -> Iterator[str]:
        new = [link for link in self.links if 2 * link.n_baselines < link.n_seizures]
        yield (
            f"{_count(len(self.links), 'link').capitalize()} stood in the first 16 s of two or "
            f"more of the {len(self.ranked)} seizures."
        )
        if self.links:
            named = [
                f"{self._names([a])} → {self._names([b])} ({n})" for a, b, n, _ in new[:_NAMED]
            ]
            yield f"Mostly absent from the baseline before: {len(new) or 'none'} of those."
            if named:
                yield f"The commonest: {listed(named)}."
        if n := sum(share_a_contact(link.source, link.target) for link in self.links):
            yield f"Doubt the {n} between bipolar channels that share a contact."

    def _spikes(self) -> Iterator[str]:
        seconds = sum(run.interictal.examined.max(1, initial=0).sum() for run in self.runs)
        if not seconds:
            yield "No time between seizures was examined for spikes."
            return
        sample = ", an even sample of the recording," * any(run.share < 1 for run in self.runs)
        rates = dict(zip(self.contacts.channels, self.contacts.values["spike_rate"], strict=True))
        busiest = self.contacts.leaders("spike_rate")[:3]
        named = listed([f"{self._names([name])} ({rates[name]:.1f})" for name in busiest])
        found = f"most spikes a minute were on {named}" if named else "no channel stood out"
        yield f"In {duration_text(seconds)}{sample} {found}."
        if self.contacts.leaders("lead_rate"):
            yield f"Most often first when they travel: {self._first(self.contacts, 'lead_rate')}."
        if seconds < _BRIEF:
            yield "That is too short to stand for the patient."
        yield "The spike detector was checked only on simulated spikes: read the traces."

    def _zone(self) -> Iterator[str]:
        yield f"It has {len(self.zone)} of the {len(self.contacts.channels)} channels."
        shares = [
            f"{sum(name in self.zone for name in found)} of {len(found)} by {words}"
            for measure, words in MEASURES.items()
            if (found := self.contacts.leaders(measure))
        ]
        if shares:
            yield f"Of the leaders it holds {listed(shares)}."

    def findings(self) -> dict[str, str]:
        """Return a few sentences under each heading."""
        parts = {"Seizures": self._seizures()}
        if self.ranked:
            parts["Where"] = self._onset()
            parts["Separate evidence"] = self._evidence()
            parts["Network against power"] = self._network()
        if len(self.ranked) > 1:
            parts["Recurring links"] = self._links()
        parts["Between seizures"] = self._spikes()
        if self.zone:
            parts["Your onset zone"] = self._zone()
        return {title: text for title, part in parts.items() if (text := " ".join(part))}

    def __str__(self) -> str:
        lines = (printable(f"{title}: {text}") for title, text in self.findings().items())
        return "\n".join([*(textwrap.fill(s, 100, subsequent_indent="  ") for s in lines), CAUTION])

    __repr__ = __str__


def summarise_patient(
    runs: Stored | Iterable[Stored], *, onset_zone: str | None = None, exact: bool = False
) -> Patient:
    """Set all of one patient's seizures side by side, with the spikes between them.

    This is what `dcmstream report` and the dashboard show.

    Parameters
    ----------
    runs
        One patient's stored runs, open or by their paths. Channels are matched by name.
    onset_zone
        Your own, as in `"A1..4, B"`. By default the last that a review of these runs gave.
    exact
        Whether to read every spike count of a long run, and not an even sample.

    Returns
    -------
    Patient
        Print it, or read its evidence.

    Notes
    -----
    An episode does not count if a reviewer ruled it out, if no channel's power rose for long, or
    if it overlaps a more trusted one. One with no such rise that a reviewer vouched for counts, but
    is not ranked. Seizures are grouped as alike while the onset scores of the channels that joined
    correlate at 0.5 or more on average.

    Seizures whose onset was not recorded are ranked only if no onset was, and the findings then
    speak of involvement. A channel is flagged if it leads by one measure and is in the lower half
    by another. A link recurs if it persists in the first 16 s of two seizures or more. A recording
    that is given twice counts once, and runs that share no more than half of their channels are
    refused.

    See Also
    --------
    add_review, compare_episodes
    """
    read, repeats = read_runs(runs, exact)
    named = [
        NamedEpisode(f"{k}." * (len(read) > 1) + str(episode.episode), run, episode)
        for k, run in enumerate(read, 1)
        for episode in run.episodes
    ]
    kept = counted(each.episode for each in named)
    used = with_onset(kept)
    vouched = (each.episode for each in named if each.episode.review and not each.episode.recruits)
    faint = [new for new in distinct_seizures(vouched) if not any(map(new.overlaps, kept))]
    ranked = [each for each in named if any(each.episode is other for other in used)]
    seizures = [each for each in named if any(each.episode is other for other in kept + faint)]
    channels = list(dict.fromkeys(name for run in read for name in run.channels))
    similarity = similarity_of(used, channels)
    if onset_zone is None:
        onset_zone = reviewed_zone(*(run.reviews for run in read))
    described = {k: v for run in read if run.status for k, v in run.status.described.items()}
    return Patient(
        runs=read,
        repeats=repeats,
        seizures=seizures,
        left_out=[each for each in named if each not in seizures],
        ranked=ranked,
        similarity=similarity,
        groups=alike_groups(similarity),
        contacts=contacts_of(channels, used, [(run.interictal, run.share) for run in read]),
        links=recurring_links(used),
        zone=zone.onset_zone(onset_zone, channels, described),
    )
