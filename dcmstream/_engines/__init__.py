"""Engines turn a stream into results. Add one with a module and a line in `ENGINES`."""

import importlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from dcmstream._config import Config
from dcmstream._errors import InputError, suggest
from dcmstream._results.messages import Message
from dcmstream._sources.events import Block, Gap, Marker, StreamInfo

# Applies a picklable function to each task, here or elsewhere, and gives the results in order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# Modules are imported only when used. Each has a function `make_engine(config)`.
ENGINES = {
    "ldcm": "dcmstream._engines.spectral.engine",
    "dcm": "dcmstream._engines.spectral.engine",
    "ddcm": "dcmstream._engines.spectral.engine",
    "waveform": "dcmstream._engines.waveform.engine",
    "erp": "dcmstream._engines.erp.engine",
    "sparse": "dcmstream._engines.sparse.engine",
}


class Layout(NamedTuple):
    sfreq: float  # as recorded
    channels: tuple[str, ...]  # that are analysed
    left_out: dict[str, str]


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


class Cutter(Protocol):
    """Turns one run's events into jobs. It is called from one thread, and must be quick."""

    def start(self, info: StreamInfo) -> Layout:
        """Take up a stream or a change to it. May raise `InputError` and yet be pushed events."""

    def push(self, event: Block | Gap | Marker) -> Iterator[Job]: ...

    def end(self) -> Iterator[Job]:
        """Yield what is still owed once the events have ended."""


class Engine(Protocol):
    def cutter(self) -> Cutter:
        """Return the state for a new run."""

    def warm_up(self) -> None:
        """Compile or load every kernel that a job can reach."""


def make_engine(config: Config) -> Engine:
    if config.engine not in ENGINES:
        raise InputError(f"Unknown engine {config.engine!r}. {suggest(config.engine, ENGINES)}")
    engine: Engine = importlib.import_module(ENGINES[config.engine]).make_engine(config)
    if config.track and not getattr(engine, "tracks", False):
        raise InputError("Tracking needs dcm, ldcm or ddcm with the method 'robust'. Choose one.")
    return engine
