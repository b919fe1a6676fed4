"""Channels as they lie on their electrodes: their order, their short names and their positions."""

import collections
import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools
from dcmstream._core.names import bare, split_derivation, without_reference
from dcmstream._core.scalp import scalp_chains

Position = tuple[float, float, float]

_CONTACT = re.compile(r"(\D*?)[ _-]?(\d{1,9})(-.*)?")  # `A1`, or a derivation such as `A1-A2`
_CHAINS = ("left temporal", "left", "midline", "right", "right temporal")


class Arrangement(NamedTuple):
    order: list[int]  # indices of the channels, electrode after electrode
    electrodes: list[tuple[str, int]]  # each one's name and number of channels


def contact_of(name: str) -> tuple[str, int] | None:
    """Return a channel's electrode and number. A derivation has those of its first contact."""
    match = _CONTACT.fullmatch(bare(name))
    return (match[1], int(match[2])) if match else None


@functools.lru_cache(maxsize=16)
def _electrodes(channels: tuple[str, ...]) -> list[tuple[str, list[int]]]:
    chains = scalp_chains(channels)
    used = sorted({chain for chain, _ in chains.values()})
    electrodes: dict[str, list[tuple[float, int]]] = {_CHAINS[chain]: [] for chain in used}
    for k, name in enumerate(channels):
        electrode, place = (
            (_CHAINS[chains[name][0]], chains[name][1])
            if name in chains
            else contact_of(name) or ("", 0)
        )
        electrodes.setdefault(electrode, []).append((place, k))
    return [(name, [k for _, k in sorted(members)]) for name, members in electrodes.items()]


def arrange(channels: Sequence[str]) -> Arrangement:
    """Electrodes keep the order of the recording; channels with no number share a nameless one.

    A cap's channels are in chains from left to right, each from front to back.
    """
    electrodes = _electrodes(tuple(channels))
    return Arrangement(
        [k for _, members in electrodes for k in members],
        [(name, len(members)) for name, members in electrodes],
    )


def short_names(channels: Sequence[str]) -> list[str]:
    """Drop what a rig adds, as in `EEG A1-Ref`, unless two channels would then read alike."""
    short = [bare(name) for name in channels]
    counts = collections.Counter(short)
    return [s if s and counts[s] == 1 else name for s, name in zip(short, channels, strict=True)]


def share_a_contact(first: str, second: str) -> bool:
    """Whether one bipolar channel ends on the contact with which the other begins."""
    return bool(sharing_contacts((first, second))[0, 1])


@functools.lru_cache(maxsize=8)
def sharing_contacts(channels: tuple[str, ...]) -> Bools:
    """Return `share_a_contact` for all pairs: (n, n)."""
    ends = np.array([split_derivation(bare(name)) or ("", " ") for name in channels])
    follows = ends[:, :1] == ends[:, 1]
    return np.asarray(follows | follows.T)


def channel_positions(
    channels: Sequence[str], contacts: Mapping[str, Position]
) -> dict[str, Position]:
    """Place each channel at its contact, or midway between its two, to 0.01 mm."""
    known = {label: contacts[name] for name, (label, _) in without_reference([*contacts]).items()}
    known |= contacts
    positions = {}
    for name in channels:
        ends = (name,) if name in known else split_derivation(bare(name)) or (name,)
        if all(end in known for end in ends):
            x, y, z = (round(sum(known[end][k] for end in ends) / len(ends), 5) for k in range(3))
            positions[name] = x, y, z
    return positions
