"""Any engine's result as one directed network, for a window or over a span of time."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcmstream._arrays import Bools, Floats
from dcmstream._conditioning.quality import OK
from dcmstream._plots.electrodes import arrange
from dcmstream._results.arrays import filled_array, link_probability
from dcmstream._results.erp_message import ADEQUATE, ErpResult
from dcmstream._results.evidence import STRONG
from dcmstream._results.messages import WindowResult
from dcmstream._results.sparse_message import SparseResult
from dcmstream._times import after

Fitted = WindowResult | SparseResult | ErpResult

POOR_MISFIT = 3.0  # a good fit has about 1
MOST_ARROWS = 150  # more cannot be told apart
_CONNECTIONS = ("forward", "backward", "lateral")


@dataclass(frozen=True)
class Network:
    """Matrices are (n_channels, n_channels), and entry [i, j] is to i from j."""

    channels: list[str]
    status: list[str]
    drive: Floats  # NaN for a channel that has none
    support: Floats  # a link's probability, or the share of windows; NaN if it was not fitted
    strong: Bools  # deserves an arrow
    weight: Floats  # puts the arrows in order
    poor: Bools  # the model fitted badly, so its evidence is in doubt
    assumed: Bools  # in every network compared, and so never put to the test
    n_windows: int | None = None  # None for a single result

    def arrows(self) -> list[tuple[int, int]]:
        """Return the source and target of each strong link, the best supported first."""
        targets, sources = np.nonzero(self.strong)
        order = np.argsort(-self.weight[targets, sources], kind="stable")
        return list(zip(sources[order].tolist(), targets[order].tolist(), strict=True))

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


def _pairwise(result: WindowResult) -> tuple[Floats, Floats, Bools]:
    pairs, shape = result.pairs, 2 * (len(result.channels),)
    probability, odds, poor = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape, bool)
    chances = link_probability(pairs)
    logs = np.nan_to_num(filled_array(pairs.log_evidence, 4)) + result.log_prior
    badly = (np.array(pairs.misfit, float) > POOR_MISFIT) | (np.array(pairs.status) == "misfit")
    for cells, one_way in (((pairs.b, pairs.a), 1), ((pairs.a, pairs.b), 2)):
        probability[cells] = chances[:, one_way - 1]
        present = np.logaddexp(logs[:, one_way], logs[:, 3])
        odds[cells] = present - np.logaddexp(logs[:, 0], logs[:, 3 - one_way])
        poor[cells] = badly
    return probability, odds, poor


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
    poor, assumed = present & (badly[:, None] | badly), present & np.isnan(probability)
    drive, strong = np.full(n, np.nan), probability > STRONG
    return Network(names, n * [OK], drive, probability, strong, probability, poor, assumed)


def network_of(result: Fitted) -> Network:
    if isinstance(result, ErpResult):
        return _evoked(result)
    if isinstance(result, WindowResult):
        probability, weight, poor = _pairwise(result)
    else:
        probability = np.array(result.probability, float)
        weight = np.array(result.log_bayes_factor, float)
        poor = np.isfinite(probability) & (not result.converged)
    channels = result.channels, result.channel_status, np.array(result.drive, float)
    return Network(*channels, probability, probability > STRONG, weight, poor, np.zeros_like(poor))


class Tally:
    """Counts strong links over the windows within a span, leaving out overlapping windows.

    A link gets an arrow if it was strong, and well fitted, in most of the windows that tested it.
    """

    def __init__(self, start: float = -math.inf, stop: float = math.inf) -> None:
        self.t_start, self.t_end, self._stop = math.inf, start, stop
        self._index: dict[str, int] = {}
        self._drive = np.zeros((2, 0))  # sum and count
        self._links = np.zeros((2, 0, 0))  # windows in which a link was strong, and was tested
        self.n_windows = 0

    def _places(self, channels: Sequence[str]) -> list[int]:
        places = [self._index.setdefault(name, len(self._index)) for name in channels]
        if more := len(self._index) - self._drive.shape[1]:
            self._drive = np.pad(self._drive, ((0, 0), (0, more)))
            self._links = np.pad(self._links, ((0, 0), (0, more), (0, more)))
        return places

    def add(self, t_start: float, t_end: float, network: Network) -> None:
        if after(self.t_end, t_start) or after(t_end, self._stop):
            return
        self.t_start, self.t_end = min(self.t_start, t_start), t_end
        places = self._places(network.channels)
        self._drive[:, places] += np.nan_to_num(network.drive), np.isfinite(network.drive)
        counts = network.strong & ~network.poor, np.isfinite(network.support)
        self._links[np.ix_([0, 1], places, places)] += counts
        self.n_windows += 1

    def commonest(self, most: int) -> list[tuple[str, str, int, int]]:
        """Return each link's source and target, and the windows it was strong and tested in."""
        names, (strong, tested) = list(self._index), self._links.astype(int)
        cells = sorted(zip(*np.nonzero(strong), strict=True), key=lambda cell: -strong[cell])
        return [(names[j], names[i], int(strong[i, j]), int(tested[i, j])) for i, j in cells[:most]]

    def network(self) -> Network:
        drive, share = (
            total / np.where(count > 0, count, np.nan)
            for total, count in (self._drive, self._links)
        )
        status = [OK if np.isfinite(value) else "no result" for value in drive]
        never = np.zeros(share.shape, bool)
        return Network(
            list(self._index),
            status,
            drive,
            share,
            share > 0.5,
            share,
            never,
            never,
            self.n_windows,
        )
