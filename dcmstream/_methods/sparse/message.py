"""The message of sparse network DCM."""

import dataclasses
from typing import Any

import numpy as np

from dcmstream._core.bands import BandInfluence
from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.messages.base import Values
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.network import Network

Matrix = list[Values]  # [i][j] is to i from j; None in the row and column of a channel not fitted


class SparseResult(Fitted, kw_only=True, tag="sparse"):
    """One network over all channels of one window."""

    band: tuple[float, float]
    mains: float | None  # the nominal frequency that was removed
    channel_status: list[str]  # "ok", "clipped", "flat", "nan", "noisy", "duplicate" or "failed"
    drive: Values  # each channel's mean of probability x strength over its possible targets
    connectivity: Matrix  # signed gain, or per second with method "paper"; 0 if no link
    probability: Matrix  # that the link exists, given the rest; None on the diagonal
    log_bayes_factor: Matrix  # for the link against its absence, in nats; None on the diagonal
    strength: Matrix  # 0 to 1: root of the share of the target's noise that it explains
    log_evidence: float | None  # of this network against one with no links; None if no fit
    converged: bool
    method: str = "robust"
    artefacts: list[Artefact] = []
    discount: Matrix = []  # nats of `log_bayes_factor` that mixing or a rhythm could have made
    drive_reversed: Values = []  # the drive with the samples reversed in time, as a control
    by_band: BandInfluence | None = None

    def network(self) -> Network:
        n = len(self.channels)
        probability = np.array(self.probability, float)
        evidence = np.array(self.log_bayes_factor, float) - np.array(self.discount or 0, float)
        strength = np.where(np.eye(n), np.nan, np.array(self.connectivity, float))
        return dataclasses.replace(
            self._of_links(self.channel_status, probability, evidence, strength),
            drive_reversed=np.array(self.drive_reversed, float) if self.drive_reversed else None,
            poor=np.isfinite(probability) & (not self.converged),
            by_band=self.by_band.by_name(self.channels) if self.by_band else {},
        )

    def outflow(self) -> Values:
        return self.drive

    def _artefacts(self) -> list[Artefact]:
        return self.artefacts

    def _tally(self) -> dict[str, int]:
        return {"Fits that did not converge": not self.converged}

    def _about(self, a: int, b: int) -> dict[str, Any]:
        names = ("probability", "log_bayes_factor", "connectivity", "strength")
        links = {name: [getattr(self, name)[b][a], getattr(self, name)[a][b]] for name in names}
        return {**links, "converged": self.converged, "poor": not self.converged}

    def describe(self) -> str:
        links = sorted(
            (-(self.strength[i][j] or 0.0), self.channels[j], self.channels[i])
            for i, row in enumerate(self.connectivity)
            for j, value in enumerate(row)
            if value and i != j
        )
        if not links:
            return "no links" if self.log_evidence is not None else "too few usable channels"
        strongest = ", ".join(f"{source} -> {target}" for _, source, target in links[:3])
        return f"{len(links)} link{'s' * (len(links) > 1)}, strongest: {strongest}"
