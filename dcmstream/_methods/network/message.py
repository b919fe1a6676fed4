"""The message of the network model alone, which lists only the probable links."""

import dataclasses
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from dcmstream._core.bands import BandInfluence
from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.messages.base import Values
from dcmstream._core.messages.fitted import Fitted, describe_drive
from dcmstream._core.network import Network

LISTED = 0.01  # the probability from which a link is listed
_UNLISTED = -1.2  # the log Bayes factor that any other link is taken to have


class Links(Struct, kw_only=True):
    """An entry for each link, the most probable first."""

    source: list[int]
    target: list[int]
    probability: list[float]
    evidence: list[float]  # log Bayes factor, given the other links
    discount: list[float]  # nats of that which mixing or a common rhythm could have made
    strength: list[float]  # root of the share of the target's prediction error that it explains


class NetworkResult(Fitted, kw_only=True, tag="network"):
    """The links among all the channels in one window, from the engine `network`.

    Attributes
    ----------
    t_start, t_end : float
        The window, in seconds from the start of the recording.
    channels, channel_status : list of str
        Each channel's name, and `"ok"` or what was wrong with it.
    drive, drive_reversed : list
        Each channel's outflow, and the same with the samples reversed in time, as a control.
    links : Links
        The `source`, `target`, `probability`, `evidence`, `discount` and `strength` of each link
        with a probability of 0.01 or more. `network()` lays them out as matrices.
    """

    band: tuple[float, float]
    mains: float | None
    channel_status: list[str]
    drive: Values
    drive_reversed: Values
    links: Links
    link_density: float | None
    artefacts: list[Artefact] = []
    by_band: BandInfluence | None = None

    def network(self) -> Network:
        n = len(self.channels)
        links = self.links
        drive = np.array(self.drive, float)
        tested = np.outer(*2 * [np.isfinite(drive)]) & ~np.eye(n, dtype=bool)

        def matrix(values: Any, unlisted: float) -> Any:
            full = np.where(tested, unlisted, np.nan)
            full[links.target, links.source] = values
            return full

        evidence = matrix(np.subtract(links.evidence, links.discount), _UNLISTED)
        probability = matrix(links.probability, 0.0)
        return dataclasses.replace(
            self._of_links(self.channel_status, probability, evidence, matrix(links.strength, 0.0)),
            drive_reversed=np.array(self.drive_reversed, float),
            by_band=self.by_band.by_name(self.channels) if self.by_band else {},
        )

    def describe(self) -> str:
        return describe_drive(self.channels, self.drive)

    def outflow(self) -> Values:
        return self.drive

    def _artefacts(self) -> list[Artefact]:
        return self.artefacts

    def _about(self, a: int, b: int) -> dict[str, Any]:
        columns = asdict(self.links)
        ends = list(zip(columns.pop("source"), columns.pop("target"), strict=True))
        rows = [ends.index(link) if link in ends else None for link in ((a, b), (b, a))]
        return {"tested": None not in (self.drive[a], self.drive[b])} | {
            name: [None if row is None else column[row] for row in rows]
            for name, column in columns.items()
        }
