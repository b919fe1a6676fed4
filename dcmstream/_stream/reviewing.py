"""Check what a reviewer says of a stored run, and store it."""

import math
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from dcmstream._anatomy.zone import onset_zone
from dcmstream._core.errors import InputError
from dcmstream._core.messages.episode import Episode
from dcmstream._core.reviews import Action, Review, in_force
from dcmstream._io.store.identity import can_be_resumed
from dcmstream._io.store.lock import is_being_written
from dcmstream._io.store.reader import Run
from dcmstream._io.store.writer import append_review
from dcmstream._stream.post_hoc import episode_from

_FIELDS = ("episode", "start", "stop", "entry")
_ALLOWED: dict[Action, tuple[set[str], ...]] = {
    "accept": ({"episode"},),
    "reject": ({"episode"},),
    "acknowledge": ({"episode"},),
    "retime": ({"episode", "start", "stop"}, {"episode", "start"}, {"episode", "stop"}),
    "add": ({"start", "stop"}, {"start"}),
    "artefact": ({"start", "stop"},),
    "epoch": ({"start", "stop"},),
    "zone": (set(),),
    "withdraw": ({"entry"},),
}
_LONGEST = 2000  # characters
_UNSEEN = 2.0  # s by which an onset that was not recorded must move earlier, to be judged anew


def _check_fields(review: Review) -> None:
    given = {name for name in _FIELDS if getattr(review, name) is not None}
    if given not in _ALLOWED[review.action]:
        forms = (" and ".join(sorted(form)) or "only text" for form in _ALLOWED[review.action])
        raise InputError(
            f"{review.action!r} takes {', or '.join(forms)}; got "
            f"{' and '.join(sorted(given)) or 'none of these'}."
        )
    if review.action == "epoch" and review.text.strip() in ("", "whole run"):
        raise InputError("An epoch needs a name of its own. Give one as its text.")
    if len(review.text + review.reviewer) > _LONGEST:
        raise InputError(f"The text and the name have over {_LONGEST} characters. Shorten them.")


def _check_span(start: float | None, stop: float | None, length: float) -> None:
    for time in (start, stop):
        if time is not None and not 0 <= time <= length:
            raise InputError(f"{time:g} s is outside the run. Give 0 to {length:.10g} s.")
    if start is not None and stop is not None and start >= stop:
        raise InputError(f"A span must start before it ends, got {start:g} to {stop:g} s.")


def _retimed(run: Run, old: Episode, review: Review, length: float) -> Episode:
    if old.t_end is None:
        raise InputError(f"Episode {old.episode} is still going on. Retime it once it has ended.")
    if can_be_resumed(run) and not is_being_written(run._path):
        raise InputError(
            f"{run._path} is an unfinished replay. Run its command again to finish it."
        )
    start = old.t_onset if review.start is None else review.start
    stop = min(old.t_end, length) if review.stop is None else review.stop
    _check_span(start, stop, length)
    joined = max((time for time in old.recruited if time is not None), default=-math.inf)
    new = old
    if start != old.t_onset or stop < joined:
        new = episode_from(run, start, stop, without=old.episode)
    unseen = old.onset_seen is False and start > old.t_onset - _UNSEEN
    return replace(
        new,
        episode=old.episode,
        source=old.source,
        label=old.label,
        t_detected=old.t_detected,
        t_end=stop,
        ended=old.ended if review.stop is None else "marker",
        onset_seen=False if unseen else new.onset_seen,
        review="retimed",
    )


def _completed(run: Run, review: Review) -> Review:
    episodes = {episode.episode: episode for episode in run.episodes()}
    length = run._extent()[0]
    _check_span(review.start, review.stop, length)
    if review.episode is not None and review.episode not in episodes:
        raise InputError(
            f"{run._path} has no episode {review.episode}. 'dcmstream episodes' lists its own."
        )
    if review.entry is not None and review.entry not in [r.number for r in in_force(run.reviews())]:
        raise InputError(
            f"No entry {review.entry} is in force in {run._path}. 'dcmstream review' lists them."
        )
    if review.action == "zone":
        status = run._last_status()
        onset_zone(review.text, run._channels(), status and status.described)
    if review.action == "retime" and review.episode is not None:
        return replace(review, described=_retimed(run, episodes[review.episode], review, length))
    if review.action == "add" and review.start is not None:
        added = episode_from(run, review.start, review.stop)
        return replace(review, described=replace(added, review="added"))
    return review


def add_review(
    path: str | Path | Run,
    action: Action,
    *,
    episode: int | None = None,
    start: float | None = None,
    stop: float | None = None,
    text: str = "",
    entry: int | None = None,
    reviewer: str = "",
) -> Review:
    """Add an entry to a stored run's log of reviews, even while the run is being written.

    Nothing that the run holds is changed or removed. `run.episodes()` gives the episodes as
    reviewed, and `run.episodes(original=True)` as they were published.

    Parameters
    ----------
    path
        A stored run, by its path or open.
    action
        `"accept"`, `"reject"` or `"acknowledge"` an episode. `"retime"` one, to a new start, stop
        or both. `"add"` one. Mark a span as `"artefact"`, or as an `"epoch"`. Give your onset
        `"zone"`. Or `"withdraw"` an entry.
    episode
        The episode's number.
    start, stop
        Seconds from the start of the recording.
    text
        An epoch's name, or the zone's contacts as in `"A1..4, B"`. Otherwise a note.
    entry
        The `number` of the entry to withdraw.
    reviewer
        Your name. It is stored as given.

    Returns
    -------
    Review
        The entry as it was stored.
    """
    fields = {"episode": episode, "start": start, "stop": stop, "text": text, "entry": entry}
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in fields.items()}
    try:
        review = msgspec.convert({"action": action, "reviewer": reviewer, **plain}, Review)
    except msgspec.ValidationError as error:
        raise InputError(f"Not a review: {error}. Actions are {', '.join(_ALLOWED)}.") from error
    _check_fields(review)
    with Run(path._path if isinstance(path, Run) else path) as run:
        review = _completed(run, review)
    return append_review(run._path, review)
