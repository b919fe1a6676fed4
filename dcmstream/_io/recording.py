"""Read an `mne.io.Raw` as events, a few seconds at a time."""

import bisect
import dataclasses
import heapq
import logging
import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._core.events import BREAK, SPLICE, Block, Event, Gap, Marker, StreamInfo

logger = logging.getLogger(__name__)

_VALUES_A_BLOCK = 1_000_000
_NEAREST = 0.51  # rounds to a sample; a splice is dated half way between two


@dataclass(frozen=True)
class Recording:
    """A `Raw`, with what its file says and MNE does not keep."""

    raw: Any
    name: str
    segments: Sequence[tuple[int, float]] = ((0, 0.0),)  # first sample and time of each stretch
    markers: Sequence[Marker] | None = None  # in place of the annotations
    scales: Floats | None = None  # bring every channel to one unit
    unavailable: dict[str, str] = field(default_factory=dict)
    filters: dict[str, tuple[float, float]] = field(default_factory=dict)
    positions: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    space: str = "head"  # of the positions, as in `StreamInfo`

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
        start, end = true(marker.time, _NEAREST), true(marker.time + marker.duration, -_NEAREST)
        return Marker(start, marker.label, max(end - start, marker.duration))

    def all_markers(self) -> list[Marker]:
        """A splice has no length. What a tool gives as one is that of samples already cut out."""
        markers = self.markers
        if markers is None:
            notes, first = self.raw.annotations, self.raw.first_time
            rows = zip(notes.onset - first, notes.description, notes.duration, strict=True)
            markers = [self.placed(Marker(float(t), str(text), float(d))) for t, text, d in rows]
        return [
            dataclasses.replace(marker, duration=0.0) if SPLICE.match(marker.label) else marker
            for marker in sorted(markers, key=lambda marker: marker.time)
        ]

    def all_positions(self) -> dict[str, tuple[float, float, float]]:
        own = {each["ch_name"]: tuple(each["loc"][:3].tolist()) for each in self.raw.info["chs"]}
        return {k: v for k, v in own.items() if np.isfinite(v).all() and any(v)} | self.positions


def paused(
    starts: Iterable[tuple[int, float]], sfreq: float, slack: float
) -> list[tuple[int, float]]:
    """Return stretches from the clock's readings at some samples, the first being sample 0.

    A reading within `slack` seconds of the count of samples is no pause. One before it is a splice.
    """
    segments, last = [(0, 0.0)], None
    for sample, clock in starts:
        lost = clock - last[1] - (sample - last[0]) / sfreq if last else 0.0
        if abs(lost) > slack and sample > segments[-1][0]:
            first, onset = segments[-1]
            segments.append((sample, onset + (sample - first) / sfreq + max(float(lost), 0.0)))
        last = sample, clock
    return segments


def _stretches(
    recording: Recording, start: float, stop: float
) -> Iterator[Gap | tuple[int, int, float]]:
    """Yield each run of good samples (first, end, time of the first), and the gaps between them."""
    sfreq, segments = recording.sfreq, recording.segments
    ends = [first for first, _ in segments[1:]] + [int(recording.raw.n_times)]
    breaks = [marker for marker in recording.all_markers() if BREAK.match(marker.label)]
    reached: float | None = None
    for (first, onset), end in zip(segments, ends, strict=True):

        def sample(when: float, slack: float = 1e-3, at: tuple[int, float] = (first, onset)) -> int:
            return at[0] + math.floor((when - at[1]) * sfreq + slack)

        cursor, end = max(first, sample(start)), min(end, sample(stop))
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
                cursor, reason = resume, label or reason
    if reached is not None and reached < stop - 1.5 / sfreq:
        yield Gap(reached, stop, reason)


def _samples(
    recording: Recording, start: float, stop: float, seconds: float
) -> Iterator[Block | Gap]:
    raw, sfreq = recording.raw, recording.sfreq
    size = max(1, min(_VALUES_A_BLOCK // len(raw.ch_names), round(seconds * sfreq)))
    began_at = raw.info["meas_date"] and raw.info["meas_date"].timestamp() + raw.first_time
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
            if recording.scales is not None:
                data = data * recording.scales[:, None]
            yield Block(t_start, np.asarray(data, float), began_at and began_at + t_start)


def read_events(
    recording: Recording, start: float = 0.0, stop: float | None = None, block_seconds: float = 10.0
) -> Iterator[Event]:
    """Spans marked bad, and splices, become gaps."""
    raw, end = recording.raw, recording.duration if stop is None else min(stop, recording.duration)
    if not 0 <= start < end:
        raise InputError(
            f"Nothing of {recording.name!r} lies from {start:g} to {end:g} s. "
            f"Choose a span within its {recording.duration:g} s."
        )
    yield StreamInfo(
        name=recording.name,
        sfreq=recording.sfreq,
        channels=tuple(raw.ch_names),
        types=tuple(raw.get_channel_types()),
        bads=frozenset(raw.info["bads"]),
        unavailable=recording.unavailable,
        highpass=float(raw.info["highpass"] or 0.0),
        lowpass=float(raw.info["lowpass"] or math.inf),
        mains=raw.info["line_freq"],
        origin=start,
        stop=end,
        filters=recording.filters,
        positions=recording.all_positions(),
        space=recording.space,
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
    sfreq, began = 1.0, None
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
