"""The message of evidence over a trailing span."""

from dcmstream._core.messages.base import Message, Rows, Values
from dcmstream._core.messages.fitted import describe_drive


class TrailingEvidence(Message, kw_only=True, tag="evidence"):
    t_start: float
    t_end: float
    channels: list[str]
    drive: Values
    a: list[int]
    b: list[int]
    n_windows: list[int]
    log_evidence: Rows
    frequency: Rows
    protected_exceedance: Rows
    standing: Rows = []
    drive_reversed: Values = []

    def describe(self) -> str:
        return describe_drive(self.channels, self.drive)
