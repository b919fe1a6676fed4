"""An episode in a few plain sentences: when it began, where, and how it went on."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from dcmstream._core.electrodes import short_names
from dcmstream._core.messages.base import MarkerMessage
from dcmstream._core.messages.episode import Episode
from dcmstream._core.scalp import scalp_regions
from dcmstream._results.trends import are_rare

Span = tuple[float, float]

_LEADERS = 5
_MOST_NAMED = 6
_CLEAR = 0.8  # share of resamplings in which the leading place must come first
_AT_ONCE = 1.0  # s; the length of the frames that times of joining come from
_NEAR = 30.0  # s before or after an onset, within which a marker is worth a mention
_BEFORE, SHOWN = 5.0, 20.0  # s of an episode's page of traces
_AROUND, _LONGEST = 15.0, 150.0  # s of its spectrogram
_ENDINGS = {
    "quiet": "It lasted {:g} s.",
    "marker": "Its marker lasts {:g} s.",
    "too long": "It was followed for {:g} s, and no further.",
    "cut off": "The samples end {:g} s after the onset, before it was seen to end.",
    None: "It has gone on for {:g} s so far.",
}
_REVIEWS = {
    "accepted": "A reviewer accepted it.",
    "rejected": "A reviewer rejected it, so it does not count.",
    "artefact": "It begins in a span marked as artefact, so it does not count.",
}
_UNSEEN = "The onset was not recorded, so this ranks involvement and not the onset."
_PROLONGED = "Over five minutes, it may be status epilepticus, or else a lasting artefact."


class Findings(NamedTuple):
    place: str  # a few words, for a list
    when: str
    where: str
    course: str
    zone: str  # empty if none was given


def recruitment_order(episode: Episode) -> list[str]:
    """Return the channels as they joined, and then the rest. Ties go by the onset score."""
    rows = zip(episode.recruited, episode.onset_score, episode.channels, strict=True)
    keys = {name: (t is None, t or 0, score is None, -(score or 0)) for t, score, name in rows}
    return sorted(keys, key=keys.__getitem__)


def spans_of(episode: Episode, run: Span) -> tuple[Span, Span]:
    """Return the spans of an episode's traces and of its spectrogram.

    The traces start before the first channel joins, which may be long after a marked onset.
    """
    onset, end = episode.span
    first = min((time for time in episode.recruited if time is not None), default=onset)
    start = max(max(onset, first - _BEFORE) - _BEFORE, run[0])
    traces = start, max(min(start + SHOWN, run[1]), start + SHOWN / 2)
    stop = min(end + _AROUND / 3, onset + _LONGEST, run[1])
    return traces, (max(onset - _AROUND, run[0]), max(stop, min(traces[1], onset + _LONGEST)))


def listed(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _leaders(episode: Episode) -> list[str]:
    """Return the first few of the ranking. After the first, only those above the average."""
    ranking = episode.ranking()
    scores = dict(zip(episode.channels, episode.onset_score, strict=True))
    most = min(_LEADERS, max(len(ranking) // 3, 2))
    return ranking[:1] + [name for name in ranking[1:most] if (scores[name] or 0) > 0]


def first_to_join(episode: Episode, held: Collection[str], most: int) -> list[str]:
    """Return channels in order of recruitment. The leaders are kept, however late they joined."""
    order = [n for n in recruitment_order(episode) if n in held]
    leaders = _leaders(episode)
    kept = sorted(order, key=lambda name: name not in leaders)[:most]
    return [name for name in order if name in kept]


def _likeliest(episode: Episode, label: dict[str, str], regions: dict[str, str]) -> Iterator[str]:
    best, *others = _leaders(episode)
    region = f" ({regions[best]})" if best in regions else ""
    rest = f", followed by {listed([label[name] for name in others])}" * bool(others)
    yield f"The likeliest onset is at {label[best]}{region}{rest}."
    chance = dict(zip(episode.channels, episode.p_first, strict=False)).get(best)
    if chance is not None and chance < _CLEAR:
        yield f"That order is unsure: {label[best]} comes first in {chance:.0%} of resamplings."


def _where(episode: Episode) -> tuple[str, str]:
    names = episode.channels
    leaders = _leaders(episode)
    label = dict(zip(names, short_names(names), strict=True))
    regions = scalp_regions(names)
    joined = {n: t for n, t in zip(names, episode.recruited, strict=True) if t is not None}
    if not leaders:
        return "unknown", "No channel could be ranked."
    place = ", ".join(label[n] + (f" ({regions[n]})" if n in regions else "") for n in leaders)
    if episode.onset_seen is False:
        named = listed([label[name] for name in leaders])
        return f"not recorded; most involved: {place}", f"Most involved: {named}. {_UNSEEN}"
    text = list(_likeliest(episode, label, regions))
    if not joined:
        doubt = "No channel shows a lasting rise in power, so the ranking may be noise."
        return "no clear change", " ".join([doubt, *text])
    began = min(joined.values())
    first = [label[name] for name in recruitment_order(episode) if joined.get(name) == began]
    text.append(f"Power first rose at {round(began, 2):.10g} s, on {listed(first)}.")
    if leaders[0] not in joined:
        text.append(f"{label[leaders[0]]} leads by flattening or by drive, with no lasting rise.")
    early = [*leaders, *(name for name, time in joined.items() if time - began <= _AT_ONCE)]
    if {regions.get(name, "").partition(" ")[0] for name in early} >= {"left", "right"}:
        text.append("The first or leading channels are on both sides: the side is not established.")
        place += "; side not established"
    return place, " ".join(text)


def _when(episode: Episode, time: Callable[[float], str], markers: list[MarkerMessage]) -> str:
    onset = episode.t_onset
    delay = episode.t_detected - episode.t_onset
    how = {
        "detector": f"began at {time(onset)}, and was detected {delay:.1f} s later",
        "marker": f"starts at the marker “{episode.label}”, at {time(onset)}",
        "user": f"starts at {time(onset)}, as was asked",
    }
    if episode.onset_seen is False:
        how["detector"] = f"was under way at {time(onset)}, and was detected {delay:.1f} s later"
    if episode.review in ("added", "retimed"):
        how[episode.source] = f"starts at {time(onset)}, as a reviewer has it"
    near = [
        marker
        for marker, rare in zip(markers, are_rare(markers), strict=True)
        if rare and abs(marker.time - onset) <= _NEAR and marker.label != episode.label
    ]
    near = sorted(near, key=lambda marker: abs(marker.time - onset))[:2]
    marked = " and ".join(f"“{m.label}” at {round(m.time, 1):.10g} s" for m in near)
    return f"Episode {episode.episode} {how[episode.source]}." + (
        f" The recording is marked {marked}." * bool(near)
    )


def _course(episode: Episode) -> Iterator[str]:
    if episode.review in _REVIEWS:
        yield _REVIEWS[episode.review]
    is_given = episode.ended == "marker" and episode.review in ("added", "retimed")
    ending = _ENDINGS["quiet" if is_given else episode.ended]
    yield ending.format(round(episode.span[1] - episode.t_onset, 1))
    if episode.prolonged:
        yield _PROLONGED
    if times := sorted(time for time in episode.recruited if time is not None):
        half = times[len(times) // 2] - times[0]
        pace = (
            f", half of them within {round(half, 1):g} s of the first"
            if half
            else ", most of them at once"
        )
        share = f"{len(times)} of the" if len(times) < len(episode.channels) else "all"
        yield f"It reached {share} {len(episode.channels)} channels{pace * (len(times) > 3)}."
    if episode.baseline is None:
        yield "There was no baseline before it, so the channels were compared with each other."


def _zone(episode: Episode, zone: Collection[str]) -> str:
    ranking = episode.ranking()
    if not (size := sum(name in zone for name in ranking)):
        return ""
    top = ranking[: min(size, 2 * _LEADERS)]
    hits = sum(name in zone for name in top)
    of = f"{size} of {len(ranking)} channels"
    first = "most involved" if episode.onset_seen is False else "likeliest"
    if len(top) == 1:
        return f"Your onset zone ({of}) {'holds' if hits else 'does not hold'} the {first}."
    return f"Your onset zone ({of}) holds {hits} of the {len(top)} {first}."


def findings(
    episode: Episode,
    time: Callable[[float], str],
    markers: Sequence[MarkerMessage] = (),
    zone: Collection[str] = (),
) -> Findings:
    """`time` puts seconds of the recording into words."""
    place, where = _where(episode)
    when = _when(episode, time, list(markers))
    course = " ".join(_course(episode))
    return Findings(place, when, where, course, _zone(episode, zone))
