"""The stage that starts, follows and ends episodes."""

import collections
import logging
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from dcmstream._core.messages.base import MarkerMessage, Message, Result
from dcmstream._core.messages.coverage import OFF, PROLONGED
from dcmstream._core.messages.episode import PROLONGED_AFTER, Episode, Source
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.times import after
from dcmstream._registry import Config
from dcmstream._stages.episodes.describe import describe
from dcmstream._stages.episodes.detector import LAG, Detector, Learnt
from dcmstream._stages.episodes.fits import condense
from dcmstream._stages.episodes.frames import LENGTH, STEP, Blank, Frame
from dcmstream._stages.episodes.history import DESCRIBED, History, Span
from dcmstream._stages.episodes.ledger import Ledger
from dcmstream._stages.protocol import Note

logger = logging.getLogger(__name__)

_QUIET = 10.0  # s without activity that end an episode
_SHORTEST_MARKED = 30.0  # s, since a marked onset may come long before anything shows
_OFTEN, _YOUNG, _SELDOM = 4.0, 30.0, 15.0  # s between messages, up to an age, and after it


@dataclass
class _Open:
    number: int
    source: Source
    onset: float
    detected: float
    label: str | None = None
    until: float | None = None  # where a marker says that it ends
    due: float = -math.inf  # of its next message
    seen: bool = True  # whether there was unbroken, quiet signal just before its onset


class Follower:
    """Episodes of different sources may overlap, and the detector heeds no other source.

    If `detect` is off its episodes are not published, but they still stay out of baselines.
    """

    def __init__(self, config: Config, known: Iterable[Span] = ()) -> None:
        """`known` are the episodes that a stored run has already."""
        self._settings = settings = config.episodes
        self._stride = math.ceil(config.window / (config.hop or config.window) - 1e-6)
        self._pattern = re.compile(settings.markers, re.IGNORECASE) if settings.markers else None
        self._asked = [_Open(0, "user", time, time) for time in sorted(set(settings.onsets))]
        self._open: list[_Open] = []
        self._found: list[Span] = []  # the detector's episodes that have ended
        self._marked = list(known)  # and the others
        self._count = 0
        self._detector: Detector | None = None
        self.inherited: Learnt | None = None  # the baseline of the run before a restart
        self._history = History()
        self._ledger = Ledger()
        self._active = -math.inf  # when anything was last going on
        self._clocks: collections.deque[tuple[float, float]] = collections.deque()

    @property
    def state(self) -> str:
        return self._ledger.state if self._settings.detect else OFF

    def learnt(self) -> Learnt | None:
        return self._detector.learnt() if self._detector else self.inherited

    def take(self, item: Message | Note) -> Iterable[Message]:
        if isinstance(item, Frame):
            return self._see(item)
        if isinstance(item, Blank):
            coverage = self._ledger.skip(item.since, item.time) if self._settings.detect else []
            return [*self._break_at(item.time), *coverage]
        if isinstance(item, MarkerMessage) and self._pattern and self._pattern.search(item.label):
            until = item.time + item.duration if item.duration >= LENGTH else None
            self._asked.append(_Open(0, "marker", item.time, item.time, item.label, until))
        if isinstance(item, Result) and item.clock is not None and self._detector:
            self._clocks.append((item.t_end, item.clock - item.t_start))
        if (
            isinstance(item, Fitted)
            and not item._cumulative
            and item.seq % self._stride == 0  # so that no two overlap
            and self._detector
            and (fit := condense(item, self._detector.channels))
        ):
            self._history.fits.append(fit)
        return ()

    def end(self) -> Iterable[Message]:
        if self._history.frames:
            self._start_asked(self._history.frames[-1].time)
        for asked in self._asked:
            logger.warning("No episode starts at %g s: the samples end before it.", asked.onset)
        return [*self._ledger.end(), *self._cut_off()]

    def _opened(self, source: Source) -> _Open | None:
        return next((episode for episode in self._open if episode.source == source), None)

    def _is_told(self, episode: _Open) -> bool:
        return self._settings.detect or episode.source != "detector"

    def _start(self, episode: _Open) -> None:
        self._count += self._is_told(episode)
        episode.number = self._count
        involved = self._detector is not None and self._detector.was_involved(episode.onset)
        episode.seen = self._history.leads_up_to(episode.onset) and not involved
        self._open.append(episode)

    def _start_asked(self, now: float) -> None:
        frames = self._history.frames
        due = [asked for asked in self._asked if after(now, asked.onset)]
        self._asked = [asked for asked in self._asked if asked not in due]
        for asked in due:
            if after(frames[0].time - LENGTH - _QUIET, asked.onset):
                logger.warning("No episode starts at %g s: no samples are near it.", asked.onset)
            elif asked.source == "user" or not self._opened("marker"):
                self._start(asked)

    def _seizures(self, source: Source) -> list[Span]:
        """Return the spans that must stay out of the baseline of an episode from a source."""
        every = source != "detector"
        going = [(e.onset, math.inf) for e in self._open if every or e.source == source]
        return [*self._found, *self._marked * every, *going]

    def _forget(self, now: float) -> None:
        onsets = [episode.onset for episode in self._open]
        self._history.forget(onsets, self._seizures("detector"))
        oldest = min([now - DESCRIBED, *onsets])
        while len(self._clocks) > 1 and self._clocks[0][0] < oldest:
            self._clocks.popleft()

    def _break_at(self, now: float) -> list[Episode]:
        frames = self._history.frames
        return self._cut_off() if frames and after(now - _QUIET, frames[-1].time) else []

    def _see(self, frame: Frame) -> list[Message]:
        now = frame.time
        threshold = self._settings.threshold
        messages: list[Message] = [*self._break_at(now)]
        if self._detector is None or self._detector.channels != frame.channels:
            messages += self._cut_off()
            self._detector = Detector(frame.channels, self.learnt(), frame.described)
            self._history.rename(frame.channels)
        detector = self._detector
        own = self._opened("detector")
        if step := detector.take(frame, learning=own is None):
            self._history.rescale(step.nats, step.time)
        self._history.frames.append(frame)
        if own is None and detector.strength() >= threshold:
            self._start(own := _Open(0, "detector", detector.onset().began, now))
        if (self._open or self._pattern) and detector.active(threshold):
            self._active = now - LAG
        self._start_asked(now)
        sight = detector.sight(own is not None)
        if own and now - own.onset >= PROLONGED_AFTER:  # it would hide another seizure
            sight = sight._replace(state=PROLONGED)
        if self._settings.detect:
            messages += self._ledger.see(now, sight)
        for episode in list(self._open):
            if ending := self._ending(episode, now):
                messages += self._close(episode, now, **ending)
            elif self._is_told(episode) and not after(episode.due, now):
                episode.due = now + (_OFTEN if now - episode.onset < _YOUNG else _SELDOM)
                messages.append(self._message(episode, now))
        self._forget(now)
        return messages

    def _ending(self, episode: _Open, now: float) -> dict[str, Any] | None:
        """The detector's episodes are never too long: what lasts may be status epilepticus."""
        marked = episode.source != "detector"
        if episode.until is not None and after(now, episode.until + STEP):
            return {"t_end": round(episode.until, 6), "ended": "marker"}
        if marked and now - episode.onset >= DESCRIBED:
            return {"t_end": now, "ended": "too long"}
        least = episode.detected + _SHORTEST_MARKED * marked
        if episode.until is None and now - max(self._active, least) >= _QUIET:
            end = self._active if self._active > episode.onset + LENGTH else least
            ended = "quiet" if self._heard_since(end) else "cut off"
            return {"t_end": round(max(end, episode.detected), 6), "ended": ended}
        return None

    def _heard_since(self, time: float) -> bool:
        """Whether there was signal for most of the quiet that ends an episode."""
        frames = self._history.frames[-round(_QUIET / STEP) :]
        heard = sum(frame.time > time and frame.alive for frame in frames)
        return heard * STEP > _QUIET / 2

    def _close(self, episode: _Open, now: float, **ending: Any) -> list[Episode]:
        messages = [self._message(episode, now, **ending)] if self._is_told(episode) else []
        self._open.remove(episode)
        ended = self._found if episode.source == "detector" else self._marked
        ended.append((episode.onset, ending["t_end"]))
        if episode.source == "detector" and self._detector:
            self._detector.rest()
        return messages

    def _cut_off(self) -> list[Episode]:
        """End what is open, because the samples have ended, or broken off for long."""
        messages = []
        for episode in list(self._open):
            now = self._history.frames[-1].time
            messages += self._close(episode, now, t_end=now, ended="cut off")
        return messages

    def _message(self, episode: _Open, now: float, **ending: Any) -> Episode:
        onset = episode.onset
        end = ending.get("t_end", now)
        # Whether a window that ends with this frame has come yet depends on the blocks' size.
        reach = math.inf if (end, ending.get("ended")) == (now, "cut off") else now - STEP / 2
        stretches = self._history.around(onset, end, reach, self._seizures(episode.source))
        offsets = [offset for time, offset in self._clocks if time < min(reach, onset + _QUIET)]
        return Episode(
            episode=episode.number,
            source=episode.source,
            label=episode.label,
            t_onset=round(onset, 6),
            t_detected=round(episode.detected, 6),
            t_latest=now,
            onset_seen=episode.seen,
            prolonged=end - onset >= PROLONGED_AFTER,
            clock=round(offsets[-1] + onset, 4) if offsets else None,
            **ending,
            **describe(self._history.frames[-1].channels, onset, *stretches),
        )


def make_stage(config: Config) -> Follower | None:
    return Follower(config) if config.episodes.wanted else None
