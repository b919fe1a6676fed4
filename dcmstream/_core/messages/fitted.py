"""What a method's message offers to the code that reads it, which need not know the method."""

from typing import Any, ClassVar

from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.messages.base import Result, Values
from dcmstream._core.messages.populations import Populations
from dcmstream._core.network import Network


class Fitted(Result, kw_only=True):
    """A result that holds a network. Its methods that start with `_` are for dcmstream itself."""

    # Whether it is a fit to all the data so far, which stands until the next and is never summed.
    _cumulative: ClassVar[bool] = False

    channels: list[str]

    def __repr__(self) -> str:
        span = f"{self.t_start:g} to {self.t_end:g} s, {len(self.channels)} channels"
        return f"<{type(self).__name__} | {span}, {self.describe()}>"

    def network(self) -> Network:
        """Return the channels, link probabilities, strengths, drive and status, as arrays."""
        raise NotImplementedError

    def describe(self) -> str:
        """Put the result in one line."""
        raise NotImplementedError

    def _drive(self) -> Values | None:
        """Return each channel's drive, if the method gives one, at no cost."""
        return None

    def _populations(self) -> Populations | None:
        return None

    def _artefacts(self) -> list[Artefact]:
        return []

    def _tally(self) -> dict[str, int]:
        """Count the fits, and what went wrong with them, under labels for a report."""
        return {}

    def _overview(self) -> dict[str, Any]:
        """Return what a display can add to the network."""
        return {}

    def _about(self, a: int, b: int) -> dict[str, Any]:
        """Return what a display can say of the links from channel a to b, and from b to a."""
        return {}

    def _columns(self) -> dict[str, list[Any]]:
        """Return what a table of pairs can add to the network, in the order of its `tests`."""
        return {}


def describe_drive(channels: list[str], drive: Values) -> str:
    known = (
        (value, name) for value, name in zip(drive, channels, strict=True) if value is not None
    )
    leaders = ", ".join(f"{name} {value:.5f}" for value, name in sorted(known, reverse=True)[:3])
    return f"most drive: {leaders or 'none'}"
