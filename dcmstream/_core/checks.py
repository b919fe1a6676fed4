"""Checks of the arrays and names that a user gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest


def numbers(value: Any, name: str, *shape: int | None) -> Floats:
    """Return a finite array of the given shape, in which None is any length."""
    wanted = f"({', '.join('n' if size is None else str(size) for size in shape)})"
    try:
        array = np.asarray(value).astype(float, order="C", casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not numeric. Give an array of shape {wanted}.") from error
    fits = array.ndim == len(shape) and all(
        size in (None, actual) for size, actual in zip(shape, array.shape, strict=True)
    )
    if not fits or not array.size:
        raise InputError(f"{name} has shape {array.shape}. Give an array of shape {wanted}.")
    if not (usable := abs(array) < 1e100).all():
        where = np.argwhere(~usable)[0].tolist()
        raise InputError(f"{name} holds {array[tuple(where)]} at {where}. Give finite numbers.")
    return array


def index_of(name: str, known: Sequence[str], what: str) -> int:
    if name not in known:
        raise InputError(f"Unknown {what} {name!r}. {suggest(name, known)}")
    return known.index(name)
