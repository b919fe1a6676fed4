"""Keep BLAS to one thread while fitting.

The matrices are small, and numpy and scipy each bring a pool of threads that spin while they wait.
Left alone, those make a fit several times slower.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import scipy.linalg  # noqa: F401  # so that its BLAS is there to be found
import threadpoolctl

_LOCK = threading.Lock()
_holders: list[Any] = []  # the limit is the process's, so the last to leave lifts the first's


@functools.cache
def _libraries() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Also a decorator. The caller's own setting comes back afterwards."""
    with _LOCK:
        _holders.append(_holders[0] if _holders else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()
