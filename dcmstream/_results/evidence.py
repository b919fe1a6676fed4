"""Tell which links are strong, and accumulate evidence over the windows of a span of time."""

import collections
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmstream._arrays import Bools, Floats, Ints
from dcmstream._results.arrays import filled_array, link_probability, masked_list, softmax
from dcmstream._results.messages import HYPOTHESES, TrailingEvidence, WindowResult
from dcmstream._results.random_effects import random_effects
from dcmstream._results.sparse_message import SparseResult
from dcmstream._times import after

STRONG = 0.95  # the probability from which a link is called strong
POOR_MISFIT = 3.0  # a good fit has about 1
TURNED = [0, 2, 1, 3]  # the hypotheses, with a and b exchanged
_MOST_KEPT = 500_000  # pair-windows held for random effects
_OVERHEAD = 100  # pairs that a window counts as at least, since holding one has a fixed cost
_AT_A_TIME = 100_000  # values given to random effects, which makes many copies


class Links(NamedTuple):
    """One result, pair by pair. Two columns are of the links a to b and b to a."""

    a: Ints
    b: Ints
    log_evidence: Floats  # (n_pairs, 4 hypotheses); NaN for a pair that has no result
    log_prior: Floats  # (4,)
    probability: Floats  # (n_pairs, 2)
    poor: Bools  # the model fitted badly or did not converge, so its evidence is in doubt

    @property
    def strong(self) -> Bools:
        return (self.probability > STRONG) & ~self.poor[:, None]


def links_of(result: WindowResult | SparseResult) -> Links:
    if isinstance(result, WindowResult):
        pairs = result.pairs
        poor = (np.array(pairs.misfit, float) > POOR_MISFIT) | (np.array(pairs.status) == "misfit")
        poor |= np.array(pairs.converged, float) == 0
        a, b, evidence = np.array(pairs.a), np.array(pairs.b), filled_array(pairs.log_evidence, 4)
        return Links(a, b, evidence, np.array(result.log_prior), link_probability(pairs), poor)
    a, b = np.triu_indices(len(result.channels), 1)
    factor, probability = (
        np.array(matrix, float)[[b, a], [a, b]].T
        for matrix in (result.log_bayes_factor, result.probability)
    )
    poor = np.isfinite(probability[:, 0]) & (not result.converged)
    return Links(a, b, factor @ [[0, 1, 0, 1], [0, 0, 1, 1]], np.zeros(4), probability, poor)


@dataclass(frozen=True)
class Accumulated:
    """Evidence over many windows. Arrays are (n_pairs, 4 hypotheses) unless noted."""

    t_start: float
    t_end: float
    n_counted: int  # windows, none of which overlap
    channels: list[str]
    drive: Floats  # each channel's mean: (n_channels,)
    pairs: list[tuple[str, str]]
    n_windows: Ints  # that gave each pair a result: (n_pairs,)
    n_strong: Ints  # in which the links a to b and b to a were strong and well fitted: (n_pairs, 2)
    log_evidence: Floats  # fixed effects: the sum, less its largest entry
    probability: Floats  # fixed effects: if one hypothesis held throughout
    frequency: Floats  # random effects: the share of windows that follow each hypothesis
    protected_exceedance: Floats  # random effects: the probability that each is the commonest

    def verdict(self, a: str, b: str) -> tuple[str, float] | None:
        """Return the commonest hypothesis about `a` and `b` in that order, and how sure it is."""
        for pair, order in (((a, b), [0, 1, 2, 3]), ((b, a), TURNED)):
            if pair in self.pairs and self.n_windows[row := self.pairs.index(pair)]:
                chances = self.protected_exceedance[row, order]
                return HYPOTHESES[int(chances.argmax())], float(chances.max())
        return None

    def commonest(self) -> list[tuple[str, str, int, int]]:
        """Return each link's source and target, and the windows it was strong and tested in."""
        links = [
            (self.pairs[row][k], self.pairs[row][1 - k], int(count), int(self.n_windows[row]))
            for (row, k), count in np.ndenumerate(self.n_strong)
            if count
        ]
        return sorted(links, key=lambda link: (-link[2], link))


def _grown(array: Floats, length: int) -> Floats:
    return np.pad(array, ((0, length - len(array)), (0, 0))) if length > len(array) else array


class Accumulator:
    """Takes the windows that lie within a span, and skips any that overlaps the last one taken.

    Memory is bounded: past `_MOST_KEPT`, random effects use an even sample of the windows.
    """

    def __init__(self, start: float = -np.inf, stop: float = np.inf) -> None:
        self._free_from, self._stop, self._began = start, stop, np.inf
        self._channels: dict[str, int] = {}
        self._pairs: dict[tuple[str, str], int] = {}
        self._drive = np.zeros((0, 2))  # sum and count
        self._sums = np.zeros((0, 7))  # log evidence, strong links, count
        self._log_prior = np.zeros(4)
        self._kept: list[tuple[NDArray[np.int32], NDArray[np.float32]]] = []
        self._stride, self.n_windows = 1, 0

    def _rows(self, names: list[str], links: Links) -> tuple[Ints, Bools]:
        """Find each pair's row, and whether it was first met the other way round."""
        known, ends = self._pairs, zip(links.a.tolist(), links.b.tolist(), strict=True)
        pairs = [(names[a], names[b]) for a, b in ends]
        turned = [pair not in known and pair[::-1] in known for pair in pairs]
        rows = [
            known[pair[::-1]] if turn else known.setdefault(pair, len(known))
            for pair, turn in zip(pairs, turned, strict=True)
        ]
        return np.array(rows), np.array(turned)

    def add(self, result: WindowResult | SparseResult, links: Links | None = None) -> None:
        """Give the result's `links` if they are at hand."""
        if after(self._free_from, result.t_start) or after(result.t_end, self._stop):
            return
        self._free_from, self._began = result.t_end, min(self._began, result.t_start)
        links, names = links or links_of(result), result.channels
        self._log_prior = links.log_prior
        columns = [self._channels.setdefault(name, len(self._channels)) for name in names]
        drive = np.array(result.drive, float)
        self._drive = _grown(self._drive, len(self._channels))
        self._drive[columns] += np.column_stack([np.nan_to_num(drive), np.isfinite(drive)])

        rows, turned = self._rows(names, links)
        evidence, strong = links.log_evidence.copy(), links.strong
        evidence[turned], strong[turned] = evidence[turned][:, TURNED], strong[turned, ::-1]
        evidence -= evidence.max(axis=1, keepdims=True)
        self._sums = _grown(self._sums, len(self._pairs))
        self._sums[rows] += np.column_stack(
            [np.nan_to_num(evidence), strong, np.isfinite(evidence[:, 0])]
        )
        if self.n_windows % self._stride == 0:
            self._kept.append((rows.astype(np.int32), evidence.astype(np.float32)))
            if len(self._kept) * max(len(self._pairs), _OVERHEAD) > _MOST_KEPT:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self.n_windows += 1

    def result(self) -> Accumulated | None:
        """Return None if no window has been taken."""
        if not self.n_windows:
            return None
        shape = len(self._pairs), len(self._kept), 4
        evidence, summed = np.full(shape, np.nan, np.float32), self._sums[:, :4]
        for k, (rows, values) in enumerate(self._kept):
            evidence[rows, k] = values
        parts = np.array_split(evidence, min(len(evidence), 1 + evidence.size // _AT_A_TIME))
        effects = [random_effects(part.astype(float)) for part in parts]
        total, count = self._drive.T
        return Accumulated(
            t_start=self._began,
            t_end=self._free_from,
            n_counted=self.n_windows,
            channels=list(self._channels),
            drive=total / np.where(count > 0, count, np.nan),
            pairs=list(self._pairs),
            n_windows=self._sums[:, 6].astype(int),
            n_strong=self._sums[:, 4:6].astype(int),
            log_evidence=summed - summed.max(axis=1, keepdims=True),
            probability=softmax(summed + self._log_prior),
            frequency=np.concatenate([part.frequency for part in effects]),
            protected_exceedance=np.concatenate([part.protected_exceedance for part in effects]),
        )


def accumulate(
    results: Iterable[WindowResult | SparseResult], start: float = -np.inf, stop: float = np.inf
) -> Accumulated | None:
    accumulator = Accumulator(start, stop)
    for result in results:
        accumulator.add(result)
    return accumulator.result()


class Trailing:
    """Evidence over the last `span` seconds, given once for each window that overlaps no other."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._recent: collections.deque[WindowResult] = collections.deque()

    def remember(self, result: WindowResult) -> bool:
        recent = self._recent
        if recent and after(recent[-1].t_end, result.t_start):
            return False
        while recent and after(result.t_end - self._span, recent[0].t_start):
            recent.popleft()
        recent.append(result)
        return True

    def add(self, result: WindowResult) -> TrailingEvidence | None:
        if not self.remember(result):
            return None
        total = accumulate(list(self._recent))
        assert total is not None
        index, seen = {name: k for k, name in enumerate(total.channels)}, total.n_windows > 0
        return TrailingEvidence(
            t_start=total.t_start,
            t_end=total.t_end,
            channels=total.channels,
            drive=masked_list(total.drive.round(6), np.isfinite(total.drive)),
            a=[index[a] for a, _ in total.pairs],
            b=[index[b] for _, b in total.pairs],
            n_windows=total.n_windows.tolist(),
            log_evidence=masked_list(total.log_evidence.round(3), seen),
            frequency=masked_list(total.frequency.round(4), seen),
            protected_exceedance=masked_list(total.protected_exceedance.round(4), seen),
        )
