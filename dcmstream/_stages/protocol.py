"""What it takes to follow a run: a stage sees its messages, and a watcher its samples.

Neither saves its state. An interrupted replay reads its file again and takes the results from the
store, so both see just what they saw before, and whatever was published is not published twice.
For that to hold, what they give must depend only on what they are given.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from dcmstream._core.events import Event
from dcmstream._core.messages.base import Message


@dataclass(frozen=True)
class Note:
    """What a watcher tells the stages. It is neither stored nor published, and never dropped.

    It reaches them just before the first window that ends at or after its `time`.
    """

    time: float  # the end of the last sample that it needed


class Watcher(Protocol):
    """Sees every event as it is read, even when fits are dropped. So it must be cheap."""

    def push(self, event: Event) -> Iterable[Note]: ...


class Stage(Protocol):
    """Sees results, dropped windows, gaps, markers and notes, in order and from one thread."""

    def take(self, item: Message | Note) -> Iterable[Message]:
        """Update the state, and return the messages that follow.

        A resumed run does not iterate over what it has published, so costly ones can be lazy.
        """

    def end(self) -> Iterable[Message]:
        """Return what is still owed when the run ends for good."""
