"""Connections as the settings write them."""

import re
from collections.abc import Iterable

from dcmstream._core.errors import InputError


def parse_arrows(texts: Iterable[str], *, to_self: bool = False) -> list[tuple[str, str]]:
    """Return (source, target) for each direction of each "A -> B" or "A <-> B", once."""
    links = []
    for text in texts:
        parts = [part.strip() for part in re.split("(<->|->)", text)]
        if len(parts) != 3 or not all(parts) or (parts[0] == parts[2] and not to_self):
            raise InputError(
                f"{text!r} is not a connection between two regions. Write 'A -> B' or 'A <-> B'."
            )
        source, arrow, target = parts
        links += [(source, target), (target, source)][: 1 + (arrow == "<->")]
    return list(dict.fromkeys(links))


def tidy(name: str) -> str:
    """Space a name as results do, so that "delay A->B" is "delay A -> B"."""
    return " ".join(name.replace("->", " -> ").split())
