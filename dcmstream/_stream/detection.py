"""What a run tells of its detector, and how it takes over from the run before a restart."""

import time
from pathlib import Path

from dcmstream._core.messages.base import ENDED, Message, Status
from dcmstream._core.messages.coverage import NO_SIGNAL, OFF, Coverage, Examined
from dcmstream._core.messages.episode import Episode, cut_off
from dcmstream._stages.episodes.checkpoint import Checkpoint
from dcmstream._stages.episodes.stage import Follower


def _last_words(episodes: list[Episode]) -> list[Episode]:
    ended = [cut_off(episode) for episode in episodes]
    for seq, episode in enumerate(ended, max((each.seq for each in ended), default=0)):
        episode.seq = seq
        episode.wall_time = round(time.time(), 4)
    return ended


class Detection:
    """Is shown every message of a run before it is published."""

    def __init__(self, follower: Follower | None) -> None:
        self._follower = follower
        self._examined = Examined()
        self._open: dict[int, Episode] = {}
        self._checkpoint: Checkpoint | None = None

    def take_over(self, folder: Path, stream: str, montage: str) -> list[Episode]:
        """Start from a stream's checkpoint, and keep it. Return the ends that the last run owes."""
        if self._follower is None:
            return []
        self._checkpoint = Checkpoint(folder, stream, montage)
        self._follower.inherited, episodes = self._checkpoint.load()
        return _last_words(episodes)

    def add(self, message: Message) -> None:
        self._examined.add(message)
        if isinstance(message, Episode):
            self._open[message.episode] = message
            if message.t_end is not None:
                del self._open[message.episode]
        checkpoint = self._checkpoint if isinstance(message, Coverage | Episode) else None
        if checkpoint and self._follower and (learnt := self._follower.learnt()):
            checkpoint.save(learnt, list(self._open.values()))

    def fill(self, status: Status) -> None:
        ended = status.state in ENDED
        state = self._follower.state if self._follower and not ended else OFF
        status.detector = state if state == OFF or status.state == "running" else NO_SIGNAL
        self._examined.fill(status, settled=ended)

    def interrupt(self) -> list[Episode]:
        """Return an end for each open episode of a replay that stops, and may be resumed."""
        return _last_words(list(self._open.values()))
