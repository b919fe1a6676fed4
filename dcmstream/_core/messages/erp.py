"""The message of evoked-response DCM. `docs/evoked.md` explains the fields."""

from typing import Any, ClassVar

import numpy as np
from msgspec import Struct

from dcmstream._core.events import OK
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.network import Network

Waves = list[list[list[float]]]  # [condition][channel][time], in the recording's unit

# Where a fit explains less of a channel than this, networks compete at mimicking its noise.
ADEQUATE = 0.5
_CONNECTIONS = ("forward", "backward", "lateral")


class ErpParameter(Struct, kw_only=True):
    name: str  # such as "forward A1 -> STG", "delay A1 -> STG" or "gain deviant A1 -> STG"
    kind: str  # the name's first word: forward, backward, lateral, input, delay, gain and others
    source: str | None  # the sending channel of a connection, or of its delay or gain
    target: str | None  # the receiving channel, or the one that the parameter belongs to
    unit: str  # "1/s", "s", "mV", "/mV" or ""
    prior: float  # the prior median
    value: float  # the posterior median
    low: float  # 90% credible interval
    high: float
    # For a gain, that it differs from 1. For a connection, that it exists, if some network lacks
    # it. Otherwise None, as it is unless the parameter's channels are explained adequately.
    probability: float | None


class ErpNetwork(Struct, kw_only=True):
    name: str
    free_energy: float | None  # nats; None if the fit failed
    probability: float  # among these networks
    converged: bool


class ErpContrast(Struct, kw_only=True):
    name: str
    mean: float  # of the weighted sum of log parameters
    sd: float
    probability: float  # that the sum exceeds the threshold


class ErpResult(Fitted, kw_only=True, tag="erp"):
    """A fit to the running averages. A channel is a region, and the times span the newest epoch."""

    _cumulative: ClassVar[bool] = True

    conditions: list[str]  # those that have trials; gains are relative to the first
    n_trials: list[int]  # in each condition's average
    n_rejected: int  # markers so far whose epoch met a gap or a faulty channel
    times: list[float]  # seconds after the marker
    measured: Waves
    fitted: Waves  # by the best network, drift included
    explained: list[float]  # share of each channel's variance, beyond drift, that the fit explains
    dispersion: float = 1.0  # errors' power over the noise's; it divides the free energies
    networks: list[ErpNetwork]
    best: str  # the network that `fitted`, `parameters` and `contrasts` belong to
    converged: bool
    parameters: list[ErpParameter]
    contrasts: list[ErpContrast]

    def network(self) -> Network:
        names, n = self.channels, len(self.channels)
        probability, strength = np.full((2, n, n), np.nan)
        for link in self.parameters:
            if link.kind in _CONNECTIONS and link.source and link.target:
                cell = names.index(link.target), names.index(link.source)
                strength[cell] = np.fmax(strength[cell], link.value)
                if link.probability is not None:
                    probability[cell] = np.fmax(probability[cell], link.probability)
        badly, present = (np.array(self.explained) < ADEQUATE) | (not self.converged), strength >= 0
        return Network(
            t_start=self.t_start,
            t_end=self.t_end,
            channels=names,
            status=n * [OK],
            drive=np.full(n, np.nan),
            probability=probability,
            log_bayes_factor=np.full((n, n), np.nan),
            strength=strength,
            strength_sd=np.full((n, n), np.nan),
            weight=probability,
            poor=present & (badly[:, None] | badly),
            assumed=present & np.isnan(probability),
        )

    def _tally(self) -> dict[str, int]:
        return {"Fits that did not converge": not self.converged}

    def _overview(self) -> dict[str, Any]:
        return {"evoked": self, "adequate": min(self.explained) >= ADEQUATE}

    def describe(self) -> str:
        trials = ", ".join(f"{n} {c}" for n, c in zip(self.n_trials, self.conditions, strict=True))
        chance = max(network.probability for network in self.networks)
        rivals = f" (p = {chance:.2f})" if len(self.networks) > 1 else ""
        explained = sum(self.explained) / len(self.explained)
        doubt = "" if self.converged else "; not converged"
        if min(self.explained) < ADEQUATE:
            doubt += "; too poor a fit to rely on"
        return f"{trials}: {self.best}{rivals} explains {explained:.0%}{doubt}"
