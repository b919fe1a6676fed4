"""Read an `mne.io.Raw` as events, a few seconds at a time."""

import bisect
import collections
import dataclasses
import heapq
import itertools
import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np

from dcmstream._core.channel import Channel
from dcmstream._core.errors import InputError
from dcmstream._core.events import BREAK, SPLICE, Block, Event, Gap, Marker, StreamInfo
from dcmstream._core.names import find_channel

logger = logging.getLogger(__name__)

_VALUES_A_BLOCK = 1_000_000
_NEAREST = 0.51  # rounds to a sample; a splice is dated half way between two


def _is_break(marker: Marker) -> bool:
    """Whether all channels are cut here."""
    return bool(SPLICE.match(marker.label) or (BREAK.match(marker.label) and not marker.ch_names))


@dataclass(frozen=True)
class Recording:
    """A `Raw`, with what its file says and MNE does not keep."""

    raw: Any
    name: str
    segments: Sequence[tuple[int, float]] = ((0, 0.0),)  # first sample and time of each stretch
    markers: Sequence[Marker] | None = None  # in place of the annotations
    unavailable: dict[str, str] = field(default_factory=dict)
    filters: dict[str, tuple[float, float]] = field(default_factory=dict)
    positions: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    space: str = "head"  # of the positions, as in `StreamInfo`
    declared: dict[str, Channel] = field(default_factory=dict)
    filled: bool = False  # whether MNE fills this format's pauses, and so counts their time

    @property
    def sfreq(self) -> float:
        return float(self.raw.info["sfreq"])

    @property
    def duration(self) -> float:
        first, onset = self.segments[-1]
        return onset + (int(self.raw.n_times) - first) / self.sfreq

    def placed(self, marker: Marker) -> Marker:
        """Move a marker that is dated by counting stored samples to its true time."""

        def true(seconds: float, slack: float) -> float:
            k = bisect.bisect(self.segments, seconds * self.sfreq + slack, key=lambda s: s[0])
            first, onset = self.segments[max(k - 1, 0)]
            return seconds + (onset - first / self.sfreq)

        if len(self.segments) == 1:
            return marker
        start = true(marker.time, _NEAREST)
        end = true(marker.time + marker.duration, -_NEAREST)
        return dataclasses.replace(marker, time=start, duration=max(end - start, marker.duration))

    def all_markers(self) -> list[Marker]:
        """A splice has no length. What a tool gives as one is that of samples already cut out."""
        markers = self.markers
        if markers is None:
            notes = self.raw.annotations
            onsets = notes.onset - self.raw.first_time
            rows = zip(onsets, notes.description, notes.duration, notes.ch_names, strict=True)
            markers = [
                self.placed(Marker(float(onset), str(label), float(length), tuple(map(str, names))))
                for onset, label, length, names in rows
            ]
        return [
            dataclasses.replace(marker, duration=0.0) if SPLICE.match(marker.label) else marker
            for marker in sorted(markers, key=lambda marker: marker.time)
        ]

    def pauses(self) -> tuple[tuple[float, float], ...]:
        """Return the spans that MNE and BIDS do not count, since no sample is stored for them."""
        spans = (
            (onset + (end - first) / self.sfreq, resumed)
            for (first, onset), (end, resumed) in itertools.pairwise(self.segments)
        )
        return tuple(span for span in spans if span[1] - span[0] > 1e-6 and not self.filled)

    def bad_spans(self) -> dict[str, list[tuple[float, float]]]:
        """Return the spans that are marked bad on some channels only."""
        spans = collections.defaultdict(list)
        for marker in self.all_markers():
            if BREAK.match(marker.label) and not _is_break(marker):
                for name in set(marker.ch_names) & set(self.raw.ch_names):
                    spans[name].append((marker.time, marker.time + marker.duration))
        return dict(spans)

    def declaring(self, name: str, **facts: Any) -> "Recording":
        """Return the recording with more fields of one channel's description."""
        channel = dataclasses.replace(self.declared.get(name, Channel()), **facts)
        return dataclasses.replace(self, declared=self.declared | {name: channel})

    def find_channels(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the channels that a marker names. If one is unknown, it is taken to mean all."""
        found = [find_channel(name, [*self.raw.ch_names, *self.unavailable]) for name in names]
        return tuple(filter(None, found)) if all(found) else ()

    def all_positions(self) -> dict[str, tuple[float, float, float]]:
        """A sidecar's positions replace all the file's own, which may be in another frame."""
        own = {each["ch_name"]: tuple(each["loc"][:3].tolist()) for each in self.raw.info["chs"]}
        return self.positions or {k: v for k, v in own.items() if np.isfinite(v).all() and any(v)}


def as_utc(moment: datetime) -> datetime:
    """A time with no zone is kept as the time of day that it shows."""
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def paused(
    starts: Iterable[tuple[int, float]], sfreq: float, slack: float
) -> list[tuple[int, float]]:
    """Return stretches from the clock's readings at some samples, the first being sample 0.

    A reading within `slack` seconds of the count of samples is no pause. One before it is a splice.
    """
    segments = [(0, 0.0)]
    last = None
    for sample, clock in starts:
        lost = clock - last[1] - (sample - last[0]) / sfreq if last else 0.0
        if abs(lost) > slack and sample > segments[-1][0]:
            first, onset = segments[-1]
            time = onset + (sample - first) / sfreq + max(lost, 0.0)
            segments.append((int(sample), float(time)))
        last = sample, clock
    return segments


def _stretches(
    recording: Recording, start: float, stop: float
) -> Iterator[Gap | tuple[int, int, float]]:
    """Yield each run of good samples (first, end, time of the first), and the gaps between them."""
    sfreq = recording.sfreq
    segments = recording.segments
    ends = [first for first, _ in segments[1:]] + [int(recording.raw.n_times)]
    breaks = [marker for marker in recording.all_markers() if _is_break(marker)]
    reached: float | None = None
    for (first, onset), end in zip(segments, ends, strict=True):

        def sample(when: float, slack: float = 1e-3, at: tuple[int, float] = (first, onset)) -> int:
            return at[0] + math.floor((when - at[1]) * sfreq + slack)

        cursor = max(first, sample(start))
        end = min(end, sample(stop))
        reason = "not recorded"
        cuts = [
            (sample(m.time, _NEAREST), sample(m.time + m.duration, _NEAREST), m.label)
            for m in breaks
        ]
        for cut, resume, label in [*cuts, (end, end, "")]:
            if cursor < min(cut, end):
                began = onset + (cursor - first) / sfreq
                if reached is not None:
                    yield Gap(reached, began, reason)
                elif began > start + 1 / sfreq:
                    yield Gap(start, began, reason)
                yield cursor, min(cut, end), began
                reached = onset + (min(cut, end) - first) / sfreq
            if resume >= cursor:
                cursor = resume
                reason = label or reason
    if reached is not None and reached < stop - 1.5 / sfreq:
        yield Gap(reached, stop, reason)


def find_gaps(recording: Recording) -> list[Gap]:
    """Return all the gaps, without reading a sample."""
    return [
        each for each in _stretches(recording, 0.0, recording.duration) if isinstance(each, Gap)
    ]


def _samples(
    recording: Recording, start: float, stop: float, seconds: float
) -> Iterator[Block | Gap]:
    raw = recording.raw
    sfreq = recording.sfreq
    size = max(1, min(_VALUES_A_BLOCK // len(raw.ch_names), round(seconds * sfreq)))
    began_at = raw.info["meas_date"] and raw.info["meas_date"].timestamp() + float(raw.first_time)
    bad_spans = [
        (raw.ch_names.index(name), np.array(spans)) for name, spans in recording.bad_spans().items()
    ]
    for stretch in _stretches(recording, start, stop):
        if isinstance(stretch, Gap):
            yield stretch
            continue
        first, end, began = stretch
        for cursor in range(first, end, size):
            t_start = began + (cursor - first) / sfreq
            try:
                data = raw.get_data(start=cursor, stop=min(cursor + size, end), verbose="error")
            except Exception as error:  # MNE's readers raise many kinds
                raise InputError(
                    f"Cannot read {recording.name!r} beyond {t_start:g} s ({error}). "
                    "The file is cut short or damaged; stop before that time."
                ) from error
            for row, spans in bad_spans:
                ends = np.floor((spans - t_start) * sfreq + _NEAREST).clip(0, data.shape[1])
                for cut, resume in ends[ends[:, 0] < ends[:, 1]].astype(int):
                    data[row, cut:resume] = np.nan
            yield Block(t_start, np.asarray(data, float), began_at and began_at + t_start)


def read_events(
    recording: Recording, start: float = 0.0, stop: float | None = None, block_seconds: float = 10.0
) -> Iterator[Event]:
    """Spans marked bad, and splices, become gaps."""
    raw = recording.raw
    end = recording.duration if stop is None else min(stop, recording.duration)
    if not 0 <= start < end:
        raise InputError(
            f"Nothing of {recording.name!r} lies from {start:g} to {end:g} s. "
            f"Choose a span within its {recording.duration:g} s."
        )
    for name, spans in recording.bad_spans().items():
        recording = recording.declaring(name, bad_spans=tuple(spans))
    yield StreamInfo(
        name=recording.name,
        sfreq=recording.sfreq,
        channels=tuple(map(str, raw.ch_names)),
        types=tuple(raw.get_channel_types()),
        bads=frozenset(raw.info["bads"]),
        unavailable=recording.unavailable,
        highpass=float(raw.info["highpass"] or 0.0),
        lowpass=float(raw.info["lowpass"] or math.inf),
        mains=raw.info["line_freq"] and float(raw.info["line_freq"]),
        origin=start,
        stop=end,
        filters=recording.filters,
        positions=recording.all_positions(),
        space=recording.space,
        pauses=recording.pauses(),
        declared=recording.declared,
    )
    markers = recording.all_markers()
    if late := sum(marker.time > recording.duration for marker in markers):
        logger.warning("%d markers lie after the end of %r.", late, recording.name)
    # As in a live stream, a marker from before the first sample has a negative time.
    markers = [marker for marker in markers if (start or -math.inf) <= marker.time <= end]
    yield from heapq.merge(
        markers,
        _samples(recording, start, end, block_seconds),
        key=lambda event: event.time if isinstance(event, Marker) else event.t_start,
    )


def paced(events: Iterable[Event], speed: float, stop: threading.Event) -> Iterator[Event]:
    """Hold each block back until its last sample is due, at `speed` times real time."""
    sfreq = 1.0
    began = None
    for event in events:
        if isinstance(event, StreamInfo):
            sfreq = event.sfreq
        elif isinstance(event, Block):
            if began is None:
                began = time.monotonic() - event.t_start / speed
            due = began + (event.t_start + event.data.shape[1] / sfreq) / speed
            if stop.wait(max(0.0, due - time.monotonic())):
                return
            acquired = time.time() - (time.monotonic() - due)
            event = Block(event.t_start, event.data, event.clock, acquired)
        yield event
