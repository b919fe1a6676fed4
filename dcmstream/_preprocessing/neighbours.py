"""Which contacts lie next to each other, decided for each electrode from its names."""

import itertools
import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.names import on_midline, split_contact, without_reference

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
# The numbers that each row of a cap can have, in the 10-20 system and then in the 10-10.
_ROWS = {"FP": {1, 2}, "O": {1, 2, 9, 10}, "C": set(range(1, 7))}
_ROWS |= {row: set(range(1, 13)) for row in "FTP"}
_FURTHER_ROWS = {"I": {1, 2}, "FT": set(range(7, 13)), "TP": set(range(7, 13))}
_FURTHER_ROWS |= {"FC": _ROWS["C"], "CP": _ROWS["C"], "AF": _ROWS["F"], "PO": _ROWS["F"]}
# Ears, extra sites and spare inputs, with the highest number of each.
_BESIDE_SCALP = dict.fromkeys(("A", "M", "PG", "SP", "BN", "CB", "ZY", "N"), 2) | {"X": 32}
_LONGEST_SHAFT = 18


class _Contact(NamedTuple):
    name: str  # as recorded
    label: str  # as it appears in a derivation
    reference: str


_Electrodes = dict[str, dict[int, _Contact]]


def _electrodes(contacts: Sequence[_Contact]) -> _Electrodes:
    """Group contacts by what precedes their number. Case counts only where it has to."""
    parsed = [(*parts, contact) for contact in contacts if (parts := split_contact(contact.label))]
    spellings: dict[tuple[str, int], set[str]] = {}
    for stem, number, _ in parsed:
        spellings.setdefault((stem.upper(), number), set()).add(stem)
    cased = {stem for (stem, _), forms in spellings.items() if len(forms) > 1}
    electrodes: _Electrodes = {}
    for stem, number, contact in parsed:
        key = stem if stem.upper() in cased else stem.upper()
        electrodes.setdefault(key, {}).setdefault(number, contact)
    # `A1-0` and `A1-1` are what two channels of one name become.
    return {k: v for k, v in electrodes.items() if not (k[-1:].isdigit() and set(v) == {0, 1})}


def _on_scalp(electrodes: _Electrodes, midline: set[str]) -> set[str]:
    """Return the stems that are rows of a cap. A shaft called F counts 1, 2, 3, but a row skips.

    A row of a dense cap counts too, so that the other rows have to tell what it is.
    """
    numbers = {stem: set(contacts) for stem, contacts in electrodes.items()}
    rows = {s for s, able in (_ROWS | _FURTHER_ROWS).items() if numbers.get(s, {0}) <= able}
    rows -= {"T"} if numbers.get("T", set()) >= set(range(1, 9)) else set()
    runs = {s for s in rows if any({k, k + 1, k + 2} <= numbers[s] for k in numbers[s])}
    counting = {s for s in rows - {"FP", "O"} if numbers[s] <= {1, 2} or numbers[s] >= {1, 2, 3}}
    scalp = rows - runs - counting
    further = rows & _FURTHER_ROWS.keys()
    if len(scalp) + bool(midline) > 1:
        scalp |= {s for s in runs if not numbers[s] & {1, 2}}
    else:
        scalp &= {"FP"}
    if (
        (len(scalp) > 2 and scalp & further)
        or any(f"{s}Z" in midline for s in further)
        or ((midline or scalp) and rows >= {"F", "C", "P", "FC", "CP"})
    ):
        scalp = rows
    elif len(scalp) > 2:
        scalp |= rows - further if len(scalp) > 3 else rows & {"T"}
    if len(scalp) > 1:
        scalp |= {s for s, most in _BESIDE_SCALP.items() if max(numbers.get(s, [99])) <= most}
    unnamed = numbers.get("", set())  # spare inputs, unless they count as an electrode does
    if len(scalp) > 4 and not unnamed >= {1, 2, 3}:
        scalp.add("")
    return scalp


def _widths(grids: Mapping[str, int], electrodes: _Electrodes) -> dict[str, int]:
    widths = {}
    for name, width in grids.items():
        stem = re.sub(r"[ _.-]", "", name)
        if (key := stem if stem in electrodes else stem.upper()) not in electrodes:
            raise InputError(
                f"recording.grids has {name!r}, which is no electrode. {suggest(stem, electrodes)}"
            )
        widths[key] = width
    return widths


def derivations(names: Sequence[str], grids: Mapping[str, int]) -> dict[str, tuple[str, str]]:
    """Pair each contact with the next on its electrode, in whatever order they were recorded."""
    contacts = [_Contact(name, *parts) for name, parts in without_reference(names).items()]
    electrodes = _electrodes(contacts)
    sites = {c.label.upper(): c for c in contacts if on_midline(c.label)}
    scalp, widths = _on_scalp(electrodes, set(sites)), _widths(grids, electrodes)
    steps = []
    for stem, members in electrodes.items():
        if stem in scalp and stem not in widths:
            named = ((f"{stem}{number}", contact) for number, contact in members.items())
            sites |= {_OLD_SCALP_NAMES.get(site, site): contact for site, contact in named}
            continue
        first, width = min(min(members), 1), widths.get(stem)
        if width is None and len(members) > _LONGEST_SHAFT:
            logger.info(
                "If %r is a grid, set recording.grids, so that its rows are kept apart.", stem
            )
        steps += [
            (members[number], members[number + 1])
            for number in sorted(members)
            if number + 1 in members and (width is None or (number + 1 - first) % width)
        ]
    chained = (step for chain in _SCALP_CHAINS for step in itertools.pairwise(chain.split()))
    steps += [(sites[a], sites[b]) for a, b in chained if a in sites and b in sites]
    return {
        f"{a.label}-{b.label}": (a.name, b.name) for a, b in steps if a.reference == b.reference
    }
