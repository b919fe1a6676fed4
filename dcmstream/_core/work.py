"""How a method hands out its work, and what does it."""

import functools
import operator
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


class Alongside:
    """A mapper whose first call also does some other work, so that no worker waits for it."""

    def __init__(self, mapper: Mapper, work: Callable[[], Any]) -> None:
        self._mapper = mapper
        self._work: Callable[[], Any] | None = work
        self.result: Any = None

    def __call__(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterable[Any]:
        if self._work is None:
            return self._mapper(function, tasks)
        calls = [self._work, *(functools.partial(function, task) for task in tasks)]
        self._work = None
        self.result, *answers = self._mapper(operator.call, calls)
        return answers
