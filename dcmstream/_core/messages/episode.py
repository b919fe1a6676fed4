"""The message that describes a seizure, as far as it is known."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from dcmstream._core.messages.base import Message, Values
from dcmstream._core.network import STRONG

CAUTION = "A research aid, never a clinical alarm; checked on only 6 seizures of 3 patients."
Source = Literal["user", "marker", "detector"]
SOURCES: tuple[Source, ...] = ("user", "marker", "detector")  # the most trusted first
PROLONGED_AFTER = 300.0  # s, from which a seizure counts as status epilepticus


class EpisodeStage(Struct, kw_only=True):
    """The links that more likely than not stand through a stage, the most probable first."""

    name: str
    t_start: float
    t_end: float
    n_windows: int
    drive: Values
    source: list[int]  # indices into the episode's channels
    target: list[int]
    probability: list[float]
    before: Values  # the same link's probability in the baseline
    n_links: int  # including any beyond those listed
    pairwise: list[tuple[int, int]] = []  # only earlier releases filled it
    drive_reversed: Values = []
    n_standing: int = 0  # above 0.95, including any beyond those listed

    def standing(self) -> list[tuple[int, int]]:
        """Return the source and target of each listed link that stands."""
        links = zip(self.source, self.target, self.probability, strict=True)
        return [(source, target) for source, target, chance in links if chance > STRONG]

    def describe(self) -> str:
        """Count the links that stand."""
        n = max(self.n_standing, len(self.standing()))
        if not n and self.n_windows == 1:
            return "one window cannot show persistence"
        return f"{n or 'no'} standing link{'s' * (n > 1)} (p > {STRONG})"


class GainChange(Struct, kw_only=True):
    channel: str
    parameter: str
    factor: float  # early in the episode, over the baseline
    interval: tuple[float, float]  # 90%
    prior: bool = False  # in most windows on either side, the data said little about it
    misfit: bool = False  # likewise, the fitted mass was unlike the channel


class Episode(Message, kw_only=True, tag="episode"):
    """A seizure, or a span that was marked as one. A later message replaces an earlier one.

    Times are seconds from the start of the recording. Lists follow `channels`, with None where
    nothing is known.

    Attributes
    ----------
    episode : int
        Its number in the run.
    source : str
        What started it: "detector", "marker" (with its `label`) or "user".
    t_onset, t_detected, t_end : float
        The onset, the last sample that was needed to raise it, and the end (None while it lasts).
    t_latest, clock : float
        How far the samples behind this message reach, and the Unix time of the onset.
    ended : str
        "quiet" for 10 s; at the end of its "marker"; "too long", for a marked one after ten
        minutes; or "cut off" by the end of the run, a gap of 10 s or a change of channels.
    onset_seen : bool
        False if it may have begun earlier: within 2 s of the start, a gap or a splice (marked, or
        a jump on most channels), or with channels already involved.
    prolonged : bool
        Whether it has lasted five minutes, and so may be status epilepticus. Only its first ten
        minutes are described.
    baseline : tuple
        The last minute that no episode breaks into, or else the longest such stretch. With under
        3.5 s it is None, and the channels are compared with each other.
    review : str
        None, or a reviewer's word: "accepted", "retimed", "added", "rejected", or "artefact" if it
        begins in a span marked as one.
    channels : list of str
        Those that were watched, which may be more than were fitted.
    onset_score : list of float
        Higher is more likely the onset zone. `ranking` sorts the channels by it.
    p_first, rank_interval : list
        How often a channel came first under resampling, and its 90% range of ranks. This is the
        noise within one seizure, and not the chance of being the true focus.
    recruited, band : list
        When each channel joined, to 0.5 s, and the band that rose most.
    local_change, epileptogenicity : list of float
        The score's first term, and the Epileptogenicity Index from 0 to 1.
    drive, drive_reversed : list of float
        Each channel's early drive, and the same with the samples reversed in time, as a control.
    stages : list
        The drive and the links of "baseline", "onset" (to 6 s), "spread" (to 16 s), "established"
        (to 40 s) and "late". Up to 150 of the `n_links` with a `probability` above 0.5 are listed,
        each beside its probability `before`. Only `n_standing` of them stand. `pairwise` is empty.
    gains : list
        The synaptic gains, if any are fitted, that changed from the baseline to the first 16 s: as
        factors with 90% intervals, by Welch's test at a false discovery rate of 5%.
    """

    episode: int
    source: Source
    label: str | None = None  # of the marker
    t_onset: float
    t_detected: float
    t_end: float | None = None
    t_latest: float = 0.0  # how far the samples behind this message reach
    ended: Literal["quiet", "marker", "too long", "cut off"] | None = None
    onset_seen: bool | None = None  # None in runs of earlier releases
    prolonged: bool = False
    review: Literal["accepted", "retimed", "added", "rejected", "artefact"] | None = None
    clock: float | None = None  # Unix time of the onset
    baseline: tuple[float, float] | None = None
    channels: list[str]
    onset_score: Values
    recruited: Values
    local_change: Values = []  # nats
    band: list[str | None] = []  # that rose most
    drive: Values = []
    drive_reversed: Values = []
    p_first: Values = []
    rank_interval: list[tuple[int, int] | None] = []  # 90%; rank 1 is the highest score
    epileptogenicity: Values = []
    stages: list[EpisodeStage] = []
    gains: list[GainChange] = []
    caution: str = CAUTION

    def __repr__(self) -> str:
        return f"<Episode | {self.describe()}>"

    @property
    def span(self) -> tuple[float, float]:
        """From the onset to the end, or to the latest sample while it lasts."""
        return self.t_onset, self.t_latest if self.t_end is None else self.t_end

    @property
    def rejected(self) -> bool:
        """Whether a reviewer has ruled it out, so that it is not counted as a seizure."""
        return self.review in ("rejected", "artefact")

    @property
    def recruits(self) -> bool:
        """Whether any channel's power rose for long. If not, its ranking may be noise."""
        return any(time is not None for time in self.recruited)

    def overlaps(self, other: "Episode") -> bool:
        """Tell whether two episodes share any time, and so tell of one seizure."""
        together = (self.run, self.stream) == (other.run, other.stream)
        return together and self.t_onset < other.span[1] and other.t_onset < self.span[1]

    def ranking(self) -> list[str]:
        """Return the channels that have a score, the likeliest onset zone first."""
        scores = dict(zip(self.channels, self.onset_score, strict=True))
        known = {name: score for name, score in scores.items() if score is not None}
        return sorted(known, key=lambda name: -known[name])

    def describe(self) -> str:
        """Put the episode in one line."""
        unseen = self.onset_seen is False
        end = f"{'and going on at' if self.t_end is None else 'to'} {self.span[1]:g} s"
        end += f" or later ({self.ended})" * (self.ended in ("cut off", "too long"))
        return (
            f"episode {self.episode} ({', '.join(filter(None, (self.source, self.review)))}) "
            f"from {self.t_onset:g} s"
            f"{' or earlier' * unseen} {end}{', prolonged' * self.prolonged}, "
            f"{'most involved' if unseen else 'likeliest onset'}: "
            f"{', '.join(self.ranking()[:3]) or 'unknown'}"
        )


def cut_off(episode: Episode) -> Episode:
    """Return the last word on an episode that nothing follows any more."""
    if episode.t_end is not None:
        return episode
    return replace(episode, seq=episode.seq + 1, t_end=episode.t_latest, ended="cut off")


def latest_episodes(messages: Iterable[Message]) -> list[Episode]:
    """Return the last word on each episode, run by run and in order of onset."""
    latest = {(m.run, m.stream, m.episode): m for m in messages if isinstance(m, Episode)}
    runs = list(dict.fromkeys(key[:2] for key in latest))
    return sorted(latest.values(), key=lambda e: (runs.index((e.run, e.stream)), e.t_onset))


def distinct_seizures(episodes: Iterable[Episode]) -> list[Episode]:
    """Of episodes that overlap, and so tell of one seizure, keep the most trusted.

    That is one that a reviewer vouched for, or else goes by its source. None that was rejected is.
    """
    ordered, kept = latest_episodes(episodes), list[Episode]()
    for new in sorted(ordered, key=lambda each: (not each.review, SOURCES.index(each.source))):
        if not (new.rejected or any(new.overlaps(old) for old in kept)):
            kept.append(new)
    return [episode for episode in ordered if episode in kept]
