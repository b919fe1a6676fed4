"""Accumulate evidence over the windows of a span of time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.events import OK
from dcmstream._core.messages.base import HYPOTHESES
from dcmstream._core.network import STRONG, TURNED, Network, PairTests, SpanNetwork
from dcmstream._core.times import after
from dcmstream._inference.random_effects import random_effects
from dcmstream._stages.standing import standing_probability, support

_MOST_KEPT = 500_000  # pair-windows held for random effects
_OVERHEAD = 100  # pairs that a window counts as at least, since holding one has a fixed cost
_AT_A_TIME = 100_000  # values given to random effects, which makes many copies


@dataclass(frozen=True)
class Accumulated:
    """The evidence of many windows, as in `summary.epochs[name]`.

    Attributes
    ----------
    channels, drive
        The names, and each one's mean drive.
    pairs
        The names a and b of each pair. The arrays below have a row for each.
    n_strong, standing
        For the links a to b and b to a: the number of windows with an arrow, and the probability
        that the link holds through the span.
    probability
        Of `none`, `a_to_b`, `b_to_a` and `both`, if one of them held throughout (fixed effects).
    frequency, protected_exceedance
        If each window may follow its own hypothesis (random effects): the share of windows that
        follow each, and the probability that it is the commonest.
    """

    t_start: float
    t_end: float
    n_counted: int  # windows, none of which overlap
    channels: list[str]
    drive: Floats  # each channel's mean: (n_channels,)
    pairs: list[tuple[str, str]]
    n_windows: Ints  # that gave each pair a result: (n_pairs,)
    n_strong: Ints  # in which the links a to b and b to a were strong and well fitted: (n_pairs, 2)
    standing: (
        Floats  # the probability that each of those links holds through the span: (n_pairs, 2)
    )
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

    def standing_links(self) -> list[tuple[str, str, float]]:
        """Return the source, target and probability of each link that stands, the surest first."""
        links = [
            (self.pairs[row][k], self.pairs[row][1 - k], float(self.standing[row, k]))
            for row, k in np.argwhere(self.standing > STRONG)
        ]
        return sorted(links, key=lambda link: (-link[2], link))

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
        self._support = np.zeros((0, 2))
        self._log_prior = np.zeros(4)
        self._kept: list[tuple[NDArray[np.int32], NDArray[np.float32]]] = []
        self._stride, self.n_windows = 1, 0

    def _rows(self, names: list[str], links: PairTests) -> tuple[Ints, Bools]:
        """Find each pair's row, and whether it was first met the other way round."""
        known, ends = self._pairs, zip(links.a.tolist(), links.b.tolist(), strict=True)
        pairs = [(names[a], names[b]) for a, b in ends]
        turned = [pair not in known and pair[::-1] in known for pair in pairs]
        rows = [
            known[pair[::-1]] if turn else known.setdefault(pair, len(known))
            for pair, turn in zip(pairs, turned, strict=True)
        ]
        return np.array(rows), np.array(turned)

    def add(self, result: Network) -> None:
        """A network with no `tests` has no evidence to sum, and is passed over."""
        links, names = result.tests, result.channels
        if (
            links is None
            or after(self._free_from, result.t_start)
            or after(result.t_end, self._stop)
        ):
            return
        self._free_from, self._began = result.t_end, min(self._began, result.t_start)
        self._log_prior = links.log_prior
        columns = [self._channels.setdefault(name, len(self._channels)) for name in names]
        drive = result.drive
        self._drive = _grown(self._drive, len(self._channels))
        self._drive[columns] += np.column_stack([np.nan_to_num(drive), np.isfinite(drive)])

        rows, turned = self._rows(names, links)
        evidence, strong = links.log_evidence.copy(), links.gather(result.strong)
        evidence[turned], strong[turned] = evidence[turned][:, TURNED], strong[turned, ::-1]
        evidence -= evidence.max(axis=1, keepdims=True)
        backing = links.gather(support(result))
        backing[turned] = backing[turned, ::-1]
        self._support = _grown(self._support, len(self._pairs))
        self._support[rows] += backing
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
        backing = np.where(self._sums[:, 6:] > 0, self._support, np.nan)
        return Accumulated(
            t_start=self._began,
            t_end=self._free_from,
            n_counted=self.n_windows,
            channels=list(self._channels),
            drive=total / np.where(count > 0, count, np.nan),
            pairs=list(self._pairs),
            n_windows=self._sums[:, 6].astype(int),
            n_strong=self._sums[:, 4:6].astype(int),
            standing=standing_probability(backing),
            log_evidence=summed - summed.max(axis=1, keepdims=True),
            probability=softmax(summed + self._log_prior, axis=1),
            frequency=np.concatenate([part.frequency for part in effects]),
            protected_exceedance=np.concatenate([part.protected_exceedance for part in effects]),
        )


def accumulate(
    networks: Iterable[Network], start: float = -np.inf, stop: float = np.inf
) -> Accumulated | None:
    accumulator = Accumulator(start, stop)
    for network in networks:
        accumulator.add(network)
    return accumulator.result()


def network_over(span: Accumulated) -> SpanNetwork:
    """A link gets an arrow if it stands, or if it was strong in most of the span's windows."""
    n, index = len(span.channels), {name: k for k, name in enumerate(span.channels)}
    a, b = np.array([[index[name] for name in pair] for pair in span.pairs]).T
    tests = PairTests(a, b, span.log_evidence, np.zeros(4))
    tested = np.where(span.n_windows > 0, span.n_windows, np.nan)[:, None]
    share, unknown = tests.spread(n, span.n_strong / tested, np.nan), np.full((n, n), np.nan)
    return SpanNetwork(
        t_start=span.t_start,
        t_end=span.t_end,
        channels=span.channels,
        status=[OK if np.isfinite(value) else "no result" for value in span.drive],
        drive=span.drive,
        probability=share,
        log_bayes_factor=unknown,
        strength=unknown,
        strength_sd=unknown,
        weight=share,
        poor=np.zeros((n, n), bool),
        assumed=np.zeros((n, n), bool),
        n_windows=span.n_counted,
        lasting=tests.spread(
            n, (span.standing > STRONG) | (2 * span.n_strong > span.n_counted), False
        ),
    )
