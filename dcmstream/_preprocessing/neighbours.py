"""Which contacts lie next to each other, and so make a bipolar channel."""

import collections
import itertools
import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace

from dcmstream._core.channel import SCALP, Channel, midway
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.names import electrode_key

logger = logging.getLogger(__name__)

# On the scalp, neighbours are not numbered in turn. These are the longitudinal 10-20 chains.
_SCALP_CHAINS = (
    "FP1 F7 T7 P7 O1",
    "FP2 F8 T8 P8 O2",
    "FP1 F3 C3 P3 O1",
    "FP2 F4 C4 P4 O2",
    "FZ CZ PZ",
)
_OLD_SCALP_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_LONGEST_SHAFT = 18


def declare_grids(channels: Mapping[str, Channel], grids: Mapping[str, int]) -> dict[str, Channel]:
    """Give the electrodes that the setting `recording.grids` names their length of row."""
    electrodes = {electrode_key(channel.electrode) for channel in channels.values()} - {""}
    lengths: dict[str, int] = {}
    for name, length in grids.items():
        key = electrode_key(name)
        alike = {key} & electrodes or {each for each in electrodes if each.upper() == key.upper()}
        if not alike:
            hint = suggest(key, sorted(electrodes))
            raise InputError(f"recording.grids has {name!r}, which is no electrode. {hint}")
        lengths |= dict.fromkeys(alike, length)
    return {
        name: replace(each, row_length=lengths.get(electrode_key(each.electrode), each.row_length))
        for name, each in channels.items()
    }


def _along_electrodes(contacts: Mapping[str, Channel]) -> Iterator[tuple[str, str]]:
    electrodes: dict[str, dict[int, str]] = collections.defaultdict(dict)
    for name, contact in contacts.items():
        if contact.numbers:
            electrodes[contact.electrode].setdefault(contact.numbers[0], name)
    for electrode, members in electrodes.items():
        lowest = contacts[members[min(members)]]
        first = min(min(members), lowest.first_number)
        length = lowest.row_length
        if not length and len(members) > _LONGEST_SHAFT:
            logger.info(
                "If %r is a grid, set recording.grids, so that its rows are kept apart.", electrode
            )
        for number in sorted(members):
            if number + 1 in members and (not length or (number + 1 - first) % length):
                yield members[number], members[number + 1]


def _along_chains(contacts: Mapping[str, Channel]) -> Iterator[tuple[str, str]]:
    labels = {name: each.label.upper() for name, each in contacts.items() if each.kind == SCALP}
    sites = {_OLD_SCALP_NAMES.get(label, label): name for name, label in labels.items()}
    for chain in _SCALP_CHAINS:
        for front, back in itertools.pairwise(chain.split()):
            if front in sites and back in sites:
                yield sites[front], sites[back]


def derivations(channels: Mapping[str, Channel]) -> dict[str, tuple[str, str]]:
    """Pair each contact with the next on its electrode, in whatever order they were recorded."""
    contacts = {name: each for name, each in channels.items() if each.contacts == (each.label,)}
    pairs = {}
    for ends in (*_along_electrodes(contacts), *_along_chains(contacts)):
        a, b = (contacts[name] for name in ends)
        if a.reference == b.reference and {a.side, b.side} != {"left", "right"}:
            pairs[f"{a.label}-{b.label}"] = ends
    return pairs


def describe_pair(a: Channel, b: Channel) -> Channel:
    """Describe one contact less another. It lies midway between them."""
    return replace(
        a,
        label=f"{a.label}-{b.label}",
        reference="",
        is_reference=False,
        contacts=(a.label, b.label),
        numbers=a.numbers + b.numbers,
        bad_spans=a.bad_spans + b.bad_spans,
        position=midway(a.position, b.position) if a.position and b.position else None,
    )
