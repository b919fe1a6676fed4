"""The message of DCM for cross-spectral densities. `docs/csd.md` explains the fields."""

import math
from typing import Any, ClassVar

import numpy as np
from msgspec import Struct

from dcmstream._core.events import OK
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.populations import MOST_MISFIT, Populations
from dcmstream._core.network import Network
from dcmstream._methods.erp.message import ErpParameter

Power = list[list[list[float]]]  # [condition][channel][frequency], in the unit² a hertz
# [condition][pair][frequency], as real and imaginary parts. Pairs are (0, 1), (0, 2), ... (1, 2).
Coherency = list[list[list[list[float]]]]

_CONNECTIONS = ("forward", "backward", "lateral")
_QUANTILE = 1.6448536


class CsdParameter(ErpParameter, kw_only=True):
    shrinkage: float  # the share of its prior variance that the data removed
    widening: float  # of its interval over Laplace's, for a bent posterior and other optima


class CsdNetwork(Struct, kw_only=True):
    name: str
    free_energy: float | None  # nats; None if the fit failed
    prior_cost: float  # prior log odds against it: `link_cost` for each connection
    probability: float  # among these networks; it goes as exp(free_energy - prior_cost)
    bagged_probability: float  # its mean over resamplings of the data, which arrows go by
    converged: bool


class CsdResult(Fitted, kw_only=True, tag="csd"):
    """A fit to cross-spectra. In a stream they hold the recent past, up to the window's end."""

    _cumulative: ClassVar[bool] = True

    model: str
    conditions: list[str]  # changes are relative to the first
    seconds: list[float]  # of signal in each; in a stream, less what has been forgotten
    frequencies: list[float]
    measured: Power
    fitted: Power  # by the best network
    measured_coherency: Coherency
    fitted_coherency: Coherency
    explained: list[float]  # R² of each channel's log power
    explained_by_masses: list[float]  # the same without the smooth residual
    misfit: list[float]  # root mean square error of each channel's log power, beyond sampling's
    networks: list[CsdNetwork]
    best: str  # the network that `fitted` and `parameters` belong to
    converged: bool
    parameters: list[CsdParameter]

    def _misfits(self) -> list[str]:
        return [
            c for c, error in zip(self.channels, self.misfit, strict=True) if error > MOST_MISFIT
        ]

    def network(self) -> Network:
        n = len(self.channels)
        probability, strength, spread = np.full((3, n, n), np.nan)
        for link in self.parameters:
            if link.kind in _CONNECTIONS and link.source and link.target:
                cell = self.channels.index(link.target), self.channels.index(link.source)
                if not abs(strength[cell]) > abs(link.value):
                    strength[cell] = link.value
                    spread[cell] = (link.high - link.value) / _QUANTILE
                if link.probability is not None:
                    probability[cell] = np.fmax(probability[cell], link.probability)
        badly = np.isin(self.channels, self._misfits()) | (not self.converged)
        present = np.isfinite(strength)
        return Network(
            t_start=self.t_start,
            t_end=self.t_end,
            channels=self.channels,
            status=n * [OK],
            drive=np.full(n, np.nan),
            probability=probability,
            log_bayes_factor=np.full((n, n), np.nan),
            strength=strength,
            strength_sd=spread,
            weight=probability,
            poor=present & (badly[:, None] | badly),
            assumed=present & np.isnan(probability),
        )

    def _populations(self) -> list[Populations]:
        """Return each region's own parameters, if all regions have the same ones estimated."""
        own = [p for p in self.parameters if p.name == f"{p.kind} {p.target}"]
        rows = [[p for p in own if p.target == name] for name in self.channels]
        if len({tuple(p.kind for p in row) for row in rows}) > 1:
            return []
        fits = Populations(
            parameters=[p.kind for p in rows[0]],
            value=[[p.value for p in row] for row in rows],
            log_sd=[[math.log(p.high / p.value) / _QUANTILE for p in row] for row in rows],
            misfit=list(self.misfit),
            converged=[self.converged for _ in rows],
            estimator="csd",
            shrinkage=[[p.shrinkage for p in row] for row in rows],
        )
        return [fits]

    def _overview(self) -> dict[str, Any]:
        return {"spectral": self, "misfits": self._misfits()}

    def _tally(self) -> dict[str, int]:
        return {"Fits that did not converge": not self.converged}

    def describe(self) -> str:
        best = max(self.networks, key=lambda network: network.probability)
        rivals = f" (p = {best.probability:.2f}, bagged {best.bagged_probability:.2f})"
        rivals *= len(self.networks) > 1
        doubt = "" if self.converged else "; not converged"
        if misfits := self._misfits():
            doubt += f"; misfit on {', '.join(misfits)}"
        explained = f"{np.mean(self.explained):.0%} of log power in {sum(self.seconds):.0f} s"
        return f"{self.best}{rivals} explains {explained}{doubt}"
