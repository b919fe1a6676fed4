"""How kernels are compiled, where they are cached, and how they dispatch on a record's type."""

import functools
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.extending import overload

from dcmstream._core.numba_hooks import BRANCH, ROOT

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath but "nnan" and "ninf", which would disable the checks for failed fits.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": True,
}
_DECORATING = threading.Lock()


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder for this version of the kernels, or None if there is none.

    numba does not notice a change to a callee in another file, so the folder is named after the
    sources of every module that imports this one.
    """
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(f"{package} {sys.version} {numba.__version__}".encode())
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if b"dcmstream._core.jit" in source or b"import numba" in source:
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("dcmstream")
    folder = Path(root) / f"kernels-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _Kernel:
    """A function with two compiled forms: one for Python to call, and one for other kernels."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.options = function, options

    @functools.cached_property
    def _root(self) -> Any:
        folder = cache_folder()
        config: Any = numba.config
        options = {**self.options, **ROOT, "cache": bool(folder), "nogil": True, "_nrt": True}
        with _DECORATING:
            theirs = config.CACHE_DIR  # read while decorating; the caller's own stays theirs
            config.CACHE_DIR = str(folder or "")
            try:
                return numba.njit(**options)(self.py_func)
            finally:
                config.CACHE_DIR = theirs

    @functools.cached_property
    def _branch(self) -> Any:
        return numba.njit(**self.options, **BRANCH)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return self._branch._numba_type_

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._root(*arguments, **named)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the machine code on disk."""
    return cast(Function, _Kernel(function, _OPTIONS))


def lean(function: Function) -> Function:
    """Compile a kernel that neither makes nor returns an array, and so need count no references."""
    return cast(Function, _Kernel(function, {**_OPTIONS, "_nrt": False}))


def interface(declaration: Function) -> Function:
    """Declare a function whose body depends on the NamedTuple class of its first argument.

    Kernels that take functions as arguments cannot be cached; kernels that call an interface can.
    """
    bodies: dict[type, Callable[..., Any]] = {}

    @functools.wraps(declaration)
    def dispatch(record: Any, *arguments: Any) -> Any:
        return bodies[type(record)](record, *arguments)

    for counts in (True, False):  # references, which a lean body does not

        @functools.wraps(declaration)
        def choose(record: Any, *arguments: Any, counts: bool = counts) -> Any:
            body = cast(Any, bodies[record.instance_class])
            return body.py_func if body.options["_nrt"] == counts else None

        overload(dispatch, jit_options={**_OPTIONS, **BRANCH, "_nrt": counts}, strict=False)(choose)
    cast(Any, dispatch).bodies = bodies
    return cast(Function, dispatch)


def implements(declared: Callable[..., Any], record: type) -> Callable[[Function], Function]:
    """Register a function, or a `lean` one, as an interface's body for one NamedTuple class."""

    def register(function: Function) -> Function:
        compiled = function if isinstance(function, _Kernel) else kernel(function)
        cast(Any, declared).bodies[record] = compiled
        return compiled

    return register
