"""Describe channels from what their file declares, and after that from their names."""

import collections
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dcmstream._core.cap import SPARE, cap_rows, is_site, spare_leads
from dcmstream._core.channel import INTRACRANIAL, SCALP, Channel
from dcmstream._core.names import (
    bare,
    electrode_key,
    on_midline,
    split_contact,
    split_derivation,
    why_not_brain,
    without_reference,
)

Channels = dict[str, Channel]
Known = Mapping[str, Channel] | None  # descriptions that say more than the names do

_FEWEST_SITES = 6  # of a cap that has spare leads beside it
_TURN = 1.5  # times the usual step, which the step back to the start of a row exceeds
_ABBREVIATED = re.compile(r"(.*\D|)(\d{1,9})-(\d{1,9})")  # `A1-2`
_SIDES = {
    "left": re.compile(r"'|(^|[ _.-])(L|LEFT)[ _.-]|[ _.-](L|LEFT)$|^LEFT", re.IGNORECASE),
    "right": re.compile(r"(^|[ _.-])(R|RIGHT)[ _.-]|[ _.-](R|RIGHT)$|^RIGHT", re.IGNORECASE),
}


def _originals(names: Sequence[str]) -> dict[str, str]:
    """`Temp-0` and `Temp-1` are what two channels of one name become."""
    originals: dict[str, str] = {}
    for name in names:
        if name.endswith("-0"):
            twins = set(names) & {f"{name[:-1]}{k}" for k in range(len(names))}
            if len(twins) == 2 or not any(map(str.isalpha, name)) or split_derivation(name[:-2]):
                originals |= dict.fromkeys(twins, bare(name[:-2]) or "-")
    return originals


def _with_contacts(channels: Channels) -> Channels:
    originals = _originals([*channels])
    labels = without_reference([*channels])
    beginnings = collections.Counter(label.rpartition("-")[0] for label, _ in labels.values())
    named = {}
    for name, (label, reference) in labels.items():
        whole = originals.get(name, label)
        contacts = split_derivation(whole) or (whole,)
        short = _ABBREVIATED.fullmatch(whole)
        if short and int(short[3]) == int(short[2]) + 1 and beginnings[short[1] + short[2]] == 1:
            contacts = short[1] + short[2], short[1] + short[3]
        why = why_not_brain(name) or why_not_brain(whole) or ""
        named[name] = replace(
            channels[name],
            label=label,
            reference=reference,
            is_reference=channels[name].is_reference or label.casefold() == reference,
            contacts=contacts,
            not_brain=why,
        )
    return named


def _stem(label: str) -> str | None:
    contact = split_contact(label)
    return electrode_key(contact[0]).upper() if contact else None


def _numbers(channels: Sequence[Channel]) -> dict[str, set[int]]:
    numbers = collections.defaultdict(set)
    for channel in channels:
        for stem, number in filter(None, map(split_contact, channel.contacts)):
            numbers[electrode_key(stem).upper()].add(number)
    return dict(numbers)


def _judged_together(channels: Channels) -> Channels:
    """`CO2` is a contact if `CO1` is one, and a lone `Temp1` is none."""
    members = collections.defaultdict(list)
    for name, channel in channels.items():
        if len(channel.contacts) == 1 and (stem := _stem(channel.contacts[0])) is not None:
            members[stem].append(name)
    reasons = {name: channel.not_brain for name, channel in channels.items()}
    for stem, names in members.items():
        if (stem, len(names)) == ("TEMP", 1):
            reasons[names[0]] = "not a brain signal"
        elif not all(reasons[name] for name in names):
            reasons |= dict.fromkeys(names, "")
    return {
        name: replace(channel, not_brain=why_not_brain("", channel.kind) or reasons[name])
        for name, channel in channels.items()
    }


def _joins_two_rows(channel: Channel) -> bool:
    """As `C3-P3` does, which no shaft's own derivation can."""
    sites = [(stem.upper(), n) for stem, n in filter(None, map(split_contact, channel.contacts))]
    return len({stem for stem, _ in sites}) == 2 and all(is_site(*site) for site in sites)


def _with_cap(channels: Channels) -> Channels:
    """Mark the sites on the scalp, and the spare leads beside them."""
    free = {name: channel for name, channel in channels.items() if not channel.not_brain}
    implanted = {name: channel for name, channel in free.items() if channel.kind in INTRACRANIAL}
    # A file that calls Cz or Fp1 intracranial has given all its channels one type.
    if not any(on_midline(c.label) or c.label.upper() == "FP1" for c in implanted.values()):
        free = {name: channel for name, channel in free.items() if name not in implanted}
    labels = {label.upper() for channel in free.values() for label in channel.contacts}
    numbers = _numbers([*free.values()])
    rows = cap_rows(numbers, set(filter(on_midline, labels)))

    def on_cap(channel: Channel) -> bool:
        sited = (on_midline(label) or _stem(label) in rows for label in channel.contacts)
        return all(sited) or (_joins_two_rows(channel) and bool(rows or len(free) == 1))

    cap = {name: replace(channel, kind=SCALP) for name, channel in free.items() if on_cap(channel)}
    if len({label for channel in cap.values() for label in channel.contacts}) < _FEWEST_SITES:
        return channels | cap
    others = [c for name, c in channels.items() if name not in cap and not c.not_brain]
    reasons = spare_leads(_numbers(others))
    for name in free.keys() - cap.keys():
        label = free[name].contacts[0]
        unnumbered = not (any(map(str.isdigit, label)) or on_midline(label))
        if why := SPARE if unnumbered else reasons.get(str(_stem(label))):
            cap[name] = replace(free[name], not_brain=why)
    return channels | cap


def _side(channel: Channel) -> str:
    if channel.kind != SCALP:
        key = channel.electrode.replace("’", "'")
        return next((side for side, form in _SIDES.items() if form.search(key)), "")
    numbers = [number for _, number in filter(None, map(split_contact, channel.contacts))]
    sides = {"left" if number % 2 else "right" for number in numbers}
    return sides.pop() if len(sides) == 1 else "" if sides else "midline"


def _row_length(members: Sequence[Channel]) -> int:
    """Return the contacts after which the positions turn back, each time, or else 0."""
    places = {c.numbers[0]: c.position for c in members if c.position and len(c.contacts) == 1}
    numbers = sorted(places)
    if len(numbers) < 4 or numbers[-1] - numbers[0] >= len(numbers):
        return 0
    steps = np.diff([places[number] for number in numbers], axis=0)
    sizes = np.linalg.norm(steps, axis=1)
    turns = ((steps[1:] * steps[:-1]).sum(axis=1) < 0) & (sizes[1:] > _TURN * np.median(sizes))
    ends = (np.flatnonzero(turns) + 2 + numbers[0] - members[0].first_number).tolist()
    expected = range(ends[0], numbers[-1] - members[0].first_number + 1, ends[0]) if ends else ()
    return ends[0] if ends and ends == list(expected) else 0


def _members(channels: Channels) -> dict[tuple[str, str], Channels]:
    """Group contacts by declared electrode and by stem. Case counts only where it has to."""
    parsed = {name: split_contact(c.contacts[0]) for name, c in channels.items() if c.kind != SCALP}
    spellings = collections.defaultdict(set)
    for stem, number in filter(None, parsed.values()):
        spellings[electrode_key(stem).upper(), number].add(electrode_key(stem))
    cased = {stem for (stem, _), forms in spellings.items() if len(forms) > 1}
    groups: dict[tuple[str, str], Channels] = collections.defaultdict(dict)
    for name, contact in parsed.items():
        channel = channels[name]
        if contact is None:
            continue
        stem, number = contact
        key = electrode_key(stem)
        other = split_contact(channel.contacts[-1])
        numbers: tuple[int, ...] = (number,)
        if other and _stem(channel.contacts[-1]) == key.upper() and abs(other[1] - number) == 1:
            numbers += (other[1],)
        group = groups[channel.electrode, key if key.upper() in cased else key.upper()]
        group[name] = replace(channel, electrode=stem, numbers=numbers)
    return groups


def _with_electrodes(channels: Channels) -> Channels:
    groups = _members(channels)
    declared = collections.Counter(group for group, _ in groups)
    stems = collections.Counter(stem for _, stem in groups)
    placed = {}
    for (group, stem), members in groups.items():
        electrode = next(iter(members.values())).electrode
        if group and declared[group] == 1:
            electrode = group
        elif group and stems[stem] > 1:  # some datasets give a kind of electrode as the group
            electrode = f"{group} {electrode}"
        row_length = _row_length([*members.values()])
        for name, channel in members.items():
            side = channel.side or _side(channel)
            length = row_length or channel.row_length
            placed[name] = replace(channel, electrode=electrode, row_length=length, side=side)
    return {
        name: placed.get(name) or replace(channel, side=channel.side or _side(channel))
        for name, channel in channels.items()
    }


def describe_channels(declared: Mapping[str, Channel]) -> Channels:
    """Complete the description of all a recording's channels, each in the light of the others."""
    return _with_electrodes(_with_cap(_judged_together(_with_contacts(dict(declared)))))


@functools.lru_cache(maxsize=16)
def _by_name(names: tuple[str, ...]) -> Channels:
    return describe_channels(dict.fromkeys(names, Channel()))


def described(names: Sequence[str], known: Known = None) -> Channels:
    """Return each channel as it is `known`, or else as these names alone describe it."""
    return {name: (known or {}).get(name, each) for name, each in _by_name(tuple(names)).items()}


def beyond_names(channels: Mapping[str, Channel]) -> Channels:
    """Return the channels that their names alone would put on another electrode or place."""

    def place(c: Channel) -> tuple[object, ...]:
        return c.kind == SCALP, c.contacts, c.electrode, c.numbers, c.row_length, c.first_number

    named = _by_name(tuple(channels))
    return {
        name: replace(channel, bad_spans=())
        for name, channel in channels.items()
        if place(channel) != place(named[name])
    }
