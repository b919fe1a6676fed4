"""Run the one variational Laplace scheme on a likelihood that is written in NumPy.

That suits a large problem, whose time goes into matrix products and not into the loop.
"""

from collections.abc import Callable
from typing import Any, cast

from dcmstream._core.arrays import Floats
from dcmstream._inference import laplace


def likelihood(record: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a plain function as `laplace.evaluate` for one class of problem."""

    def register(function: Callable[..., None]) -> Callable[..., None]:
        cast(Any, laplace.evaluate).bodies[record] = function
        return function

    return register


def fit(
    problem: Any,
    prior: laplace.Prior,
    start: Floats,
    stopping: laplace.Stopping,
    coldness: float = 1.0,
) -> laplace.Posterior:
    sweep = getattr(laplace.fit, "py_func", laplace.fit)
    return sweep(problem, prior, start, stopping, coldness)
