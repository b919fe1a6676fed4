"""One of a patient's runs: its episodes, its spikes, and the time that was examined."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Status
from dcmstream._core.messages.coverage import COVERAGE_TYPES, Examined
from dcmstream._core.messages.episode import Episode
from dcmstream._core.reviews import Review
from dcmstream._io.store.reader import Run
from dcmstream._results.interictal import InterictalTrends
from dcmstream._results.sampling import CUMULATIVE, DriveIndex, interictal_of
from dcmstream._results.trends import Trends

Stored = str | os.PathLike[str] | Run


@dataclass(frozen=True, repr=False, eq=False)
class Monitoring:
    path: Path
    identity: set[str]  # shared with a copy, or with another analysis of the same samples
    finished: bool
    status: Status | None
    channels: list[str]
    trends: Trends
    examined: Examined
    episodes: list[Episode]
    originals: list[Episode]
    reviews: list[Review]
    interictal: InterictalTrends
    share: float  # of the spike counts that were read

    @property
    def duration(self) -> float:
        return max(self.trends.t_end - self.trends.t_start, 0.0)

    @property
    def examined_seconds(self) -> float:
        return sum(stop - start for start, stop in self.examined.spans())


def _read(run: Run, exact: bool) -> Monitoring:
    trends = DriveIndex(run).trends()
    examined = Examined()
    for message in run.messages(["marker", "dropped", *CUMULATIVE, *COVERAGE_TYPES]):
        trends.add(message)
        examined.add(message)
    trends.cover(*examined.span)
    if trends.t_start > trends.t_end:  # it holds nothing
        trends.cover(0.0, 0.0)
    examined.extend(trends.t_start, trends.t_end)
    interictal, share = interictal_of(run, trends.t_end - trends.t_start, exact)
    return Monitoring(
        path=run._path,
        identity={run._meta["run"], (run._meta["source"] or {}).get("samples", run._meta["run"])},
        finished=run.finished,
        status=run._last_status(),
        channels=list(dict.fromkeys([*run._channels(), *interictal.channels])),
        trends=trends,
        examined=examined,
        episodes=run.episodes(),
        originals=run.episodes(original=True),
        reviews=run.reviews(),
        interictal=interictal,
        share=share,
    )


def _each(runs: Stored | Iterable[Stored], exact: bool) -> Iterator[Monitoring]:
    for run in runs if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs]:
        if isinstance(run, Run):
            yield _read(run, exact)
        elif isinstance(run, str | os.PathLike):
            with Run(Path(run)) as opened:
                yield _read(opened, exact)
        else:
            raise InputError(
                f"runs must be stored runs, open or by their paths; got {type(run).__name__}. "
                "Store an analysis with out=, or with its save()."
            )


def _check_channels(runs: list[Monitoring]) -> None:
    """Names are all that a run knows of its patient."""
    named = [run for run in runs if run.channels]
    for run in named[1:]:
        first = named[0]
        shared = len(set(run.channels) & set(first.channels))
        if 2 * shared <= min(len(run.channels), len(first.channels)):
            raise InputError(
                f"{run.path} and {first.path} share only {shared} channel names, so they are of "
                "different patients, implants or montages. Report them apart."
            )


def read_runs(
    runs: Stored | Iterable[Stored], exact: bool
) -> tuple[list[Monitoring], list[tuple[Path, Path]]]:
    """Return the runs in order of time, and each one that repeats another, with that other."""
    kept: list[Monitoring] = []
    repeats = []
    for run in _each(runs, exact):
        if twin := next((other for other in kept if other.identity & run.identity), None):
            repeats.append((run.path, twin.path))
        else:
            kept.append(run)
    if not kept:
        raise InputError("runs is empty. Give at least one stored run.")
    _check_channels(kept)
    clocks = [run.trends.clock_at(run.trends.t_start) for run in kept]
    if all(clocks):
        began = [c.origin + run.trends.t_start for c, run in zip(clocks, kept, strict=True) if c]
        kept = [kept[k] for k in sorted(range(len(kept)), key=began.__getitem__)]
    return kept, repeats
