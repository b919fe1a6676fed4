"""A job is one result to be made, and a cutter turns a run's events into jobs."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from dcmstream._core.events import Block, Gap, Layout, Marker, StreamInfo
from dcmstream._core.messages.base import Message
from dcmstream._core.work import Mapper


class Job(NamedTuple):
    """One result to be made. Jobs run in several threads, and a live run may drop any of them."""

    t_start: float
    t_end: float
    clock: float | None  # Unix time at which the first sample was recorded
    acquired: float | None  # Unix time at which the last sample became available
    # Returns messages that end with one `Result`. None while the stream does not suit the settings.
    work: Callable[[Mapper], Sequence[Message]] | None
    # For jobs that hand state on. Called in place of `work`, or after it has failed. With True the
    # result exists already, and the state must be handed on just as `work` would have.
    skip: Callable[[bool], None] | None = None
    sheds: bool = False  # whether `work` takes a `budget`, for live runs
    portable: bool = False  # whether `work` can be sent whole to another process
    bridged: int = 0  # samples that were lost, and are interpolated


class Cutter(Protocol):
    """Turns one run's events into jobs. It is called from one thread, and must be quick."""

    def start(self, info: StreamInfo) -> Layout:
        """Take up a stream or a change to it. May raise `InputError` and yet be pushed events."""

    def push(self, event: Block | Gap | Marker) -> Iterator[Job]: ...

    def end(self) -> Iterator[Job]:
        """Yield what is still owed once the events have ended."""
