"""Compile an engine's kernels once, before any window waits for them."""

import logging
import pickle
from pathlib import Path

import filelock

from dcmstream._config import Config, load_config
from dcmstream._engines import make_engine
from dcmstream._jit import cache_folder

logger = logging.getLogger(__name__)


def _receipt(config: Config) -> Path | None:
    folder = cache_folder()
    family = type(make_engine(load_config(config, track=False))).__name__
    return folder and folder / f"{family}-{config.model}.ready"


def is_compiled(config: Config) -> bool:
    receipt = _receipt(config)
    return receipt is not None and receipt.exists()


def warm_up(config: Config) -> None:
    """Load the kernels, or compile them. Processes take turns, so the work is done only once."""
    engine, receipt = make_engine(config), _receipt(config)
    if receipt is None:
        logger.warning("Compiling at every start. Set NUMBA_CACHE_DIR to a writable folder.")
        engine.warm_up()
        return
    try:
        if receipt.exists():
            engine.warm_up()
            return
    except (pickle.UnpicklingError, EOFError):
        pass  # mended below
    with filelock.FileLock(receipt.with_name("compiling.lock")):
        if not receipt.exists():
            logger.info("Compiling the kernels. This takes about a minute, and happens only once.")
        try:
            engine.warm_up()
        except (pickle.UnpicklingError, EOFError):
            logger.warning("The kernel cache is damaged, so it is being rebuilt.")
            for path in [*receipt.parent.rglob("*.nb[ic]"), *receipt.parent.glob("*.ready")]:
                path.unlink(missing_ok=True)
            engine.warm_up()
        receipt.touch()
