"""Cut epochs at markers, and keep each condition's running average."""

import bisect
import collections
import dataclasses
import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.errors import InputError
from dcmstream._core.events import BREAK, Block, Gap, Layout, Marker, StreamInfo, hierarchy
from dcmstream._core.names import find_channel
from dcmstream._methods.erp.averages import ROUNDING, Averages, bins, omitted
from dcmstream._methods.erp.network import check, named_regions
from dcmstream._models.lead_field import LeadField
from dcmstream._preprocessing.channels import Montage, plan_electrodes, plan_montage
from dcmstream._preprocessing.quality import find_faults
from dcmstream._registry import Config
from dcmstream._registry.loading import load_config, wanted_channels

logger = logging.getLogger(__name__)

_LATENESS = 10.0  # s by which a marker may follow the samples of its epoch
_MAX_WAITING = 10_000  # markers ahead of their samples
_MAX_UNNAMED = 8  # regions or conditions that are taken without being asked for


def plan_regions(
    info: StreamInfo, config: Config, forward: Any = None
) -> tuple[Montage, list[str], LeadField | None]:
    """Return the montage, a name for each channel (the settings' own if any) and any lead field."""
    if config.sources:
        montage, lead = plan_electrodes(info, config, forward)
        return montage, list(montage.channels), lead
    wanted = wanted_channels(config) or named_regions(config.erp.networks.values())
    montage = plan_montage(info, load_config(config, channels=wanted, pairs=[]))
    if not wanted and len(montage.channels) > _MAX_UNNAMED:
        raise InputError(
            f"{info.name!r} has {len(montage.channels)} channels, and each would be a region. "
            "Choose a few channels, from the lowest in the hierarchy to the highest, "
            "or name sources behind them."
        )
    spelling = {find_channel(name, montage.channels): name for name in wanted}
    return montage, [spelling.get(channel, channel) for channel in montage.channels], None


class Trial(NamedTuple):
    t_start: float
    t_end: float
    clock: float | None
    acquired: float | None


class _Held(NamedTuple):
    block: Block
    t_end: float
    sfreq: float
    montage: Montage | None
    stretch: int  # blocks that follow on from each other share this number


def _contacts(montage: Montage) -> Ints:
    parts = (montage.plus, montage.minus, montage.average)
    return np.unique(np.concatenate([part for part in parts if part is not None]))


def _among(montage: Montage, contacts: Ints) -> Montage:
    """Return the montage for an array that holds only `contacts`."""
    minus, average = (
        None if part is None else np.searchsorted(contacts, part)
        for part in (montage.minus, montage.average)
    )
    plus = np.searchsorted(contacts, montage.plus)
    return dataclasses.replace(montage, plus=plus, minus=minus, average=average)


class Averager:
    """Markers are settled in order of time, each once the stream has passed its epoch."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._settings = config.erp
        labels = config.erp.labels()
        self._condition = {label: name for name, group in labels.items() for label in group}
        self._sums: dict[str, Floats | float] = dict.fromkeys(labels, 0.0)
        self._counts: collections.Counter[str] = collections.Counter()
        self._kept: dict[str, collections.deque[Floats]] = {}
        self._held: collections.deque[_Held] = collections.deque()
        self._waiting: list[tuple[float, str]] = []
        self._montage: Montage | None = None
        self._regions: list[str] = []
        self._lead: LeadField | None = None
        self._channels: tuple[str, ...] = ()
        self._stretch = self.n_rejected = 0
        self._crowded = False
        self.sfreq = self._rate = 0.0  # of the averages, and of the stream now

    def _offsets(self, sfreq: float) -> Ints:
        first = self._settings.tmin * sfreq
        last = self._settings.tmax * sfreq
        return np.arange(math.ceil(first - ROUNDING), math.floor(last + ROUNDING) + 1)

    def start(self, info: StreamInfo) -> Layout:
        self._stretch += info.channels != self._channels
        self._channels = info.channels
        self._rate = info.sfreq
        self._montage = None
        montage, regions, lead = plan_regions(info, self._config)
        if self._regions and regions != self._regions:
            raise InputError(
                f"The averages so far are of {', '.join(self._regions)}. "
                "Restore those channels, or start a new run."
            )
        check(self._settings, lead.sources if lead else regions, list(self._settings.labels()))
        bins(self._offsets(info.sfreq) / info.sfreq, info.sfreq, self._settings)
        self._regions = regions
        self.sfreq = self.sfreq or info.sfreq
        self._rows = _contacts(montage)
        self._lead = lead
        self._montage = _among(montage, self._rows)
        channels = lead.sources if lead else montage.channels
        return Layout(info.sfreq, channels, montage.left_out, montage.described)

    def push(self, event: Block | Gap | Marker) -> Iterator[Trial]:
        """Yield each trial just after it has joined its average."""
        if isinstance(event, Gap):
            self._stretch += 1
        elif isinstance(event, Marker):
            self._mark(event)
        else:
            reach = _LATENESS + self._settings.tmax - self._settings.tmin
            while self._held and self._held[0].t_end < event.t_start - reach:
                self._held.popleft()
            t_end = event.t_start + event.data.shape[1] / self._rate
            block = dataclasses.replace(event, data=event.data[self._rows if self._montage else []])
            self._held.append(_Held(block, t_end, self._rate, self._montage, self._stretch))
        while self._waiting and self._held and self._has_passed(self._waiting[0][0]):
            time, condition = self._waiting.pop(0)
            if (cut := self._cut(time)) is None:
                self.n_rejected += 1
            else:
                self._add(condition, cut[0])
                yield cut[1]

    def _mark(self, marker: Marker) -> None:
        named = (self._condition.get(label) for label in hierarchy(marker.label))
        condition = next(filter(None, named), None)
        if not self._condition and not BREAK.match(marker.label):
            if len(self._sums) < _MAX_UNNAMED:
                self._sums.setdefault(marker.label, 0.0)
            condition = marker.label if marker.label in self._sums else None
            if condition is None and not self._crowded:
                self._crowded = True
                logger.warning(
                    "Only the first %d labels are averaged, so %r is not. Set erp.conditions.",
                    _MAX_UNNAMED,
                    marker.label,
                )
        if condition is not None:
            bisect.insort(self._waiting, (marker.time, condition))
            if len(self._waiting) > _MAX_WAITING:
                self._waiting.pop()
                self.n_rejected += 1

    @staticmethod
    def _sample(time: float, held: _Held) -> int:
        """Return the sample nearest to a time, counted from the start of a block."""
        return math.floor((time - held.block.t_start) * held.sfreq + 0.5 + ROUNDING)

    def _has_passed(self, time: float) -> bool:
        last = self._held[-1]
        end = self._sample(time, last) + self._offsets(last.sfreq)[-1]
        return bool(end < last.block.data.shape[1])

    def _cut(self, time: float) -> tuple[Floats, Trial] | None:
        """Return an epoch's channels, or None if it is incomplete or faulty."""
        home = next(h for h in self._held if self._sample(time, h) < h.block.data.shape[1])
        stretch = [held for held in self._held if held.stretch == home.stretch]
        starts = np.cumsum([0, *(held.block.data.shape[1] for held in stretch)])
        offsets = self._offsets(home.sfreq)
        onset = self._sample(time, home)
        centre = starts[next(k for k, held in enumerate(stretch) if held is home)] + onset
        first, last = centre + offsets[[0, -1]]
        if first < 0 or last >= starts[-1]:
            return None
        low, high = np.searchsorted(starts, [first, last], side="right") - 1
        parts = stretch[low : high + 1]
        if home.montage is None or len({len(held.block.data) for held in parts}) > 1:
            return None
        contacts = np.hstack([held.block.data for held in parts])[:, centre + offsets - starts[low]]
        if (epoch := self._derive(contacts, home.montage, home.sfreq)) is None:
            return None
        if home.sfreq != self.sfreq:
            epoch = np.array([np.interp(self.times(), offsets / home.sfreq, row) for row in epoch])
        clock = home.block.clock and home.block.clock + (onset + offsets[0]) / home.sfreq
        t_start, t_end = (round(time + t, 6) for t in (self._settings.tmin, self._settings.tmax))
        return epoch, Trial(t_start, t_end, clock and float(clock), parts[-1].block.acquired)

    def _derive(self, contacts: Floats, montage: Montage, sfreq: float) -> Floats | None:
        fitted = ~omitted(self._offsets(sfreq) / sfreq, self._settings)
        usable = np.array(find_faults(contacts[:, fitted], sfreq)) == 0
        if self._lead and (silent := ~contacts.any(axis=1)).sum() == 1:  # the reference itself
            usable |= silent
        if not all(
            usable[rows].all() for rows in (montage.plus, montage.minus) if rows is not None
        ):
            return None
        epoch = montage.apply(contacts, usable)
        size = np.ptp(epoch[:, fitted], axis=1).max()
        return epoch if size <= (self._settings.reject or np.inf) else None

    def _add(self, condition: str, epoch: Floats) -> None:
        if self._settings.keep:
            kept = self._kept.setdefault(condition, collections.deque(maxlen=self._settings.keep))
            kept.append(epoch)
            self._sums[condition] = sum(kept)
            self._counts[condition] = len(kept)
        else:
            self._sums[condition] = self._sums[condition] + epoch
            self._counts[condition] += 1

    def missing(self) -> list[str]:
        """Return the named conditions that have no trial yet."""
        return [name for name in self._settings.labels() if not self._counts[name]]

    def times(self) -> Floats:
        return self._offsets(self.sfreq) / self.sfreq

    def averages(self) -> Averages:
        """Return a snapshot of the conditions that have trials."""
        names: Sequence[str] = [name for name in self._sums if self._counts[name]]
        data = np.array([self._sums[name] / self._counts[name] for name in names])
        counts = [self._counts[name] for name in names]
        return Averages(self._regions, names, counts, self.times(), data, lead=self._lead)
