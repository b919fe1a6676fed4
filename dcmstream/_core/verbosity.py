"""MNE's argument `verbose`."""

import contextlib
import logging
from collections.abc import Iterator

from dcmstream._core.errors import InputError

Verbosity = bool | str | int | None


def _level(verbose: bool | str | int) -> int:
    if isinstance(verbose, bool):
        return logging.INFO if verbose else logging.WARNING
    if isinstance(verbose, int):
        return verbose
    if (level := logging.getLevelNamesMapping().get(str(verbose).upper())) is None:
        raise InputError(
            f"verbose cannot be {verbose!r:.40}. Give True, False, 'debug', 'info', 'warning', "
            "'error' or 'critical'."
        )
    return level


@contextlib.contextmanager
def verbosity(verbose: Verbosity) -> Iterator[bool | None]:
    """Log at that level for a while. Gives whether progress is wanted, or None if it is open."""
    if verbose is None:
        yield None
        return
    logger = logging.getLogger("dcmstream")
    before = logger.level
    handler = logging.NullHandler() if logger.hasHandlers() else logging.StreamHandler()
    logger.setLevel(_level(verbose))
    logger.addHandler(handler)
    try:
        yield None if logger.isEnabledFor(logging.INFO) else False
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before)
