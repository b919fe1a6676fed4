"""How a method hands out its work."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

# Applies a picklable function to each task, here or elsewhere, and gives the results in order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
