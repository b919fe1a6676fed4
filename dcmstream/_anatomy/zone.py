"""The onset zone that a clinician names, to be set beside an episode's ranking."""

import itertools
import re
from collections.abc import Iterable, Sequence

from dcmstream._core.electrodes import contact_of
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.names import bare, find_channel, split_derivation, without_reference

_RANGE = re.compile(r"(.*?)(\d{1,9})\s*(?:\.\.|[-–])\s*(?:\1)?(\d{1,9})")


def _key(electrode: str) -> str:
    return re.sub(r"[ _.-]", "", electrode).replace("’", "'").upper()


def _members(entry: str, contacts: dict[str, tuple[str, ...]]) -> list[str]:
    words = entry.split()
    if len(words) > 1 and entry not in contacts:  # `A1 A2` is two contacts, and `POL A1` is one
        each_word = [_members(word, contacts) for word in words]
        if all(each_word):
            return list(itertools.chain(*each_word))
    if found := find_channel(entry, list(contacts)):
        return [found]
    if alike := [n for n, ends in contacts.items() if any(find_channel(entry, [e]) for e in ends)]:
        return alike
    span = _RANGE.fullmatch(entry)
    electrode, low, high = (span[1], int(span[2]), int(span[3])) if span else (entry, 0, 10**9)
    return [
        name
        for name, ends in contacts.items()
        for each, number in filter(None, map(contact_of, ends))
        if _key(each) == _key(electrode) and low <= number <= high
    ]


def onset_zone(entries: str | Iterable[str], channels: Sequence[str]) -> list[str]:
    """Return the channels of some contacts (`A1`), ranges (`A1..4`) and whole electrodes (`A`).

    A bipolar channel belongs if either of its contacts does.
    """
    contacts: dict[str, tuple[str, ...]] = {
        name: split_derivation(label) or (label,)
        for name, (label, _) in without_reference(channels).items()
    }
    chosen: set[str] = set()
    for entry in re.split("[,;]", entries) if isinstance(entries, str) else entries:
        if not entry.strip():
            continue
        if not (members := _members(entry.strip(), contacts)):
            hint = suggest(entry.strip(), [bare(name) for name in channels])
            raise InputError(f"The onset zone has {entry.strip()!r}, which is no channel. {hint}")
        chosen.update(members)
    return [name for name in channels if name in chosen]
