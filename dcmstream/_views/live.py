"""What is known of a run that is being published."""

import collections
import contextlib
import math
import time
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message, Signal, Status
from dcmstream._core.messages.episode import Episode, cut_off
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.reviews import reviewed
from dcmstream._io.store.reader import Run
from dcmstream._registry import Config
from dcmstream._registry.codec import decode, encode
from dcmstream._registry.loading import load_config
from dcmstream._results.tracks import Tracks, Trajectory
from dcmstream._results.trends import Trends
from dcmstream._review.page import Flag, flags_of
from dcmstream._views.board import Board

_MOST_BYTES = 128_000_000  # of compressed results and samples, kept for looking back
_MOST_EPISODES = 500
_STALE_HOPS = 3
_STALE_SECONDS = 5.0
_MISSED_BEATS = 5
_STALE_EVOKED = 30.0  # s; these results wait for stimuli
_ENDED = ("finished", "stopped", "failed")


class _Held(NamedTuple):
    t_start: float
    t_end: float
    result: bytes
    signal: bytes  # empty if it was not published
    flags: list[Flag]


class LiveBoard(Board):
    """Keeps trends of the whole run, and as many whole recent windows as `most_bytes` holds."""

    def __init__(
        self, source: str, note: str = "", most_bytes: int = _MOST_BYTES, runs: Path | None = None
    ) -> None:
        """`runs` is the file that the run is stored in, or its folder."""
        super().__init__(source, note)
        self._runs = runs
        self._published: dict[int, Episode] = {}  # before any review
        self._files: dict[Path, str] = {}  # and the run that each holds
        self._most_bytes = most_bytes
        self._begin("", "")

    def path_of(self, run: str) -> Path | None:
        if self._runs is None or not run:
            return None
        files = dict(self._files)
        if run not in files.values():
            for path in self._runs.glob("*.run") if self._runs.is_dir() else [self._runs]:
                if path not in files or path == self._runs:
                    with contextlib.suppress(InputError), Run(path) as stored:
                        files[path] = stored._meta["run"]
            self._files = files
        return next((path for path, held in files.items() if held == run), None)

    def _originals(self, run: Run) -> list[Episode]:
        """The file may lack what a full disk refused, and we lack what came before we joined."""
        both = sorted([*run._published_episodes(), *self._published.values()], key=lambda e: e.seq)
        self._published = {episode.episode: episode for episode in both}
        return list(self._published.values())

    def _remember(self, episode: Episode, onset: str) -> None:
        """Keep an episode of a run that is over, since its alert may be unanswered."""
        key = episode.run, episode.episode
        self.earlier[key] = cut_off(episode), self.earlier.get(key, (episode, onset))[1]
        if len(self.earlier) > _MOST_EPISODES:
            del self.earlier[next(iter(self.earlier))]

    def _begin(self, run: str, stream: str) -> None:
        self.acknowledged = self._answered()
        for episode in self.episodes.values():
            self._remember(episode, self.trends.when(episode.t_onset))
        self.run = run
        self.stream = stream
        self.status = None
        self.trends = Trends()
        self._tracks = Tracks()
        self.episodes = {}
        self._published = {}
        self.reviews = []
        self.relay.clear()
        self._held: collections.deque[_Held] = collections.deque()
        self._bytes = 0
        self._signal: tuple[float, bytes] | None = None
        self._latest: Fitted | None = None
        self._arrived = self._heard = 0.0
        self.revision += 1

    def _hold(self, result: Fitted, packed: bytes, flags: list[Flag]) -> None:
        signal = self._signal[1] if self._signal and self._signal[0] == result.t_start else b""
        self._held.append(_Held(result.t_start, result.t_end, packed, signal, flags))
        self._bytes += len(packed) + len(signal)
        while self._bytes > self._most_bytes and len(self._held) > 1:
            oldest = self._held.popleft()
            self._bytes -= len(oldest.result) + len(oldest.signal)

    def add(self, message: Message) -> None:
        payload = encode(message)
        packed = zlib.compress(payload, 1) if isinstance(message, Fitted | Signal) else b""
        flags = flags_of(message) if isinstance(message, Fitted) else []
        with self.lock:
            if message.run != self.run:
                if isinstance(message, Episode) and message.ended == "cut off":  # by a restart
                    self._remember(message, Trends().when(message.t_onset))
                    self.relay.add(message.type, payload)
                    return
                self._begin(message.run, message.stream)
            self.relay.add(message.type, payload)
            self._heard = time.monotonic()
            if isinstance(message, Status):
                self.status = message
            elif isinstance(message, Signal):
                self._signal = message.t_start, packed
            elif isinstance(message, Episode):
                self._published[message.episode] = message
                if len(self._published) > _MOST_EPISODES:
                    del self._published[min(self._published)]
                episodes = reviewed(self._published.values(), self.reviews)
                self.episodes = {episode.episode: episode for episode in episodes}
                self.revision += 1
            else:
                self.trends.add(message)
                self._tracks.add(message)
                self.revision += 1
            if isinstance(message, Fitted):
                self._latest = message
                self._arrived = time.monotonic()
                self._hold(message, packed, flags)

    def config(self) -> Config:
        return load_config(**(self.status.config if self.status else {}))

    def _at(self, time: float) -> _Held | None:
        with self.lock:
            return next((held for held in reversed(self._held) if held.t_start <= time), None)

    def _unpack(self, time: float, part: str) -> Any:
        held = self._at(time)
        cumulative = self._latest and self._latest._cumulative
        packed = held and (cumulative or time < held.t_end) and getattr(held, part)
        return decode(zlib.decompress(packed)) if packed else None

    def result(self, time: float | None) -> Fitted | None:
        return self._latest if time is None else self._unpack(time, "result")

    def starts(self) -> list[float]:
        with self.lock:
            return [held.t_start for held in self._held]

    def windows(self, start: float, stop: float) -> list[tuple[float, float]]:
        with self.lock:
            return [held[:2] for held in self._held if held.t_start < stop and start < held.t_end]

    def signal_at(self, t_start: float) -> Signal | None:
        signal: Signal | None = self._unpack(t_start, "signal")
        return signal

    def flags(self, t_start: float) -> list[Flag]:
        return held.flags if (held := self._at(t_start)) else []

    def trajectory(self, channel: str, start: float, stop: float, most: int) -> Trajectory | None:
        with self.lock:
            return self._tracks.of(channel, start, stop, most)

    def _is_silent(self, now: float) -> bool:
        """With a long hop, the heartbeat tells of a dead analysis well before a result is due."""
        beat = self.status and self.status.config.get("runtime", {}).get("heartbeat")
        return now - self._heard > max(_STALE_SECONDS, _MISSED_BEATS * (beat or math.inf))

    def freshness(self) -> dict[str, Any]:
        """A result's age counts from when it was published, so a backlog is stale on arrival."""
        result = self._latest
        status = self.status
        now = time.monotonic()
        limit = max(_STALE_SECONDS, _STALE_HOPS * status.hop if status else 0.0)
        if result and result._cumulative:
            pace = result.t_end - self._held[-2].t_end if len(self._held) > 1 else 0.0
            limit = max(limit, _STALE_EVOKED, _STALE_HOPS * pace)
        age = max(time.time() - result.wall_time, now - self._arrived) if result else None
        lag = result.latency if result else None
        if status and status.state in (*_ENDED, "stalled"):
            condition: str = status.state
        elif age is None:
            condition = "waiting"
        elif age > limit or self._is_silent(now):
            condition = "stale"
        else:
            condition = "behind" if (lag or 0.0) > limit else "live"
        return {"condition": condition, "age": age, "lag": lag, "stale_after": limit}
