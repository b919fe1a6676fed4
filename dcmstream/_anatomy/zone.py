"""The onset zone that a clinician names, to be set beside an episode's ranking."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from dcmstream._core.channel import Channel
from dcmstream._core.description import Channels, Known, described
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.names import bare, electrode_key, find_channel, split_contact

_RANGE = re.compile(r"(.*?)(\d{1,9})\s*(?:\.\.|[-–])\s*(?:\1)?(\d{1,9})")


def _contacts(channel: Channel) -> Iterator[tuple[str, int]]:
    """An electrode may be called as its file declares, or as its contacts' names begin."""
    yield from ((channel.electrode, number) for number in channel.numbers)
    yield from filter(None, map(split_contact, channel.contacts))


def _within(channels: Channels, electrode: str, low: int, high: int) -> list[str]:
    key = electrode_key(electrode).upper()
    return [
        name
        for name, channel in channels.items()
        for each, number in _contacts(channel)
        if electrode_key(each).upper() == key and low <= number <= high
    ]


def _numbers(name: str) -> int:
    """Names match without their punctuation, so the range `A1..4` must be told from `A14`."""
    return len(re.findall(r"\d+", bare(name)))


def _members(entry: str, channels: Channels) -> list[str]:
    words = entry.split()
    if len(words) > 1 and entry not in channels:  # `A1 A2` is two contacts, and `POL A1` is one
        each_word = [_members(word, channels) for word in words]
        if all(each_word):
            return list(itertools.chain(*each_word))
    span = _RANGE.fullmatch(entry)
    found = find_channel(entry, list(channels))
    if found and not (span and _numbers(found) < _numbers(entry)):
        return [found]
    ends = {name: channel.contacts for name, channel in channels.items()}
    alike = [name for name in ends if any(find_channel(entry, [end]) for end in ends[name])]
    if alike and not span:
        return alike
    within = _within(channels, span[1], int(span[2]), int(span[3])) if span else []
    return within or _within(channels, entry, 0, 10**9)


def onset_zone(
    entries: str | Iterable[str], channels: Sequence[str], known: Known = None
) -> list[str]:
    """Return the channels of some contacts (`A1`), ranges (`A1..4`) and whole electrodes (`A`).

    A bipolar channel belongs if either of its contacts does.
    """
    chosen: set[str] = set()
    for entry in re.split("[,;]", entries) if isinstance(entries, str) else entries:
        if not entry.strip():
            continue
        if not (members := _members(entry.strip(), described(channels, known))):
            hint = suggest(entry.strip(), [bare(name) for name in channels])
            raise InputError(f"The onset zone has {entry.strip()!r}, which is no channel. {hint}")
        chosen.update(members)
    return [name for name in channels if name in chosen]
