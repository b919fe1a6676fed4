"""Accumulate evidence over the windows of a span of time."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.events import OK
from dcmstream._core.messages.base import HYPOTHESES
from dcmstream._core.network import STRONG, TURNED, Network, PairTests, SpanNetwork
from dcmstream._core.times import Disjoint
from dcmstream._inference.persistence import standing_probability, support
from dcmstream._inference.random_effects import random_effects

_MOST_KEPT = 500_000  # pair-windows held for random effects
_OVERHEAD = 100  # pairs that a window counts as at least, since holding one has a fixed cost
_AT_A_TIME = 100_000  # values given to random effects, which makes many copies


@dataclass(frozen=True)
class Accumulated:
    """The evidence of many windows, as in `summary.epochs[name]`.

    Attributes
    ----------
    channels, drive, drive_reversed
        The names, each one's mean drive, and the same with the samples reversed in time, as a
        control. That is NaN if the results have none.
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
    drive_reversed: Floats
    pairs: list[tuple[str, str]]
    n_windows: Ints  # that gave each pair a result: (n_pairs,)
    n_strong: Ints  # in which the links a to b and b to a were strong and well fitted: (n_pairs, 2)
    standing: Floats  # the probability that each of those holds through the span: (n_pairs, 2)
    log_evidence: Floats  # fixed effects: the sum, less its largest entry
    probability: Floats  # fixed effects: if one hypothesis held throughout
    frequency: Floats  # random effects: the share of windows that follow each hypothesis
    protected_exceedance: Floats  # random effects: the probability that each is the commonest
    network: SpanNetwork = field(repr=False)  # in which a link has an arrow if it is persistent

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


class Persistence:
    """Takes the windows that lie within a span, and skips any that overlaps one taken.

    It sums only what the standing network needs, which is cheap.
    """

    def __init__(self, start: float = -np.inf, stop: float = np.inf) -> None:
        self._windows = Disjoint(start, stop)
        self._first: Network | None = None
        self._channels: dict[str, int] = {}
        self._drives = np.zeros((2, 2, 0))  # sums and counts, of drive and of its control
        self._links = np.zeros((3, 0, 0))  # support, windows tested, and windows with an arrow
        self.n_windows = 0

    def add(self, result: Network, run: str = "") -> bool:
        """Tell whether it was taken. A network with no `tests` has no evidence to sum."""
        if result.tests is None or not self._windows.take(result.t_start, result.t_end, run):
            return False
        self._first = self._first or result
        self.n_windows += 1
        known = self._channels
        at = np.array([known.setdefault(name, len(known)) for name in result.channels])
        if new := len(known) - self._links.shape[1]:
            self._drives = np.pad(self._drives, ((0, 0), (0, 0), (0, new)))
            self._links = np.pad(self._links, ((0, 0), (0, new), (0, new)))
        drives = np.array([result.drive, result.reversed_drive()])
        self._drives[..., at] += [np.nan_to_num(drives), np.isfinite(drives)]
        tested = np.isfinite(result.probability)
        in_order = np.array_equal(at, np.arange(len(known)))
        cells = np.s_[:, :, :] if in_order else np.s_[:, at[:, None], at]
        self._links[cells] += [tested * support(result), tested, result.strong]
        return True

    def standing(self) -> Floats:
        return standing_probability(np.where(self._links[1] > 0, self._links[0], np.nan))

    def network(self) -> SpanNetwork | None:
        """Return None if no window has been taken."""
        if self._first is None:
            return None
        tested, strong = self._links[1:].astype(int)
        if self.n_windows == 1:
            return SpanNetwork(**vars(self._first), n_windows=1, n_tested=tested, n_strong=strong)
        totals, counts = self._drives
        drive, control = totals / np.where(counts > 0, counts, np.nan)
        unknown = np.full(tested.shape, np.nan)
        t_start, t_end = self._windows.extent()
        return SpanNetwork(
            t_start=t_start,
            t_end=t_end,
            channels=list(self._channels),
            status=[OK if np.isfinite(value) else "no result" for value in drive],
            drive=drive,
            drive_reversed=control,
            probability=self.standing(),
            log_bayes_factor=unknown,
            strength=unknown,
            strength_sd=unknown,
            weight=self._links[0].copy(),
            poor=np.zeros(tested.shape, bool),
            assumed=np.zeros(tested.shape, bool),
            n_windows=self.n_windows,
            n_tested=tested,
            n_strong=strong,
        )


class Accumulator:
    """Adds each pair's model evidence to `Persistence`.

    Memory is bounded: past `_MOST_KEPT`, random effects use an even sample of the windows.
    """

    def __init__(self, start: float = -np.inf, stop: float = np.inf) -> None:
        self._span = Persistence(start, stop)
        self._pairs: dict[tuple[str, str], int] = {}
        self._sums = np.zeros((0, 5))  # log evidence, and count
        self._log_prior = np.zeros(4)
        self._kept: list[tuple[NDArray[np.int32], NDArray[np.float32]]] = []
        self._stride = 1
        self._layout: object = None  # of the latest window's pairs
        self._places: tuple[Ints, Bools]

    def _rows(self, names: list[str], links: PairTests) -> tuple[Ints, Bools]:
        """Find each pair's row, and whether it was first met the other way round."""
        known = self._pairs
        ends = zip(links.a.tolist(), links.b.tolist(), strict=True)
        pairs = [(names[a], names[b]) for a, b in ends]
        turned = [pair not in known and pair[::-1] in known for pair in pairs]
        rows = [
            known[pair[::-1]] if turn else known.setdefault(pair, len(known))
            for pair, turn in zip(pairs, turned, strict=True)
        ]
        return np.array(rows), np.array(turned)

    def add(self, result: Network, run: str = "") -> None:
        if (links := result.tests) is None or not self._span.add(result, run):
            return
        self._log_prior = links.log_prior
        if (layout := (result.channels, links.a.tobytes(), links.b.tobytes())) != self._layout:
            self._layout = layout
            self._places = self._rows(result.channels, links)
        rows, turned = self._places
        evidence = links.log_evidence.copy()
        evidence[turned] = evidence[turned][:, TURNED]
        evidence -= evidence.max(axis=1, keepdims=True)
        self._sums = np.pad(self._sums, ((0, len(self._pairs) - len(self._sums)), (0, 0)))
        self._sums[rows] += np.column_stack([np.nan_to_num(evidence), np.isfinite(evidence[:, 0])])
        if (self._span.n_windows - 1) % self._stride == 0:
            self._kept.append((rows.astype(np.int32), evidence.astype(np.float32)))
            if len(self._kept) * max(len(self._pairs), _OVERHEAD) > _MOST_KEPT:
                self._kept = self._kept[::2]
                self._stride *= 2

    def result(self) -> Accumulated | None:
        """Return None if no window has been taken."""
        if (network := self._span.network()) is None:
            return None
        shape = len(self._pairs), len(self._kept), 4
        evidence = np.full(shape, np.nan, np.float32)
        summed = self._sums[:, :4]
        for k, (rows, values) in enumerate(self._kept):
            evidence[rows, k] = values
        # Of many channels, most pairs may have no link listed, and so the same evidence.
        keys = evidence.reshape(len(evidence), -1).view(f"V{evidence[0].nbytes}").ravel()
        _, distinct, alike = np.unique(keys, return_index=True, return_inverse=True)
        evidence = evidence[distinct]
        parts = np.array_split(evidence, min(len(evidence), 1 + evidence.size // _AT_A_TIME))
        effects = [random_effects(part.astype(float)) for part in parts]
        index = {name: k for k, name in enumerate(network.channels)}
        a, b = np.array([[index[name] for name in pair] for pair in self._pairs]).T
        pairs = PairTests(a, b, summed, self._log_prior)
        standing = network.probability if network.n_windows > 1 else self._span.standing()
        return Accumulated(
            t_start=network.t_start,
            t_end=network.t_end,
            n_counted=network.n_windows,
            channels=network.channels,
            drive=network.drive,
            drive_reversed=network.reversed_drive(),
            pairs=list(self._pairs),
            n_windows=self._sums[:, 4].astype(int),
            n_strong=pairs.gather(network.n_strong),
            standing=pairs.gather(standing),
            log_evidence=summed - summed.max(axis=1, keepdims=True),
            probability=softmax(summed + self._log_prior, axis=1),
            frequency=np.concatenate([part.frequency for part in effects])[alike],
            protected_exceedance=np.concatenate([part.protected_exceedance for part in effects])[
                alike
            ],
            network=network,
        )


def accumulate(
    networks: Iterable[Network], start: float = -np.inf, stop: float = np.inf
) -> Accumulated | None:
    accumulator = Accumulator(start, stop)
    for network in networks:
        accumulator.add(network)
    return accumulator.result()


def standing_network(
    networks: Iterable[Network], start: float = -np.inf, stop: float = np.inf
) -> SpanNetwork | None:
    """Return the network over some windows, without the cost of their pairs' evidence."""
    span = Persistence(start, stop)
    for network in networks:
        span.add(network)
    return span.network()
