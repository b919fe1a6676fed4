"""The list that `analyse` returns."""

import collections
import html
import importlib
import logging
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, SupportsIndex

import numpy as np
from msgspec.structs import replace

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.matrices import stack
from dcmstream._core.messages.base import Message, Result
from dcmstream._core.messages.coverage import Coverage, recounted
from dcmstream._core.messages.episode import CAUTION, Episode, latest_episodes
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.interictal import Interictal, outside
from dcmstream._core.text import printable
from dcmstream._core.times import after, require_seconds
from dcmstream._export import labelled
from dcmstream._io.saved import save_messages
from dcmstream._registry import Config

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dcmstream._io.objects import Trials

logger = logging.getLogger(__name__)

_MOST_NAMED = 8


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _some(names: list[str], separator: str = ", ") -> str:
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return separator.join(names[:_MOST_NAMED]) + more


def overlaps(message: Any, start: float, stop: float) -> bool:
    """Tell whether a message bears on a span of time. One that has no time does."""
    if isinstance(message, Episode):
        first, last = message.span
    elif hasattr(message, "time"):
        first = last = message.time
    else:
        first = getattr(message, "t_start", start)
        last = getattr(message, "t_end", stop)
    if first == last:
        return bool(start <= first <= stop)
    return after(last, start) and after(stop, first)


def _within(message: Any, start: float, stop: float) -> bool:
    if isinstance(message, Result):
        return not (after(start, message.t_start) or after(message.t_end, stop))
    return overlaps(message, start, stop)


def _clipped(message: Message, start: float, stop: float) -> Message:
    """Episodes outside a span are left behind, so no time outside it may count as examined."""
    if isinstance(message, Coverage) and (message.t_start < start or stop < message.t_end):
        return replace(message, t_start=max(message.t_start, start), t_end=min(message.t_end, stop))
    if isinstance(message, Interictal):  # whose counts cannot be divided
        return outside(message, [(-math.inf, start), (stop, math.inf)])
    return message


class Results(list[Any]):
    """A list of results, one for each window, as `analyse` and `read_results` return it.

    The recording's markers, gaps, episodes and cleaned samples are kept beside the list, so that
    the summary and the figures are those of a stored run. A slice keeps those of its own span,
    and a sum keeps those of both parts. Spikes are counted by periods, and one that a slice cuts
    through counts as not examined.

    Attributes
    ----------
    config : Config or None
        The settings of the analysis, if they are known.

    See Also
    --------
    summarise : Persistent links and rankings over spans of these results.
    """

    def __init__(
        self,
        items: Iterable[Any] = (),
        published: Iterable[Message] = (),
        config: Config | None = None,
        trials: "Trials | None" = None,
    ) -> None:
        super().__init__(items)
        self.config = config
        self._trials = trials
        self._published = list(published)  # every message in order, whether in the list or not

    def _with(self, items: Iterable[Any]) -> "Results":
        part = Results(items, (), self.config, self._trials)
        if (span := part._span()) == self._span():
            part._published = list(self._published)
        elif span:
            kept = (message for message in self._published if overlaps(message, *span))
            part._published = [_clipped(message, *span) for message in kept]
        return part

    def __getitem__(self, index: SupportsIndex | slice) -> Any:
        found = super().__getitem__(index)
        return self._with(found) if isinstance(index, slice) else found

    def __iadd__(self, other: Iterable[Any]) -> Self:
        if isinstance(other, Results):
            known = set(map(id, self._published))
            self._published += [each for each in other._published if id(each) not in known]
            if not self:
                self.config = other.config
                self._trials = other._trials
            elif other and self._trials is not other._trials:
                self._trials = None  # a time no longer tells its epoch
        self.extend(other)
        return self

    def __add__(self, other: list[Any]) -> "Results":
        return self.copy().__iadd__(other) if isinstance(other, list) else NotImplemented

    def __radd__(self, other: list[Any]) -> "Results":
        if not isinstance(other, list):
            return NotImplemented
        joined = self.copy()
        joined[:0] = other
        return joined

    def copy(self) -> "Results":
        """Return a new list of the same results."""
        return Results(self, self._published, self.config, self._trials)

    def _messages(self) -> Iterator[Any]:
        """Yield the list among the other messages. What was taken out of it stays out."""
        listed = set(map(id, self))
        known = set(map(id, self._published))
        for message in self._published:
            if id(message) in listed or not isinstance(message, Result):
                yield message
        yield from (item for item in self if id(item) not in known)

    def _fitted(self) -> list[Fitted]:
        return [item for item in self if isinstance(item, Fitted)]

    def _span(self) -> tuple[float, float] | None:
        spans = [(item.t_start, item.t_end) for item in self if isinstance(item, Result)]
        return (min(spans)[0], max(end for _, end in spans)) if spans else None

    @property
    def ch_names(self) -> list[str]:
        """The channels that were analysed. In a bipolar montage they are derivations."""
        return list(dict.fromkeys(name for item in self._fitted() for name in item.channels))

    @property
    def times(self) -> Floats:
        """The middle of each fitted window, in seconds from the start of the recording."""
        return np.array([(item.t_start + item.t_end) / 2 for item in self._fitted()])

    @property
    def episodes(self) -> list[Episode]:
        """The seizures that were detected or marked, in order of onset."""
        return latest_episodes(self._messages())

    def get_data(self, name: str = "probability", picks: Any = None) -> Any:
        """Return one variable as an array, over `times` and `ch_names`.

        Parameters
        ----------
        name
            Any variable of `to_xarray`.
        picks
            The channels to keep, in order: names, numbers or a slice. By default, all.

        Returns
        -------
        numpy.ndarray
            It is (n_times, n_targets, n_sources), or for drive (n_times, n_sources).
        """
        return labelled.variable(self._fitted(), name, picks)

    def crop(self, tmin: float | None = None, tmax: float | None = None) -> Self:
        """Keep the windows that lie wholly within a span of seconds. As in MNE, this is in place.

        Use `results.copy().crop(...)` to keep the original.
        """
        require_seconds(tmin=tmin, tmax=tmax)
        start = -math.inf if tmin is None else tmin
        stop = math.inf if tmax is None else tmax
        part = self._with(item for item in self if _within(item, start, stop))
        if not part:
            raise InputError(f"No whole window lies from {start:g} to {stop:g} s. Widen the span.")
        self[:] = part
        self._published = part._published
        return self

    def plot(self, kind: str = "network", **keywords: Any) -> "Figure":
        """Draw the results with the function of `dcmstream.plot` that `kind` names.

        The `keywords` are that function's. The default shows the persistent network.
        """
        figures = importlib.import_module("dcmstream.plot")  # which builds on this module
        if kind not in figures.__all__:
            raise InputError(f"kind cannot be {kind!r}. {suggest(str(kind), figures.__all__)}")
        figure: Figure = getattr(figures, kind)(self, **keywords)
        return figure

    def save(self, fname: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save the results for `read_results`, or as a run also for reports and the dashboard.

        Neither format keeps the `epoch` and `condition` of `mne.Epochs`; `to_xarray` does. A run's
        log of reviews stays in that run alone, so a reviewed run is never overwritten.

        Parameters
        ----------
        fname
            A name that ends in `.jsonl` gives JSON lines, and any other a stored run.
        overwrite
            Whether to replace a file that exists.
        """
        save_messages(Path(fname), list(recounted(self._messages())), self.config, overwrite)
        if self._trials:
            logger.warning("%s lacks each window's epoch and condition; to_xarray has them.", fname)

    def to_data_frame(self, rows: Literal["pairs", "links", "channels"] = "pairs") -> Any:
        """Return the results as a table. This needs pandas.

        Parameters
        ----------
        rows
            What a row stands for, in each window.

            - `"pairs"`: two channels `a` and `b`, with the columns of `dcmstream export --csv`.
            - `"links"`: a `source` and a `target`, with the variables of `to_xarray`.
            - `"channels"`: a `channel`, with its `status`, `drive`, `drive_reversed` and any
              synaptic parameters. `NAME_prior` marks one of which the data say little. Where the
              fitted mass is unlike the channel, `misfit` is true and the status is `"misfit"`.

        Returns
        -------
        pandas.DataFrame
            Each row has its window's `t_start` and `t_end`. The results of `mne.Epochs` also have
            `epoch`, `condition` and `epoch_time`, the window's start in seconds from the event.
        """
        return labelled.data_frame(self._fitted(), rows, self._trials)

    def to_xarray(self) -> Any:
        """Return the networks as labelled arrays. This needs xarray.

        Returns
        -------
        xarray.Dataset
            Its dimensions are `time` (the middle of each window), `target` and `source`. NaN marks
            what was not estimated. The variables are:

            - `probability` that there is a direct link, given the other channels;
            - `arrow`, which is true where a link is drawn;
            - `poor`, which is true where the model (of a pair engine, the pair's) fitted badly;
            - `coupling` and `coupling_sd`, in the engine's own unit (for `network`, the strength);
            - `drive`, and its control `drive_reversed`, over `time` and `source` only.

            The results of `mne.Epochs` have the coordinates `epoch`, `condition` and `epoch_time`.
        """
        return labelled.dataset(self._fitted(), self._trials)

    def to_connectivity(self) -> Any:
        """Return the probability of each direct link over time. This needs mne-connectivity.

        Returns
        -------
        mne_connectivity.TemporalConnectivity
            As usual in that package, `get_data("dense")` is indexed [source, target, time].
        """
        return stack(labelled.networks(self._fitted())).to_connectivity()

    def _contents(self) -> str:
        kinds = collections.Counter(getattr(item, "type", "other") for item in self)
        nouns = {"window": "window", "sparse": "window", "network": "window", "erp": "evoked fit"}
        counts = (_count(n, nouns.get(kind, f"{kind} message")) for kind, n in kinds.items())
        return ", ".join(counts) or "empty"

    def __repr__(self) -> str:
        parts = [self._contents()]
        if (span := self._span()) and (fitted := self._fitted()):
            parts += [f"{span[0]:g} to {span[1]:g} s", _count(len(self.ch_names), "channel")]
            parts += [fitted[0].engine]
        if episodes := self.episodes:
            parts.append(_count(len(episodes), "episode"))
        return f"<Results | {', '.join(parts)}>"

    def _drivers(self) -> list[str]:
        drives = collections.defaultdict(list)
        for item in self._fitted():
            for name, value in zip(item.channels, item.outflow() or (), strict=False):
                if value is not None:
                    drives[name].append(value)
        means = sorted(((np.mean(values), name) for name, values in drives.items()), reverse=True)
        return [f"{name} ({mean:.5f})" for mean, name in means[:3]]

    def _repr_html_(self) -> str:
        rows = {"Holds": self._contents()}
        if (span := self._span()) and (fitted := self._fitted()):
            rows["Time"] = f"{span[0]:g} to {span[1]:g} s"
            rows["Time"] += ", with the epochs laid end to end" * bool(self._trials)
            rows["Channels"] = f"{len(self.ch_names)}: {_some(self.ch_names)}"
            rows["Engine"] = fitted[0].engine
            rows["Montage"] = self.config.montage if self.config else ""
            rows["Most drive"] = ", ".join(self._drivers())
        if episodes := self.episodes:
            listed = _some([episode.describe() for episode in episodes], "; ")
            rows["Episodes"] = f"{listed}. {CAUTION}"
        left = 'style="text-align: left"'
        cells = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(printable(value))}</td></tr>"
            for name, value in rows.items()
            if value
        )
        return f"<table><caption {left}>dcmstream results</caption>{cells}</table>"
