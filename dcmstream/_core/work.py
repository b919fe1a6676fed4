"""How a method hands out its work."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

# Applies a picklable function to each task, here or elsewhere, and gives the results in order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Parts(NamedTuple):
    """Calls that between them reach every kernel of an engine, and can be compiled side by side."""

    usual: Sequence[Callable[[], object]]
    rare: Sequence[Callable[[], object]] = ()  # which most recordings never need
