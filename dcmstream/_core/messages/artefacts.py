"""What was found in a window that did not come from the brain."""

from typing import Literal

from msgspec import Struct


class Artefact(Struct, kw_only=True, frozen=True):
    kind: Literal["line", "pulse", "noisy_contact", "skew"]
    channels: list[str]  # that carried it; for a noisy contact, its name as recorded
    frequency: float | None = None  # of a line, in Hz
    t_start: float | None = None  # of the samples that a pulse took
    t_end: float | None = None

    def describe(self) -> str:
        """Name it alike in every window that has it."""
        if self.kind == "line":
            return f"line at {self.frequency:.0f} Hz, removed"
        if self.kind == "pulse":
            return "pop, step or pulse, removed"
        if self.kind == "skew":
            return "skew between channels, allowed for"
        return f"noisy contact {self.channels[0]}, left out"
