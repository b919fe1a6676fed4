"""The one description of a channel."""

from dataclasses import dataclass

Position = tuple[float, float, float]
SCALP = "scalp"
INTRACRANIAL = ("seeg", "ecog", "dbs", "ieeg", "lfp")


@dataclass(frozen=True)
class Channel:
    """A reader fills in what its file declares, and `describe_channels` the rest."""

    kind: str = ""  # "scalp", a declared type in MNE's words, or "" if unknown
    not_brain: str = ""  # why it is not
    label: str = ""  # its name, without what a rig adds
    reference: str = ""  # that its name gives, in lower case
    is_reference: bool = False  # of the recording, so that it may be stored as zeros
    contacts: tuple[str, ...] = ()  # the label of its contact, or of a derivation's two
    electrode: str = ""
    numbers: tuple[int, ...] = ()  # of those contacts that lie in turn on the electrode
    row_length: int = 0  # of a grid, or 0 if unknown
    first_number: int = 1  # of a grid's first row
    side: str = ""  # "left", "right" or "midline"
    bad_spans: tuple[tuple[float, float], ...] = ()
    position: Position | None = None  # in metres
    space: str = ""  # of the position: "brain" (MNI or near it), "head" (MNE's), or "" if unknown


def midway(a: Position, b: Position) -> Position:
    x, y, z = ((p + q) / 2 for p, q in zip(a, b, strict=True))
    return x, y, z
