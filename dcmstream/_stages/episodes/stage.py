"""The stage that starts, follows and ends episodes."""

import collections
import logging
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from dcmstream._core.messages.base import MarkerMessage, Message, Result
from dcmstream._core.messages.episode import Episode, Source
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.times import after
from dcmstream._registry import Config
from dcmstream._stages.episodes.describe import Stretch, describe
from dcmstream._stages.episodes.detector import LAG, Detector
from dcmstream._stages.episodes.fits import Fit, condense
from dcmstream._stages.episodes.frames import LENGTH, STEP, Frame
from dcmstream._stages.protocol import Note

logger = logging.getLogger(__name__)

BASELINE = 60.0  # s before the onset
LONGEST = 600.0  # s; what lasts longer is taken for the new baseline

_HISTORY = 180.0  # s, for a baseline before an onset that is found, or marked, late
_QUIET = 10.0  # s without activity that end an episode
_SHORTEST_MARKED = 30.0  # s, since a marked onset may come long before anything shows
_OFTEN, _YOUNG, _SELDOM = 4.0, 30.0, 15.0  # s between messages, up to an age, and after it


class _Moment(NamedTuple):
    frame: Frame
    active: bool
    ictal: bool  # within an episode of the detector's, and so in no baseline


@dataclass
class _Open:
    number: int
    source: Source
    onset: float
    detected: float
    label: str | None = None
    until: float | None = None  # where a marker says that it ends
    due: float = -math.inf  # of its next message


class Follower:
    """Episodes of different sources may overlap, and the detector heeds no other source."""

    def __init__(self, config: Config) -> None:
        self._settings = settings = config.episodes
        self._stride = math.ceil(config.window / (config.hop or config.window) - 1e-6)
        self._pattern = re.compile(settings.markers, re.IGNORECASE) if settings.markers else None
        self._asked = [_Open(0, "user", time, time) for time in sorted(set(settings.onsets))]
        self._open: list[_Open] = []
        self._count = 0
        self._detector: Detector | None = None
        self._moments: collections.deque[_Moment] = collections.deque()
        self._fits: collections.deque[Fit] = collections.deque()
        self._clocks: collections.deque[tuple[float, float]] = collections.deque()

    def take(self, item: Message | Note) -> Iterable[Episode]:
        if isinstance(item, Frame):
            return self._see(item)
        if isinstance(item, MarkerMessage) and self._pattern and self._pattern.search(item.label):
            until = item.time + item.duration if item.duration >= LENGTH else None
            self._asked.append(_Open(0, "marker", item.time, item.time, item.label, until))
        if isinstance(item, Result) and item.clock is not None and self._moments:
            self._clocks.append((item.t_end, item.clock - item.t_start))
        if (
            isinstance(item, Fitted)
            and not item._cumulative
            and item.seq % self._stride == 0  # so that no two overlap
            and self._detector
            and (fit := condense(item, self._detector.channels))
        ):
            self._fits.append(fit)
        return ()

    def end(self) -> Iterable[Episode]:
        if self._moments:
            self._start_asked(self._moments[-1].frame.time)
        for asked in self._asked:
            logger.warning("No episode starts at %g s: the samples end before it.", asked.onset)
        return self._cut_off()

    def _is_open(self, source: Source) -> bool:
        return any(episode.source == source for episode in self._open)

    def _start(self, episode: _Open) -> None:
        self._count += 1
        episode.number = self._count
        self._open.append(episode)

    def _start_asked(self, now: float) -> None:
        due = [asked for asked in self._asked if after(now, asked.onset)]
        self._asked = [asked for asked in self._asked if asked not in due]
        for asked in due:
            if after(self._moments[0].frame.time - LENGTH - _QUIET, asked.onset):
                logger.warning("No episode starts at %g s: no samples are near it.", asked.onset)
            elif asked.source == "user" or not self._is_open("marker"):
                self._start(asked)

    def _forget(self, now: float) -> None:
        oldest = min([now - _HISTORY, *(episode.onset - BASELINE for episode in self._open)])
        while len(self._moments) > _HISTORY / STEP and self._moments[0].frame.time < oldest:
            self._moments.popleft()
        while self._fits and self._fits[0].t_end < self._moments[0].frame.time:
            self._fits.popleft()
        while len(self._clocks) > 1 and self._clocks[0][0] < oldest:
            self._clocks.popleft()

    def _see(self, frame: Frame) -> list[Episode]:
        messages, now = [], frame.time
        if self._detector is None or self._detector.channels != frame.channels:
            messages = self._cut_off()
            self._detector = Detector(frame.channels)
            self._moments.clear()
            self._fits.clear()
        elif after(now - _QUIET, self._moments[-1].frame.time):
            messages = self._cut_off()
        detector, threshold = self._detector, self._settings.threshold
        detector.take(frame, learning=not self._is_open("detector"))
        watching = self._settings.detect and not self._is_open("detector")
        if watching and detector.strength() >= threshold:
            self._start(_Open(0, "detector", detector.onset(), now))
        self._moments.append(_Moment(frame, detector.active(threshold), self._is_open("detector")))
        self._start_asked(now)
        for episode in list(self._open):
            if ending := self._ending(episode, now):
                self._open.remove(episode)
                messages.append(self._message(episode, now, **ending))
                if episode.source == "detector":
                    detector.rest(anew=ending["ended"] == "too long")
            elif not after(episode.due, now):
                episode.due = now + (_OFTEN if now - episode.onset < _YOUNG else _SELDOM)
                messages.append(self._message(episode, now))
        self._forget(now)
        return messages

    def _ending(self, episode: _Open, now: float) -> dict[str, Any] | None:
        if episode.until is not None and after(now, episode.until + STEP):
            return {"t_end": round(episode.until, 6), "ended": "marker"}
        if now - episode.onset >= LONGEST:
            return {"t_end": now, "ended": "too long"}
        last = next((m.frame.time - LAG for m in reversed(self._moments) if m.active), -math.inf)
        least = episode.detected + _SHORTEST_MARKED * (episode.source != "detector")
        if episode.until is None and now - max(last, least) >= _QUIET:
            end = last if last > episode.onset + LENGTH else least
            return {"t_end": round(max(end, episode.detected), 6), "ended": "quiet"}
        return None

    def _cut_off(self) -> list[Episode]:
        """End what is open, because the samples have ended, or broken off for long."""
        episodes, self._open = self._open, []
        if not episodes:
            return []
        now = self._moments[-1].frame.time
        return [self._message(each, now, t_end=now, ended="cut off") for each in episodes]

    def _message(self, episode: _Open, now: float, **ending: Any) -> Episode:
        onset, end = episode.onset, ending.get("t_end", now)
        earlier = [m.frame for m in self._moments if not (m.ictal or after(m.frame.time, onset))]
        before = earlier[-round(BASELINE / STEP) :]
        times = {frame.time for frame in before}
        during = [m.frame for m in self._moments if onset + STEP / 2 < m.frame.time <= end + STEP]
        # Whether a window that ends with this frame has come yet depends on the blocks' size.
        reach = math.inf if ending.get("ended") == "cut off" else now - STEP / 2
        fits = [fit for fit in self._fits if fit.t_end < reach]
        usual = [
            fit
            for fit in fits
            if not after(fit.t_end, onset) and any(fit.t_start < t <= fit.t_end for t in times)
        ]
        offsets = [offset for time, offset in self._clocks if time < min(reach, onset + _QUIET)]
        return Episode(
            episode=episode.number,
            source=episode.source,
            label=episode.label,
            t_onset=round(onset, 6),
            t_detected=round(episode.detected, 6),
            t_latest=now,
            clock=round(offsets[-1] + onset, 4) if offsets else None,
            **ending,
            **describe(
                self._moments[-1].frame.channels,
                onset,
                Stretch(before, usual),
                Stretch(during, [fit for fit in fits if onset <= fit.middle and fit.t_end <= end]),
            ),
        )


def make_stage(config: Config) -> Follower | None:
    return Follower(config) if config.episodes.wanted else None
