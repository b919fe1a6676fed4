"""The message of evoked-response DCM."""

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
    # The probability goes as exp((free_energy - withheld) / dispersion - prior_cost).
    prior_cost: float = 0.0  # prior log odds against it: `link_cost`, for the default chain
    withheld: float = 0.0  # nats that it owes to an input region which the recording does not show

    def _score(self, dispersion: float) -> float:
        if self.free_energy is None:
            return -np.inf
        return (self.free_energy - self.withheld) / dispersion - self.prior_cost


class ErpSource(Struct, kw_only=True):
    name: str
    position: list[float]  # MNI millimetres
    orientation: list[float]  # of its dipole: a unit vector in MNI space
    activity: list[list[float]]  # [condition][time]: its moment, in A m if the data are in volts
    field: list[float]  # what each channel sees for a moment of 1, against their average
    clarity: float  # its field's power, over that plus the field's posterior variance


class ErpContrast(Struct, kw_only=True):
    name: str
    mean: float  # of the weighted sum of log parameters
    sd: float
    probability: float  # that the sum exceeds the threshold


class ErpResult(Fitted, kw_only=True, tag="erp"):
    """A fit to the running averages. Its times span the newest epoch.

    Each channel is a region, unless there are `sources`: then they are the regions, and the
    channels are the electrodes that see them.

    Attributes
    ----------
    conditions, n_trials, n_rejected
        The conditions that have trials, their counts, and the epochs left out so far.
    times, measured, fitted
        Seconds after the marker, and the waves `[condition][channel][time]` as recorded.
    explained, explained_overall
        The share of each channel's variance beyond drift, and with sources that of all together.
    dispersion
        The errors' power over that of noise, which is measured by how they differ between
        conditions, or with one condition by the baseline.
    networks, best, converged
        Each network's `free_energy` (None if it failed), `withheld`, `prior_cost` and
        `probability`, and the network that the other fields belong to.
    parameters
        Each one's `name`, `prior`, `value`, and 90% interval from `low` to `high`. A gain's
        `probability` is that it differs from 1. A connection's is that of the networks that have
        it, or None if all do. Either is None where less than half is explained.
    contrasts
        The `mean`, `sd` and `probability` of each one that the best network can test.
    sources, positions
        Each source's `position`, `orientation`, `activity` (in A m), `field` and `clarity`, and the
        electrodes' positions, in MNI millimetres. With a clarity under 0.5 a source is too faint,
        or too like another, and its links get no probability.
    """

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
    sources: list[ErpSource] = []
    positions: list[list[float]] = []  # of the electrodes, in MNI millimetres
    explained_overall: float | None = None  # like `explained`, of all electrodes together

    def _doubted(self) -> dict[str, bool]:
        """Return whether each region is too poorly fitted, or too faint, for its links to count."""
        if self.explained_overall is None:
            return {c: e < ADEQUATE for c, e in zip(self.channels, self.explained, strict=True)}
        return {s.name: min(s.clarity, self.explained_overall) < ADEQUATE for s in self.sources}

    def _explained(self) -> float:
        overall = self.explained_overall
        return sum(self.explained) / len(self.explained) if overall is None else overall

    def _adequate(self) -> bool:
        overall = self.explained_overall
        return (min(self.explained) if overall is None else overall) >= ADEQUATE

    def network(self) -> Network:
        doubted = self._doubted()
        names, n = list(doubted), len(doubted)
        probability, strength = np.full((2, n, n), np.nan)
        for link in self.parameters:
            if link.kind in _CONNECTIONS and link.source and link.target:
                cell = names.index(link.target), names.index(link.source)
                strength[cell] = np.fmax(strength[cell], link.value)
                if link.probability is not None:
                    probability[cell] = np.fmax(probability[cell], link.probability)
        badly, present = np.array([*doubted.values()]) | (not self.converged), strength >= 0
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
        return {"evoked": self, "adequate": self._adequate()}

    def describe(self) -> str:
        trials = ", ".join(f"{n} {c}" for n, c in zip(self.n_trials, self.conditions, strict=True))
        chance = max(network.probability for network in self.networks)
        rivals = f" (p = {chance:.2f})" if len(self.networks) > 1 else ""
        doubt = "" if self.converged else "; not converged"
        if not self._adequate():
            doubt += "; too poor a fit to rely on"
        return f"{trials}: {self.best}{rivals} explains {self._explained():.0%}{doubt}"
