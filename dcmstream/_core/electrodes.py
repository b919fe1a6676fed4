"""Channels as they lie on their electrodes: their order, short names and shared contacts."""

import collections
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools
from dcmstream._core.channel import Channel
from dcmstream._core.description import Known, described
from dcmstream._core.names import bare
from dcmstream._core.scalp import scalp_chains

_CHAINS = ("left temporal", "left", "midline", "right", "right temporal")


class Arrangement(NamedTuple):
    order: list[int]  # indices of the channels, electrode after electrode
    electrodes: list[tuple[str, int]]  # each one's name and number of channels


@functools.lru_cache(maxsize=16)
def _electrodes(
    channels: tuple[str, ...], known: tuple[tuple[str, Channel], ...]
) -> list[tuple[str, list[int]]]:
    chains = scalp_chains(channels, dict(known))
    used = sorted({chain for chain, _ in chains.values()})
    electrodes: dict[str, list[tuple[float, int]]] = {_CHAINS[chain]: [] for chain in used}
    descriptions = described(channels, dict(known))
    for k, name in enumerate(channels):
        channel = descriptions[name]
        electrode, place = (
            (_CHAINS[chains[name][0]], chains[name][1])
            if name in chains
            else (channel.electrode, min(channel.numbers, default=0))
        )
        electrodes.setdefault(electrode, []).append((place, k))
    return [(name, [k for _, k in sorted(members)]) for name, members in electrodes.items()]


def arrange(channels: Sequence[str], known: Known = None) -> Arrangement:
    """Electrodes keep the order of the recording; channels with no number share a nameless one.

    A cap's channels are in chains from left to right, each from front to back.
    """
    electrodes = _electrodes(tuple(channels), tuple((known or {}).items()))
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
    return first != second and bool(sharing_contacts((first, second))[0, 1])


@functools.lru_cache(maxsize=8)
def sharing_contacts(channels: tuple[str, ...]) -> Bools:
    """Return `share_a_contact` for all pairs: (n, n)."""
    sides = [(*each.contacts, each.reference or " ")[:2] for each in described(channels).values()]
    ends = np.char.lower(np.array(sides))
    follows = ends[:, :1] == ends[:, 1]
    return np.asarray(follows | follows.T)
