"""Put channels in the order in which they lie on their electrodes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dcmstream._core.names import bare

_CONTACT = re.compile(r"(\D*?)[ _-]?(\d{1,9})(-.*)?")  # `A1`, or a derivation such as `A1-A2`


class Arrangement(NamedTuple):
    order: list[int]  # indices of the channels, electrode after electrode
    electrodes: list[tuple[str, int]]  # each one's name and number of channels


def arrange(channels: Sequence[str]) -> Arrangement:
    """Electrodes keep the order of the recording; channels with no number share a nameless one."""
    electrodes: dict[str, list[tuple[int, int]]] = {}
    for k, name in enumerate(channels):
        match = _CONTACT.fullmatch(bare(name))
        electrode, contact = (match[1], int(match[2])) if match else ("", 0)
        electrodes.setdefault(electrode, []).append((contact, k))
    return Arrangement(
        [k for contacts in electrodes.values() for _, k in sorted(contacts)],
        [(name, len(contacts)) for name, contacts in electrodes.items()],
    )
