"""Bring a resumed run to where it was interrupted, without fitting or publishing anything twice."""

import collections
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from dcmstream._core.messages.base import Message, Result
from dcmstream._stages.protocol import Note, Stage
from dcmstream._stream.jobs import Job

FROM_EVENTS = ("window", "gap", "marker")  # the sequences that `Analysis.cut` gives rise to


def sequence_of(message: Message) -> str:
    """Return what a message is numbered among. All kinds of result share one sequence."""
    return "window" if isinstance(message, Result) else message.type


class CatchUp:
    """Passes over the items that were published, and shows them to the stages once more."""

    def __init__(
        self, stages: Sequence[Stage], counts: Mapping[str, int], published: Iterable[Message]
    ) -> None:
        self._stages = stages
        self._published = iter(published)
        self._done = {kind: counts.get(kind, 0) for kind in FROM_EVENTS}
        self._passed: collections.Counter[str] = collections.Counter()
        self._ahead: Message | None = None  # a stored result that is not yet due
        # Of each type, what the stages published after the last item to be passed over.
        self._late: collections.Counter[str] = collections.Counter()
        self.owed: collections.deque[Message] = collections.deque()  # lost to the interruption

    def _behind(self) -> bool:
        return any(self._passed[kind] < done for kind, done in self._done.items())

    def _read_on(self) -> Message | None:
        """Return the next stored result, and count the stages' messages on the way."""
        for message in self._published:
            if sequence_of(message) in FROM_EVENTS:
                self._late.clear()
            elif message.type not in ("status", "signal"):
                self._late[message.type] += 1
            if isinstance(message, Result):
                return message
        return None

    def _stored(self, seq: int) -> Message | None:
        """Return a result, unless it gave way to `store.max_mb`."""
        if stored := self._ahead or self._read_on():
            self._ahead = stored if stored.seq > seq else None
        return None if self._ahead else stored

    def unpublished(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            if self._late[message.type]:
                self._late[message.type] -= 1
            else:
                yield message

    def _show(self, item: Message | Note | None) -> None:
        made = [stage.take(item) for stage in self._stages if item is not None]
        if not self._behind():
            while self._read_on():
                pass
            for messages in made:
                self.owed.extend(self.unpublished(messages))

    def remaining(self, items: Iterable[Any]) -> Iterator[Any]:
        """Yield those of a run's items that are yet to be finished."""
        caught_up = False
        for item in items:
            kind = "window" if isinstance(item, Job) else getattr(item, "type", "")
            if self._passed[kind] < self._done.get(kind, 0):
                seq = self._passed[kind]
                self._passed[kind] += 1
                if isinstance(item, Job) and item.skip:
                    item.skip(True)
                self._show(self._stored(seq) if isinstance(item, Job) else item)
            elif isinstance(item, Note) and not caught_up:  # it may have led to a stored message
                self._show(item)
            else:
                caught_up |= kind in FROM_EVENTS
                yield item
