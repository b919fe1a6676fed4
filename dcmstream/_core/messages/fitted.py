"""What a method's message offers to the code that reads it, which need not know the method."""

from typing import Any, ClassVar

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.messages.base import Result, Values
from dcmstream._core.messages.populations import Populations
from dcmstream._core.network import Network, PairTests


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

    def _of_links(
        self, status: list[str], probability: Floats, evidence: Floats, strength: Floats
    ) -> Network:
        """Return the network of links that were each weighed given the others: [to, from].

        `evidence` is their log Bayes factors. NaN marks the links that were not tested.
        """
        n = len(status)
        return Network(
            t_start=self.t_start,
            t_end=self.t_end,
            channels=self.channels,
            status=status,
            drive=np.array(self.outflow() or n * [None], float),
            probability=probability,
            log_bayes_factor=evidence,
            strength=strength,
            strength_sd=np.full((n, n), np.nan),
            weight=np.nan_to_num(evidence),
            poor=np.zeros((n, n), bool),
            assumed=np.zeros((n, n), bool),
            tests=PairTests.of_links(evidence),
        )

    def outflow(self) -> Values | None:
        """Return each channel's outflow, the field `drive`, or None if the method gives none."""
        return None

    def _populations(self) -> list[Populations]:
        """Return the channels' parameters in each mass. Displays lead with the last."""
        return []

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
