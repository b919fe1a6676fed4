"""What the detector needs of the channels: which share a contact, and where they lie."""

import collections
import re
from collections.abc import Sequence

import numpy as np

from dcmstream._core.arrays import Bools, Ints
from dcmstream._core.channel import SCALP
from dcmstream._core.description import Known, described

_MOST_SHARED = 4  # channels; a name in more is their reference
_FRONTAL = [re.compile(rf"{row}(Z|\d+)", re.IGNORECASE) for row in ("FP", "AF", "F")]


def witnesses(channels: Sequence[str], known: Known = None) -> Ints:
    """Return groups of channels (n_groups, 4), such that one bad contact spoils only one wholly.

    The bipolar channels that share a contact make a group, and any other channel is its own.
    A short group is filled up with repeats.
    """
    sharing = collections.defaultdict(list)
    for k, channel in enumerate(described(channels, known).values()):
        if len(ends := (*channel.contacts, *filter(None, [channel.reference]))) == 2:
            for end in ends:
                sharing[end.upper()].append(k)
    most = min(_MOST_SHARED, len(channels) - 1)
    groups = [group for group in sharing.values() if 2 <= len(group) <= most]
    grouped = {k for group in groups for k in group}
    groups += [[k] for k in range(len(channels)) if k not in grouped]
    return np.array([np.resize(group, _MOST_SHARED) for group in groups])


def on_scalp(channels: Sequence[str], known: Known = None) -> bool:
    kinds = [channel.kind for channel in described(channels, known).values()]
    return 2 * kinds.count(SCALP) > len(channels)


def over_eyes(channels: Sequence[str], known: Known = None) -> Bools:
    """Return the channels of the scalp's foremost row, if that is a frontal one."""
    scalp = [c.contacts * (c.kind == SCALP) for c in described(channels, known).values()]
    for row in _FRONTAL:
        found = np.array([any(map(row.fullmatch, contacts)) for contacts in scalp])
        if found.any():
            break
    return np.asarray(found & on_scalp(channels, known))
