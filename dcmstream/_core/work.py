"""How a method hands out its work, and what does it."""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

# Applies a picklable function to each task, here or elsewhere, and gives the results in order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Parts(NamedTuple):
    """Calls that between them reach every kernel of an engine, and can be compiled side by side."""

    usual: Sequence[Callable[[], object]]
    rare: Sequence[Callable[[], object]] = ()  # which most recordings never need


class WorkerError(RuntimeError):
    """A window's tasks could not be run. The message is the reason to publish."""


class WorkersLostError(OSError):
    """No further window can be run either, so the run has to end."""


class Workers(Protocol):
    size: int

    def wait_until_ready(self, stop: threading.Event) -> None: ...

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]: ...

    def close(self) -> None: ...
