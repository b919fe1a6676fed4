"""What the channels' names tell the detector: which share a contact, and if they lie on a scalp."""

import collections
import re
from collections.abc import Sequence

import numpy as np

from dcmstream._core.arrays import Ints
from dcmstream._core.names import bare

_MOST_SHARED = 4  # channels; a name in more is their reference
_TEN_TEN = re.compile(r"(FP|AF|F|FC|FT|C|T|CP|TP|P|PO|O)(Z|[1-9]|10)(-.*)?", re.IGNORECASE)


def witnesses(channels: Sequence[str]) -> Ints:
    """Return groups of channels (n_groups, 4), such that one bad contact spoils only one wholly.

    The bipolar channels that share a contact make a group, and any other channel is its own.
    A short group is filled up with repeats.
    """
    sharing = collections.defaultdict(list)
    for k, name in enumerate(channels):
        if len(ends := bare(name).upper().split("-")) == 2:
            for end in ends:
                sharing[end].append(k)
    groups = [
        group
        for end, group in sharing.items()
        if 2 <= len(group) <= min(_MOST_SHARED, len(channels) - 1) and not end.isdigit()
    ]
    grouped = {k for group in groups for k in group}
    groups += [[k] for k in range(len(channels)) if k not in grouped]
    return np.array([np.resize(group, _MOST_SHARED) for group in groups])


def on_scalp(channels: Sequence[str]) -> bool:
    """Whether most names are of the 10-10 system, with a midline, which no depth electrode has."""
    found = [match for name in channels if (match := _TEN_TEN.fullmatch(bare(name)))]
    telling = any(match[2].upper() == "Z" or match[1].upper() == "FP" for match in found)
    return telling and 2 * len(found) > len(channels)
