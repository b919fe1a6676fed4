"""A run, as far as pages of EEG and charts of its anatomy need it."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import msgspec

from dcmstream._anatomy.layout import Chart, charts
from dcmstream._anatomy.zone import onset_zone
from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message, Status
from dcmstream._registry import Config
from dcmstream._registry.codec import FITTED
from dcmstream._results.loading import Source, config_of, messages_of
from dcmstream._results.trends import Trends
from dcmstream._review.page import LEAD_IN, Flag, Page, Span, covering, flags_of, make_page


def charts_of(status: Status | None, channels: Sequence[str]) -> list[Chart]:
    """Return the charts that suit a run's channels, or the sources that its settings place."""
    if status is None:
        return charts(channels)
    if not (wanted := status.config.get("sources")):
        grids = status.config.get("recording", {}).get("grids")
        return charts(channels, status.positions, status.space, grids, status.described)
    from dcmstream._preprocessing.placement import place_sources

    config = msgspec.convert({"sources": wanted}, Config)
    sources = {name: tuple(place) for name, place in place_sources(config).items()}
    return charts(channels, sources, "brain")


@dataclasses.dataclass(frozen=True)
class Record:
    messages: Callable[[Sequence[str], float, float], Iterable[Message]]  # as `Run.messages`
    trends: Trends
    status: Status | None = None
    zone: Collection[str] = ()

    def _windows(self, types: Sequence[str], start: float, stop: float) -> list[Any]:
        found: list[Any] = list(self.messages(types, start, stop))
        return [found[k] for k in covering([(each.t_start, each.t_end) for each in found])]

    def page(self, span: Span, **filters: Any) -> Page | None:
        return make_page(self._windows(["signal"], span[0] - LEAD_IN, span[1]), span, **filters)

    def flags(self, span: Span) -> list[Flag]:
        return [flag for result in self._windows(FITTED, *span) for flag in flags_of(result)]

    def chart(self, channels: Sequence[str], kind: str | None = None) -> Chart:
        found = {chart.kind: chart for chart in charts_of(self.status, channels)}
        if kind is not None and kind not in found:
            raise InputError(
                f"These channels cannot be laid out as {kind!r}. Choose from {', '.join(found)}."
            )
        return found[kind or next(iter(found))]


def record_of(
    results: Source, span: Span, zone: str | Iterable[str] = (), channels: Sequence[str] = ()
) -> Record:
    """Read what lies in a span of some results, which must be `opened`.

    The zone is sought among `channels`, and those of the span.
    """
    trends = Trends()
    names = dict.fromkeys(channels)
    for message in messages_of(results, (*FITTED, "dropped", "gap", "marker", "episode"), *span):
        trends.add(message)
        names |= dict.fromkeys(getattr(message, "channels", ()))
    *_, status = Status(state="waiting", engine="", hop=0.0), *messages_of(results, ["status"])
    if not status.config and (config := config_of(results)):
        status = msgspec.structs.replace(status, config=msgspec.to_builtins(config))
    marked = onset_zone(zone, list(names), status.described) if names else []
    return Record(functools.partial(messages_of, results), trends, status, marked)
