"""Episodes as an LSL marker stream, for recorders and stimulus software."""

import json
import time

from dcmstream import Episode
from dcmstream._interface import Message, Output, Result, load_pylsl

_LINGER = 0.3  # s for the last marker to leave before the outlet goes


class Announcer(Output):
    """One marker of JSON when an episode starts, and one when it ends.

    Each is stamped with the time at which its onset or end was acquired, if that is known.
    """

    broadcasts = True

    def __init__(self, name: str) -> None:
        self._pylsl = pylsl = load_pylsl()
        info = pylsl.StreamInfo(name, "Markers", 1, 0, "string", f"dcmstream-episodes-{name}")
        self._outlet = pylsl.StreamOutlet(info)
        self._run = ""
        self._started: set[tuple[str, int]] = set()
        self._origin: float | None = None  # Unix time at which the run's second 0 was acquired

    def _push(self, episode: Episode, event: str, when: float) -> None:
        fields = ("stream", "episode", "source", "t_onset", "t_detected", "t_end", "caution")
        text = {"event": f"episode {event}"} | {name: getattr(episode, name) for name in fields}
        age = 0.0 if self._origin is None else max(time.time() - self._origin - when, 0.0)
        sample = json.dumps(text | {"channels": episode.ranking()[:3]})
        self._outlet.push_sample([sample], self._pylsl.local_clock() - age)

    def send(self, message: Message, payload: bytes) -> None:
        if isinstance(message, Result) and message.latency is not None:
            self._origin = message.wall_time - message.latency - message.t_end
        if not isinstance(message, Episode):
            self._run = message.run
            return
        key = message.run, message.episode
        if message.run == self._run and key not in self._started:  # else an earlier run began it
            self._started.add(key)
            self._push(message, "start", message.t_onset)
        if message.t_end is not None:
            self._started.discard(key)
            self._push(message, "end", message.t_end)

    def close(self) -> None:
        if self._outlet.have_consumers():
            time.sleep(_LINGER)
        del self._outlet
