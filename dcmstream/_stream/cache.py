"""Compile an engine's kernels once, before any window waits for them, on as many cores as help."""

import gc
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import msgspec

from dcmstream._core.jit import cache_folder
from dcmstream._registry import Config
from dcmstream._registry.loading import load_config
from dcmstream._stream.components import make_engine

logger = logging.getLogger(__name__)

_POLL = 0.1  # s


def _parts(config: Config, rare: bool) -> list[Callable[[], object]]:
    parts = make_engine(config).parts()
    return [*parts.usual, *(parts.rare if rare else ())]


def _owed(config: Config, rare: bool) -> dict[int, Path]:
    """Return the receipt that each part not yet compiled will leave."""
    folder = cache_folder()
    if folder is None:
        return {}
    family = type(make_engine(load_config(config, track=False))).__name__
    receipts = (
        folder / f"{family}-{config.model}-{k}.ready" for k in range(len(_parts(config, rare)))
    )
    return {k: receipt for k, receipt in enumerate(receipts) if not receipt.exists()}


def is_compiled(config: Config) -> bool:
    """Whether no task can have to wait for the compiler."""
    return cache_folder() is not None and not _owed(config, True)


def _compile_apart(config: Config, part: int, stop: threading.Event) -> bool:
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command, quiet = [sys.executable, "-m", __name__, str(part)], subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=environment
    ) as child:
        try:
            assert child.stdin is not None
            with child.stdin:
                child.stdin.write(msgspec.json.encode(config))
            while child.poll() is None and not stop.wait(_POLL):
                pass
        finally:
            child.kill()
    return child.returncode == 0


def _compile(config: Config, part: int, receipt: Path, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            with filelock.FileLock(receipt.with_name(f"compiling-{part}.lock"), timeout=_POLL):
                # If the child fails, the kernels are compiled on use, which shows any real error.
                if receipt.exists() or _compile_apart(config, part, stop):
                    receipt.touch()
                return
        except filelock.Timeout:
            continue


def ensure_compiled(config: Config, stop: threading.Event | None = None, rare: bool = True) -> None:
    """Fill the cache, unless `stop` is set first. Processes take turns, so it is done only once.

    Without `rare`, kernels that few recordings need are left to the first task that does. A live
    run cannot wait for that.
    """
    owed, stop = _owed(config, rare), stop or threading.Event()
    if not owed:
        return
    logger.info("Compiling the kernels. This takes up to a minute, and happens only once.")
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        try:
            list(threads.map(lambda part: _compile(config, part, owed[part], stop), owed))
        except BaseException:
            stop.set()
            raise


def _load(config: Config, rare: bool) -> None:
    ensure_compiled(config, rare=rare)
    for part in _parts(config, rare):
        part()


def warm_up(config: Config, rare: bool = True) -> None:
    """Load the kernels into this process."""
    folder = cache_folder()
    if folder is None:
        logger.warning("Compiling at every start. Set NUMBA_CACHE_DIR to a writable folder.")
    try:
        _load(config, rare)
    except (pickle.UnpicklingError, EOFError):
        logger.warning("The kernel cache is damaged, so it is being rebuilt.")
        for pattern in ("*.ready", "*.nb[ic]"):
            for path in folder.rglob(pattern) if folder else ():
                path.unlink(missing_ok=True)
        _load(config, rare)


if __name__ == "__main__":
    gc.disable()  # the compiler makes millions of objects, and this process is short-lived
    _parts(msgspec.json.decode(sys.stdin.buffer.read(), type=Config), True)[int(sys.argv[1])]()
    os._exit(0)
