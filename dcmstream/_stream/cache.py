"""Compile an engine's kernels once, before any window waits for them.

Code that has just been compiled rounds a little differently from the same code loaded from disk. So
compiling is left to a process of its own, and every process that gives results loads.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import filelock
import msgspec

from dcmstream._core.jit import cache_folder
from dcmstream._core.settings.config import Config, load_config
from dcmstream._stream.registry import make_engine

logger = logging.getLogger(__name__)

_POLL = 0.1  # s


def _receipt(config: Config) -> Path | None:
    folder = cache_folder()
    family = type(make_engine(load_config(config, track=False))).__name__
    return folder and folder / f"{family}-{config.model}.ready"


def _compile_apart(config: Config, stop: threading.Event) -> bool:
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command, quiet = [sys.executable, "-m", __name__], subprocess.DEVNULL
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


def ensure_compiled(config: Config, stop: threading.Event | None = None) -> None:
    """Fill the cache, unless `stop` is set first. Processes take turns, so it is done only once."""
    receipt, stop = _receipt(config), stop or threading.Event()
    if receipt is None or receipt.exists():
        return
    logger.info("Compiling the kernels. This takes up to a minute, and happens only once.")
    while not stop.is_set():
        try:
            with filelock.FileLock(receipt.with_name("compiling.lock"), timeout=_POLL):
                # If the child fails, the kernels are compiled on use, which shows any real error.
                if receipt.exists() or _compile_apart(config, stop):
                    receipt.touch()
                return
        except filelock.Timeout:
            continue


def warm_up(config: Config) -> None:
    """Load the kernels into this process."""
    engine, folder = make_engine(config), cache_folder()
    if folder is None:
        logger.warning("Compiling at every start. Set NUMBA_CACHE_DIR to a writable folder.")
    ensure_compiled(config)
    try:
        engine.warm_up()
    except (pickle.UnpicklingError, EOFError):
        logger.warning("The kernel cache is damaged, so it is being rebuilt.")
        for pattern in ("*.ready", "*.nb[ic]"):
            for path in folder.rglob(pattern) if folder else ():
                path.unlink(missing_ok=True)
        ensure_compiled(config)
        engine.warm_up()


if __name__ == "__main__":
    make_engine(msgspec.json.decode(sys.stdin.buffer.read(), type=Config)).warm_up()
