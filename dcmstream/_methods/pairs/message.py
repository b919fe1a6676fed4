"""The message of the methods that weigh four hypotheses about each pair."""

import collections
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.bands import BandInfluence
from dcmstream._core.events import OK
from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.messages.base import Rows, Values, Verdict
from dcmstream._core.messages.fitted import Fitted, describe_drive
from dcmstream._core.messages.lists import filled_array
from dcmstream._core.messages.populations import Populations
from dcmstream._core.network import TURNED, Network, PairTests

POOR_MISFIT = 3.0  # a good fit has about 1


class Pairs(Struct, kw_only=True):
    a: list[int]
    b: list[int]
    status: list[str]
    verdict: list[Verdict | None]
    log_evidence: Rows
    probability: Rows
    coupling: Rows
    coupling_sd: Rows
    delay: Rows
    likelihood: list[str | None]
    zero_lag: list[str | None]
    misfit: Values
    converged: list[bool | None]
    # These are empty in results that were stored before there were direct links.
    direct: Rows = []
    direct_evidence: Rows = []
    direct_discount: Rows = []


def link_probability(pairs: Pairs) -> Floats:
    """Return the probability that the link a to b exists, and b to a: (n_pairs, 2)."""
    probability = filled_array(pairs.probability, 4)
    return probability[:, 1:3] + probability[:, 3:]


def poor_fits(pairs: Pairs) -> Bools:
    fits = zip(pairs.misfit, pairs.status, pairs.converged, strict=True)
    poor = [(x or 0) > POOR_MISFIT or why == "misfit" or ended is False for x, why, ended in fits]
    return np.array(poor, bool)


class WindowResult(Fitted, kw_only=True, tag="window"):
    """The evidence about every pair of channels in one window.

    It has the fields of the `window` message, which `docs/messages.schema.json` lists in full.

    Attributes
    ----------
    t_start, t_end : float
        The window, in seconds from the start of the recording.
    channels, channel_status : list of str
        Each channel's name, and `"ok"` or what was wrong with it.
    drive, drive_reversed : list
        Each channel's outflow, and the same with the samples reversed in time, as a control.
    pairs : Pairs
        Lists with an entry for each pair: its channels `a` and `b`, its `verdict`, the
        `probability` of each hypothesis, and that of a `direct` link each way.
    synapses : Populations
        Each channel's synaptic parameters, from the conductance-based mass of `dcmstream.csd`.
        None if the settings choose another mass or its constants, or track its gains.
    populations : Populations
        Each channel's parameters in the mass of the pair fits, which is by default Wendling's.
    """

    model: str
    band: tuple[float, float]
    mains: float | None
    log_prior: list[float]
    channel_status: list[str]
    drive: Values
    pairs: Pairs
    populations: Populations
    link_density: float | None = None
    artefacts: list[Artefact] = []
    drive_reversed: Values = []  # the drive with the samples reversed in time, as a control
    skipped: list[str] = []  # channels of which a live run had time to fit no pair
    by_band: BandInfluence | None = None
    synapses: Populations | None = None

    def network(self) -> Network:
        pairs = self.pairs
        n = len(self.channels)
        ends = np.array(pairs.a, int), np.array(pairs.b, int)
        tests = PairTests(*ends, filled_array(pairs.log_evidence, 4), np.array(self.log_prior))
        if pairs.direct:
            probability = filled_array(pairs.direct, 2)
            evidence = filled_array(pairs.direct_evidence, 2) - filled_array(
                pairs.direct_discount, 2
            )
        else:
            probability = link_probability(pairs)
            evidence = tests._replace(log_prior=np.zeros(4)).log_odds() + 0 * probability
        return Network(
            t_start=self.t_start,
            t_end=self.t_end,
            channels=self.channels,
            status=self.channel_status,
            drive=np.array(self.drive, float),
            drive_reversed=np.array(self.drive_reversed, float) if self.drive_reversed else None,
            probability=tests.spread(n, probability, np.nan),
            log_bayes_factor=tests.spread(n, evidence, np.nan),
            strength=tests.spread(n, filled_array(pairs.coupling, 2), np.nan),
            strength_sd=tests.spread(n, filled_array(pairs.coupling_sd, 2), np.nan),
            weight=tests.spread(n, np.nan_to_num(evidence), 0.0),
            poor=tests.spread(n, poor_fits(pairs)[:, None], False),
            assumed=np.zeros((n, n), bool),
            by_band=self.by_band.by_name(self.channels) if self.by_band else {},
            tests=tests,
            pair_status=pairs.status,
            one_model=not self.drive_reversed,  # as in results stored before there was a control
        )

    def describe(self) -> str:
        return describe_drive(self.channels, self.drive)

    def outflow(self) -> Values:
        return self.drive

    def _populations(self) -> list[Populations]:
        return [self.populations, *([self.synapses] if self.synapses else [])]

    def _artefacts(self) -> list[Artefact]:
        return self.artefacts

    def _tally(self) -> dict[str, int]:
        pairs = self.pairs
        return {
            **{
                "Pair fits" if status == OK else f"Pairs with no result ({status})": count
                for status, count in collections.Counter(pairs.status).items()
            },
            f"Poor fits (misfit above {POOR_MISFIT:g}, or not converged)": int(
                poor_fits(pairs).sum()
            ),
            "Fits that did not converge": pairs.converged.count(False),
        }

    def _overview(self) -> dict[str, Any]:
        return {"failed": self.pairs.status.count("failed"), "skipped": self.skipped}

    def _about(self, a: int, b: int) -> dict[str, Any]:
        return pair_evidence(self, a, b)._asdict() | {"separate": bool(self.drive_reversed)}

    def _columns(self) -> dict[str, list[Any]]:
        return asdict(self.pairs)


class PairEvidence(NamedTuple):
    status: str
    probability: list[float] | None = None  # of each hypothesis
    log_evidence: list[float] | None = None  # less that of the best
    coupling: list[float] | None = None  # a to b, then b to a
    coupling_sd: list[float] | None = None
    delay: list[float] | None = None
    zero_lag: str | None = None
    misfit: float | None = None
    converged: bool | None = None
    poor: bool = False
    prior: list[float] | None = None  # of each hypothesis
    direct: list[float] | None = None  # of each link, given the other channels


def pair_evidence(result: WindowResult, a: int, b: int) -> PairEvidence:
    """Return one pair's row, turned so that `a` comes first."""
    pairs = result.pairs
    rows = {ends: row for row, ends in enumerate(zip(pairs.a, pairs.b, strict=True))}
    turned = (a, b) not in rows
    if (row := rows.get((b, a) if turned else (a, b))) is None:
        return PairEvidence("not analysed")

    def pick(column: Any) -> list[float]:
        values = column[row]
        order = TURNED if len(values) == len(TURNED) else [1, 0]
        return [values[k] for k in order] if turned else list(values)

    direct = pick(pairs.direct) if pairs.direct and pairs.direct[row] else None
    if pairs.probability[row] is None:
        return PairEvidence(pairs.status[row], direct=direct)
    logs = pick(pairs.log_evidence)
    prior = np.exp(result.log_prior)
    return PairEvidence(
        pairs.status[row],
        pick(pairs.probability),
        [value - max(logs) for value in logs],
        pick(pairs.coupling),
        pick(pairs.coupling_sd),
        pick(pairs.delay),
        pairs.zero_lag[row],
        pairs.misfit[row],
        pairs.converged[row],
        bool(poor_fits(pairs)[row]),
        (prior / prior.sum())[TURNED if turned else slice(None)].tolist(),
        direct,
    )
