"""The one result that every network method gives, and that everything after the methods reads."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.checks import index_of
from dcmstream._core.electrodes import arrange
from dcmstream._core.errors import InputError

STRONG = 0.95  # the probability from which a link is called strong
MOST_ARROWS = 150  # more cannot be told apart
TURNED = [0, 2, 1, 3]  # the hypotheses about a pair, with a and b exchanged


def least_drive(n_channels: int) -> float:
    """Return the drive of one clear link. No scale ends below it, so that noise stays small."""
    return 0.2 / max(n_channels - 1, 1)


class PairTests(NamedTuple):
    """The evidence for none, a to b, b to a and both, which can be summed over windows."""

    a: Ints  # (n_pairs,)
    b: Ints
    log_evidence: Floats  # (n_pairs, 4); NaN for a pair that has no result
    log_prior: Floats  # (4,)

    @classmethod
    def of_links(cls, log_bayes_factor: Floats) -> "PairTests":
        """Take the two links of every pair as independent."""
        a, b = np.triu_indices(len(log_bayes_factor), 1)
        factors = log_bayes_factor[[b, a], [a, b]].T
        return cls(a, b, factors @ [[0, 1, 0, 1], [0, 0, 1, 1]], np.zeros(4))

    def spread(self, n: int, links: NDArray[Any], fill: float | bool) -> NDArray[Any]:
        """Lay out the links a to b and b to a (n_pairs, 2), or (n_pairs, 1) for both, as (n, n)."""
        matrix = np.full((n, n), fill)
        matrix[self.b, self.a] = links[:, 0]
        matrix[self.a, self.b] = links[:, -1]
        return matrix

    def gather(self, matrix: NDArray[Any]) -> NDArray[Any]:
        """Return a matrix's entries for the links a to b and b to a: (n_pairs, 2)."""
        return np.column_stack([matrix[self.b, self.a], matrix[self.a, self.b]])

    def log_odds(self) -> Floats:
        """Return the posterior log odds of each link, (n_pairs, 2), which do not round to 1."""
        logs = np.nan_to_num(self.log_evidence) + self.log_prior
        having = np.logaddexp(logs[:, [1, 2]], logs[:, 3:])
        return np.asarray(having - np.logaddexp(logs[:, [2, 1]], logs[:, :1]))


@dataclass(frozen=True, kw_only=True)
class Network:
    """One result of any engine, as from `result.network()`.

    Matrices are (n_channels, n_channels), and entry [i, j] is to i from j. NaN marks what was not
    estimated.

    Attributes
    ----------
    channels, status, drive
        Each channel's name, `"ok"` or what was wrong with it, and its drive.
    drive_reversed
        Its drive with the samples reversed in time, as a control, if the engine gives one.
    probability, log_bayes_factor
        That each link exists, given the other channels, and the evidence for it.
    strength, strength_sd
        Each link's size and sign, in the engine's own unit, and its uncertainty.
    poor
        Where a model fitted badly, so that its evidence is in doubt. With a pair engine, that is
        the pair's model, which does not decide the arrows.
    """

    t_start: float
    t_end: float
    channels: list[str]
    status: list[str]  # of each channel
    drive: Floats  # NaN for a channel that has none
    probability: Floats  # that a link exists, given the other channels; NaN if it was not tested
    log_bayes_factor: Floats  # behind that probability, less any discount; NaN if there is none
    strength: Floats  # in the method's own unit, with its sign; NaN if it was not estimated
    strength_sd: Floats
    weight: Floats  # puts the arrows in order
    poor: Bools  # the model fitted badly or did not converge, so its evidence is in doubt
    assumed: Bools  # in every network compared, and so never put to the test
    drive_reversed: Floats | None = None  # with the samples reversed in time, as a control
    tests: PairTests | None = None
    pair_status: list[str] = dataclasses.field(default_factory=list)  # if pairs are fitted apart
    one_model: bool = True  # whether `probability` comes from the model that `poor` speaks of
    by_band: dict[str, dict[tuple[str, str], float]] = dataclasses.field(default_factory=dict)

    def influence(self, band: str) -> Floats:
        """Return each link's influence in a band, in nats, as `dcmstream.connectivity` defines it.

        The bands are `"delta"`, `"theta"`, `"alpha"`, `"beta"` and `"gamma"`. It is NaN for a link
        with a probability under 0.01, or whose shape was not fitted.
        """
        if not self.by_band:
            raise InputError(
                "This result has no bands. Use one window's result, from an engine that fits the "
                "network model, or call dcmstream.connectivity on a span of the run."
            )
        index_of(band, list(self.by_band), "band")
        index = {name: k for k, name in enumerate(self.channels)}
        matrix = np.full(self.probability.shape, np.nan)
        for (source, target), value in self.by_band[band].items():
            matrix[index[target], index[source]] = value
        return matrix

    @property
    def doubtful(self) -> Bools:
        """The links whose probability rests on a poor fit."""
        return self.poor & self.one_model

    @property
    def strong(self) -> Bools:
        """The links that deserve an arrow, which a doubtful one never does."""
        return (self.probability > STRONG) & ~self.doubtful

    def _ranked(self, links: Bools) -> list[tuple[int, int]]:
        targets, sources = np.nonzero(links)
        order = np.argsort(-self.weight[targets, sources], kind="stable")
        return list(zip(sources[order].tolist(), targets[order].tolist(), strict=True))

    def arrows(self) -> list[tuple[int, int]]:
        """Return the source and target of each strong link, the best supported first."""
        return self._ranked(self.strong)

    def dashed(self) -> list[tuple[int, int]]:
        """Return the links that are assumed, or probable only by a poor fit."""
        probable = self.doubtful & (self.probability > STRONG)
        return self._ranked(self.assumed | probable)[:MOST_ARROWS]

    def reversed_drive(self) -> Floats:
        """Return `drive_reversed`, with NaN if there is none."""
        return np.nan * self.drive if self.drive_reversed is None else self.drive_reversed

    def by_electrode(self) -> Self:
        """Return the network, for display, with its channels in their order on the electrodes."""
        order = arrange(self.channels).order
        matrices: dict[str, Any] = {
            name: value[np.ix_(order, order)]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray) and value.ndim == 2
        }
        return dataclasses.replace(
            self,
            channels=[self.channels[k] for k in order],
            status=[self.status[k] for k in order],
            drive=self.drive[order],
            drive_reversed=None if self.drive_reversed is None else self.drive_reversed[order],
            tests=None,
            **matrices,
        )


@dataclass(frozen=True, kw_only=True)
class SpanNetwork(Network):
    """Many windows as one, in which `probability` is that a link stands through them.

    A single window cannot show persistence, so its span has that window's own links.
    """

    n_windows: int
    n_tested: Ints  # the windows in which each link was tested
    n_strong: Ints  # and those in which it had an arrow

    def heading(self) -> str:
        """Say what the arrows are."""
        if self.n_windows > 1:
            return f"Standing links (probability above {STRONG})"
        return f"Links in one window, which cannot show persistence (probability above {STRONG})"

    def rows(self) -> list[tuple[str, str, str, str]]:
        """Return each arrow's source, target, probability and windows, as text."""
        return [
            (
                self.channels[j],
                self.channels[i],
                f"{min(self.probability[i, j], 0.999):.3f}",
                f"in {self.n_strong[i, j]} of {self.n_tested[i, j]} windows",
            )
            for j, i in self.arrows()
        ]
