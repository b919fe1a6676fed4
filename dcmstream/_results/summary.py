"""Who drives whom over a whole run and its epochs, as numbers and as text."""

import collections
import itertools
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dcmstream._core.messages.base import Dropped, Message
from dcmstream._core.messages.coverage import Examined
from dcmstream._core.messages.episode import Episode, latest_episodes
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.names import find_channel
from dcmstream._core.settings.evidence import Evidence
from dcmstream._core.text import printable
from dcmstream._inference.accumulation import Accumulated, Accumulator
from dcmstream._results.columns import number, table
from dcmstream._results.episode_text import episode_lines
from dcmstream._results.interictal import InterictalTally

WHOLE = "whole run"
_SHOWN = 10
_ARROWS = {"none": ".", "a_to_b": "->", "b_to_a": "<-", "both": "<->"}


class Rank(NamedTuple):
    channel: str
    drive: float
    change: float | None  # from the baseline


def group_table(
    verdicts: dict[tuple[str, str], tuple[str, float]], signs: dict[str, str]
) -> list[list[str]]:
    """Lay out the verdicts between two groups, under a row of headings, with a sign for each."""
    rows, columns = (list(dict.fromkeys(pair[k] for pair in verdicts)) for k in (0, 1))
    cells = {pair: f"{signs[name]} {sure:.2f}" for pair, (name, sure) in verdicts.items()}
    return [["", *columns], *([a, *(cells.get((a, b), "") for b in columns)] for a in rows)]


@dataclass(frozen=True, repr=False)
class Summary:
    """`print` it, or read the evidence of each epoch. The epoch "whole run" comes first."""

    epochs: dict[str, Accumulated]
    baseline: Accumulated | None
    groups: dict[str, list[str]]
    counts: dict[str, int]  # windows, dropped windows, pair results by status, and poor fits
    empty: list[str]  # epochs that hold no whole window
    evoked: str | None = None  # the last evoked fit
    episodes: list[Episode] = field(default_factory=list)  # the latest message of each
    examined: list[str] = field(default_factory=list)  # by the detector, in words for each run
    interictal: str | None = None  # the spikes, in words
    # Windows read, and windows in all, of each epoch that was sampled. None is the baseline.
    sampled: dict[str | None, tuple[int, int]] = field(default_factory=dict)

    def basis(self, epoch: str | None = WHOLE) -> str:
        """Say so if an epoch was summed up from a sample of its windows."""
        if epoch not in self.sampled:
            return ""
        return "an even sample of {} of its {} windows".format(*self.sampled[epoch])

    def ranking(self, epoch: str = WHOLE, by_change: bool = False) -> list[Rank]:
        """Return the channels from strongest driver to weakest, or by their rise from baseline."""
        evidence = self.epochs[epoch]
        base = self.baseline
        before = dict(zip(base.channels, base.drive, strict=True)) if base else {}
        ranks = []
        for name, drive in zip(evidence.channels, evidence.drive.tolist(), strict=True):
            change = drive - float(before.get(name, np.nan))
            if np.isfinite(drive):
                ranks.append(Rank(name, drive, change if np.isfinite(change) else None))
        if by_change:
            return sorted(ranks, key=lambda rank: np.inf if rank.change is None else -rank.change)
        return sorted(ranks, key=lambda rank: -rank.drive)

    def between(
        self, first: str, second: str, epoch: str = WHOLE
    ) -> dict[tuple[str, str], tuple[str, float]]:
        """Return the verdict on each pair across two groups; `a_to_b` is from the first group."""
        evidence = self.epochs[epoch]
        members = (
            [find_channel(name, evidence.channels) or name for name in self.groups[group]]
            for group in (first, second)
        )
        verdicts = {(a, b): evidence.verdict(a, b) for a, b in itertools.product(*members)}
        return {pair: verdict for pair, verdict in verdicts.items() if verdict}

    def _drivers(self, epoch: str) -> Iterator[str]:
        changed = any(rank.change for rank in self.ranking(epoch))  # not in the baseline itself
        total = self.epochs[epoch]
        control = dict(zip(total.channels, total.drive_reversed, strict=True))
        for by_change in (False, True)[: 1 + changed]:
            yield (
                "  Largest rise in drive from the baseline" if by_change else "  Strongest drivers"
            )
            rows = (
                (name, f"{drive:.5f}", number(control[name], ".5f"), number(change, "+z.5f"))
                for name, drive, change in self.ranking(epoch, by_change)[:_SHOWN]
            )
            head = "channel", "drive", "reversed", "rise"
            yield from table(row[: 3 + changed] for row in (head, *rows))

    def _links(self, epoch: str) -> Iterator[str]:
        network = self.epochs[epoch].network
        links = network.rows()
        yield f"  {network.heading()}: {len(links) or 'none'}"
        if rows := [(f"{source} -> {target}", *rest) for source, target, *rest in links[:_SHOWN]]:
            yield from table([("link", "probability", "had an arrow"), *rows])
        if len(links) > _SHOWN:
            yield f"    and {len(links) - _SHOWN} more"

    def _groups(self, epoch: str) -> Iterator[str]:
        for first, second in itertools.combinations(self.groups, 2):
            yield printable(
                f"  {first} (rows) -> {second} (columns): commonest hypothesis, and how sure"
            )
            yield from table(group_table(self.between(first, second, epoch), _ARROWS))

    def __str__(self) -> str:
        lines = [
            ", ".join(f"{count} {name}" for name, count in self.counts.items() if count)
            or "No results"
        ]
        if basis := self.basis():
            lines[0] = f"In {basis} (but counting all that were dropped): {lines[0]}"
        if basis := self.basis(None):
            lines.append(f"The baseline is from {basis}.")
        lines += self.examined
        lines += [self.interictal] if self.interictal else []
        if self.episodes:
            lines += ["", *episode_lines(self.episodes)]
        for epoch, evidence in self.epochs.items():
            span = f"{evidence.t_start:.10g} to {evidence.t_end:.10g} s"
            lines += [
                "",
                printable(f"{epoch}: {', '.join(filter(None, (span, self.basis(epoch))))}"),
            ]
            lines += [*self._drivers(epoch), *self._links(epoch), *self._groups(epoch)]
        lines += [printable(f"{epoch}: holds no whole window") for epoch in self.empty]
        return "\n".join([*lines, *([printable(self.evoked)] if self.evoked else [])])

    __repr__ = __str__


class Summariser:
    """Builds a `Summary` from messages as they come, in bounded memory."""

    def __init__(self, settings: Evidence) -> None:
        self._groups = settings.groups
        self._evoked: str | None = None
        self._episodes: dict[tuple[str, int], Episode] = {}
        self._examined: dict[str, Examined] = collections.defaultdict(Examined)
        self._interictal = InterictalTally()
        self._epochs = {WHOLE: Accumulator()}
        self._epochs |= {name: Accumulator(*span) for name, span in settings.epochs.items()}
        self._baseline = Accumulator(*settings.baseline) if settings.baseline else None
        self._counts = collections.Counter({"windows": 0, "dropped windows": 0})
        self.sampled: dict[str | None, tuple[int, int]] = {}

    def add(
        self, message: Message, only: Container[str | None] | None = None, artefact: bool = False
    ) -> None:
        """A window may be meant for `only` some epochs, and an `artefact` is only counted."""
        self._examined[message.run].add(message)
        self._interictal.add(message)
        if isinstance(message, Dropped):
            self._counts["dropped windows"] += 1
        if isinstance(message, Episode):
            self._episodes[message.run, message.episode] = message
        if not isinstance(message, Fitted):
            return
        if message._cumulative:
            self._counts["evoked fits" if message.type == "erp" else "updated fits"] += 1
            self._evoked = message.describe()
            return
        network = message.network()
        for name, accumulator in (*self._epochs.items(), (None, self._baseline)):
            if accumulator and not artefact and (only is None or name in only):
                accumulator.add(network, message.run)
        if only is not None and WHOLE not in only:
            return
        if artefact:
            self._counts["windows left out by a reviewer as artefact"] += 1
        self._counts["windows"] += 1
        for status, count in collections.Counter(network.pair_status).items():
            self._counts[f"pair results {status}"] += count
        self._counts["windows with an artefact"] += bool(message._artefacts())
        self._counts["windows with samples bridged"] += bool(message.bridged)
        self._counts["windows with no network"] += not np.isfinite(network.probability).any()
        self._counts["poor fits"] += int(np.triu(network.poor).sum())

    def summary(self) -> Summary:
        results = {name: accumulator.result() for name, accumulator in self._epochs.items()}
        baseline = self._baseline.result() if self._baseline else None
        empty = [name for name, result in results.items() if not result and name != WHOLE]
        spikes = self._interictal.trends()
        return Summary(
            epochs={name: result for name, result in results.items() if result},
            baseline=baseline,
            groups=self._groups,
            counts=dict(self._counts),
            evoked=self._evoked,
            episodes=latest_episodes(self._episodes.values()),
            examined=[each.describe() for each in self._examined.values() if each.known],
            interictal=str(spikes) if spikes.channels else None,
            sampled=self.sampled,
            empty=empty + ["baseline"] * bool(self._baseline and not baseline),
        )
