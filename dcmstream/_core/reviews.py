"""What a reviewer said of a run, and the episodes as they then stand."""

from collections.abc import Iterable, Sequence
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from dcmstream._core.messages.episode import Episode

Action = Literal[
    "accept", "reject", "retime", "add", "artefact", "epoch", "zone", "acknowledge", "withdraw"
]
Span = tuple[float, float]


class Review(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """One entry of a run's log of reviews, as from `run.reviews()`.

    Attributes
    ----------
    number, wall_time, reviewer
        Its place in the log, the Unix time at which it was stored, and whose it is.
    action, episode, start, stop, text, entry
        As they were given to `dcmstream.add_review`.
    described : Episode
        An episode that was added or retimed, as described from its new onset.
    """

    action: Action
    episode: int | None = None
    start: float | None = None
    stop: float | None = None
    text: str = ""
    entry: int | None = None
    reviewer: str = ""
    number: int = 0
    wall_time: float = 0.0
    described: Episode | None = None

    def describe(self) -> str:
        """Put the entry in a few words."""
        times = " to ".join(f"{t:.10g}" for t in (self.start, self.stop) if t is not None)
        parts = (
            self.action,
            self.episode is not None and f"episode {self.episode}",
            self.entry is not None and f"entry {self.entry}",
            times and f"{'from' if self.start is not None else 'to end at'} {times} s",
            self.text and f"“{self.text}”",
        )
        return " ".join(part for part in parts if part)


def in_force(reviews: Sequence[Review]) -> list[Review]:
    withdrawn = {review.entry for review in reviews}
    return [r for r in reviews if r.number not in withdrawn and r.action != "withdraw"]


def _spans(reviews: Sequence[Review], action: Action) -> list[tuple[str, Span]]:
    return [
        (review.text, (review.start, review.stop))
        for review in in_force(reviews)
        if review.action == action and review.start is not None and review.stop is not None
    ]


def artefact_spans(reviews: Sequence[Review]) -> list[Span]:
    return [span for _, span in _spans(reviews, "artefact")]


def reviewed_epochs(reviews: Sequence[Review]) -> dict[str, Span]:
    """The one named `baseline` is the baseline."""
    return dict(_spans(reviews, "epoch"))


def reviewed_zone(*logs: Sequence[Review]) -> str:
    """Return the last that was given in the logs of some runs."""
    zones = [review for log in logs for review in in_force(log) if review.action == "zone"]
    return max(reversed(zones), key=lambda review: review.wall_time).text if zones else ""


def reviewed(episodes: Iterable[Episode], reviews: Sequence[Review]) -> list[Episode]:
    """Return the episodes in order of onset. The last word on each one holds."""
    known = {episode.episode: episode for episode in episodes}
    for review in in_force(reviews):
        if review.described and (review.action == "add" or review.episode in known):
            known[review.described.episode] = review.described
        elif review.action in ("accept", "reject") and review.episode in known:
            old = known[review.episode]
            if review.action == "reject":
                known[old.episode] = replace(old, review="rejected")
            elif old.review not in ("added", "retimed"):
                known[old.episode] = replace(old, review="accepted")
    spans = artefact_spans(reviews)
    for number, episode in known.items():
        if not episode.review and any(start <= episode.t_onset < stop for start, stop in spans):
            known[number] = replace(episode, review="artefact")
    return sorted(known.values(), key=lambda episode: episode.t_onset)
