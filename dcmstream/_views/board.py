"""What the dashboard knows about a run, whether it is live or stored."""

import abc
import functools
import math
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dcmstream._anatomy.zone import onset_zone
from dcmstream._core.messages.base import Signal, Status
from dcmstream._core.messages.episode import Episode
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.network import Network
from dcmstream._core.reviews import Review, in_force, reviewed, reviewed_epochs, reviewed_zone
from dcmstream._io.store.reader import Run
from dcmstream._registry import Config
from dcmstream._results.tracks import Trajectory
from dcmstream._results.trends import Trends
from dcmstream._review.page import Flag
from dcmstream._views.backlog import Relay


class Board(abc.ABC):
    """Its methods may be called from any thread. Hold `lock` to read `trends` or `episodes`."""

    def __init__(self, source: str, note: str = "") -> None:
        self.source = source
        self.note = note
        self.lock = threading.Lock()
        self.relay = Relay()
        self.trends = Trends()
        self.episodes: dict[int, Episode] = {}  # the latest word on each
        self.earlier: dict[tuple[str, int], tuple[Episode, str]] = {}  # of past runs, and when
        self.onset_zone = ""  # as the user wrote it
        self.reviews: list[Review] = []
        self.acknowledged: set[tuple[str, int]] = set()  # alerts, if their run has no file
        self.patient_runs: list[Path] = []  # if there are more of this patient than this one
        self._reviewed_run: str | None = None
        self.status: Status | None = None
        self.run = self.stream = ""
        self.refused = False  # by the publisher, when we last tried to connect
        self.revision = 0  # rises whenever there is something new to draw
        self.network = functools.lru_cache(6)(self._network)  # a trailing span moves by one window

    @abc.abstractmethod
    def config(self) -> Config:
        """Return the run's settings."""

    @abc.abstractmethod
    def result(self, time: float | None) -> Fitted | None:
        """Return the result that covers a time, or else the latest if no time is given."""

    @abc.abstractmethod
    def starts(self) -> Sequence[float]:
        """Return the start of every result that is held, in order."""

    @abc.abstractmethod
    def windows(self, start: float, stop: float) -> list[tuple[float, float]]:
        """Return the span of each window that is held, and reaches into a span."""

    @abc.abstractmethod
    def signal_at(self, t_start: float) -> Signal | None:
        """Return the samples of the window that starts at a time."""

    @abc.abstractmethod
    def flags(self, t_start: float) -> list[Flag]:
        """Return what was not fitted as recorded, in the window that starts at a time."""

    @abc.abstractmethod
    def trajectory(self, channel: str, start: float, stop: float, most: int) -> Trajectory | None:
        """Return a channel's synaptic parameters at about `most` times within a span."""

    @abc.abstractmethod
    def freshness(self) -> dict[str, Any]:
        """Return the `condition` of the results, their `age` and `lag`, and `stale_after`."""

    @abc.abstractmethod
    def path_of(self, run: str) -> Path | None:
        """Return the file of this run or of an earlier one, if it is known."""

    def _originals(self, run: Run) -> list[Episode]:
        return run.episodes(original=True)

    def read_reviews(self) -> None:
        """Take up what anyone has stored since the last look."""
        current = self.run
        if (path := self.path_of(current)) is None:
            return
        with Run(path) as run:
            reviews = run.reviews()
            with self.lock:
                is_new = self._reviewed_run != current or len(reviews) > len(self.reviews)
                if is_new and current == self.run:
                    episodes = reviewed(self._originals(run), reviews)
                    self.episodes = {episode.episode: episode for episode in episodes}
                    self.reviews = reviews
                    self._reviewed_run = current
                    self.acknowledged = {key for key in self.acknowledged if key[0] != current}

    def _answered(self) -> set[tuple[str, int]]:
        """Any review of an episode answers its alert."""
        numbers = {review.episode for review in in_force(self.reviews)}
        return self.acknowledged | {(self.run, number) for number in numbers if number is not None}

    def drive(self, start: float, stop: float) -> tuple[Trends, bool]:
        """Return trends that hold a span's drive, and whether that is a sample of its windows."""
        return self.trends, False

    def _network(self, run: str, t_start: float) -> Network | None:
        """`run` keeps the cache from answering for an earlier one."""
        result = self.result(t_start)
        return result.network() if result else None

    def channels(self) -> list[str]:
        """Return those that are fitted, and then any more that only the detector watches."""
        with self.lock:
            fitted = self.status.channels if self.status else self.trends.drive.columns
            watched = (name for each in self.episodes.values() for name in each.channels)
            return list(dict.fromkeys([*fitted, *watched]))

    def zone_channels(self, text: str) -> list[str]:
        return onset_zone(text, self.channels(), self.status.described if self.status else None)

    def set_onset_zone(self, text: str) -> None:
        if self.status:  # a live run's channels are not known yet, so its page does the check
            self.zone_channels(text)
        self.onset_zone = text

    def signal(self, result: Fitted) -> Signal | None:
        return self.signal_at(result.t_start)

    def clock_at(self, time: float) -> dict[str, Any] | None:
        with self.lock:
            clock = self.trends.clock_at(time)
        return clock._asdict() if clock else None

    def state(self) -> dict[str, Any]:
        clock = self.clock_at(math.inf)
        with self.lock:
            trends = self.trends
            status = self.status
            begun = math.isfinite(trends.t_start)
            return {
                "source": self.source,
                "note": self.note,
                "refused": self.refused,
                "run": self.run,
                "stream": self.stream,
                "revision": self.revision,
                "t_start": trends.t_start if begun else None,
                "t_end": trends.t_end if begun else None,
                "clock": clock,
                "status": status,
                "onset_zone": self.onset_zone or reviewed_zone(self.reviews),
                "epochs": reviewed_epochs(self.reviews),
                "acknowledged": sorted(self._answered()),
                "review_revision": len(self.reviews) + (self._reviewed_run == self.run),
                "episode_revision": max((e.seq + 1 for e in self.episodes.values()), default=0),
                "earlier_revision": sum(e.seq + 1 for e, _ in self.earlier.values()),
                **self.freshness(),
            }
