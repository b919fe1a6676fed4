"""Any engine's result as one directed network, for a window or over a span of time."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dcmstream._arrays import Bools, Floats, Ints
from dcmstream._conditioning.quality import OK
from dcmstream._plots.electrodes import arrange
from dcmstream._results.erp_message import ADEQUATE, ErpResult
from dcmstream._results.evidence import STRONG, Accumulated, links_of
from dcmstream._results.messages import WindowResult
from dcmstream._results.sparse_message import SparseResult

Fitted = WindowResult | SparseResult | ErpResult

MOST_ARROWS = 150  # more cannot be told apart
_CONNECTIONS = ("forward", "backward", "lateral")


@dataclass(frozen=True)
class Network:
    """Matrices are (n_channels, n_channels), and entry [i, j] is to i from j."""

    channels: list[str]
    status: list[str]
    drive: Floats  # NaN for a channel that has none
    support: Floats  # a link's probability, or the share of windows; NaN if it was not fitted
    strong: Bools  # deserves an arrow, which a poor fit never does
    weight: Floats  # puts the arrows in order
    poor: Bools  # the model fitted badly, so its evidence is in doubt
    assumed: Bools  # in every network compared, and so never put to the test
    n_windows: int | None = None  # None for a single result

    def _ranked(self, links: Bools) -> list[tuple[int, int]]:
        targets, sources = np.nonzero(links)
        order = np.argsort(-self.weight[targets, sources], kind="stable")
        return list(zip(sources[order].tolist(), targets[order].tolist(), strict=True))

    def arrows(self) -> list[tuple[int, int]]:
        """Return the source and target of each strong link, the best supported first."""
        return self._ranked(self.strong)

    def dashed(self) -> list[tuple[int, int]]:
        """Return the links that are assumed, or probable only by a poor fit."""
        return self._ranked(self.assumed | (self.poor & (self.support > STRONG)))[:MOST_ARROWS]

    def by_electrode(self) -> "Network":
        order = arrange(self.channels).order
        cells = np.ix_(order, order)
        return dataclasses.replace(
            self,
            channels=[self.channels[k] for k in order],
            status=[self.status[k] for k in order],
            drive=self.drive[order],
            support=self.support[cells],
            strong=self.strong[cells],
            weight=self.weight[cells],
            poor=self.poor[cells],
            assumed=self.assumed[cells],
        )


def _matrix(n: int, a: Ints, b: Ints, links: NDArray[Any], fill: float | bool) -> NDArray[Any]:
    """Lay out the links a to b and b to a of each pair: (n_pairs, 2), or (n_pairs, 1) for both."""
    matrix = np.full((n, n), fill)
    matrix[b, a], matrix[a, b] = links[:, 0], links[:, -1]
    return matrix


def _evoked(result: ErpResult) -> Network:
    names, n = result.channels, len(result.channels)
    probability, present = np.full((n, n), np.nan), np.zeros((n, n), bool)
    for link in result.parameters:
        if link.kind in _CONNECTIONS and link.source and link.target:
            cell = names.index(link.target), names.index(link.source)
            present[cell] = True
            if link.probability is not None:
                probability[cell] = np.fmax(probability[cell], link.probability)
    badly = np.array(result.explained) < ADEQUATE
    badly |= not result.converged
    poor, assumed = present & (badly[:, None] | badly), present & np.isnan(probability)
    drive, strong = np.full(n, np.nan), (probability > STRONG) & ~poor
    return Network(names, n * [OK], drive, probability, strong, probability, poor, assumed)


def network_of(result: Fitted) -> Network:
    if isinstance(result, ErpResult):
        return _evoked(result)
    links = links_of(result)
    matrix = functools.partial(_matrix, len(result.channels), links.a, links.b)
    logs = np.nan_to_num(links.log_evidence) + links.log_prior
    odds = np.logaddexp(logs[:, [1, 2]], logs[:, 3:]) - np.logaddexp(logs[:, [2, 1]], logs[:, :1])
    poor = matrix(links.poor[:, None], False)
    return Network(
        result.channels,
        result.channel_status,
        np.array(result.drive, float),
        matrix(links.probability, np.nan),
        matrix(links.strong, False),
        matrix(odds, 0.0),
        poor,
        np.zeros_like(poor),
    )


def network_over(span: Accumulated) -> Network:
    """A link gets an arrow if it was strong in most of the windows, tested in them all or not."""
    index = {name: k for k, name in enumerate(span.channels)}
    a, b = np.array([[index[name] for name in pair] for pair in span.pairs]).T
    tested = np.where(span.n_windows > 0, span.n_windows, np.nan)[:, None]
    share = _matrix(len(index), a, b, span.n_strong / tested, np.nan)
    strong = _matrix(len(index), a, b, 2 * span.n_strong > span.n_counted, False)
    status = [OK if np.isfinite(value) else "no result" for value in span.drive]
    never = np.zeros_like(strong)
    return Network(
        span.channels, status, span.drive, share, strong, share, never, never, span.n_counted
    )
