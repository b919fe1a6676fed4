"""`doctor`: check this machine, and measure how many channels it can follow."""

import contextlib
import platform
import threading
from argparse import Namespace
from collections.abc import Iterator

from dcmstream import Config, InputError, __version__
from dcmstream._interface import (
    cache_folder,
    capacity,
    default_workers,
    load_pylsl,
    trial_settings,
    warm_up,
)
from dcmstream_services.commands import configure
from dcmstream_services.pool import Pool


def _capacity(config: Config, plain: Config) -> Iterator[str]:
    hop = config.hop or config.window
    workers = config.workers or default_workers()
    warm_up(plain)
    with contextlib.closing(Pool(plain, workers)) as pool:
        pool.wait_until_ready(threading.Event())
        yield f"With {config.engine}, {workers} workers and a hop of {hop:g} s, it can follow:"
        for load, most, a_pair in capacity(plain, pool, hop):
            yield f"  {most} channels with {load} ({1e3 * a_pair:.2f} ms a pair)"


def doctor(options: Namespace) -> None:
    config = configure(options)
    plain = trial_settings(config)
    print(f"dcmstream {__version__}, Python {platform.python_version()}, {default_workers()} cores")
    print(f"Kernel cache: {cache_folder() or 'none is writable; set NUMBA_CACHE_DIR'}")
    try:
        print(f"LSL: liblsl {load_pylsl().library_version() / 100:.2f}")
    except InputError as error:
        print(f"LSL: {error}")
    for line in _capacity(config, plain):
        print(line, flush=True)
    if config.channels:
        print(f"The configuration asks for {len(config.channels)} channels.")
