"""`doctor`: check this machine, and measure how many channels it can follow."""

import contextlib
import functools
import platform
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np

from dcmstream import Config, InputError, __version__, load_config
from dcmstream._interface import (
    MAX_ANALYSED,
    METHODS,
    SFREQ,
    Analysis,
    Block,
    CoupledMasses,
    Evidence,
    Job,
    StreamInfo,
    cache_folder,
    default_workers,
    load_pylsl,
    warm_up,
)
from dcmstream_services.commands import configure
from dcmstream_services.pool import Pool

_HEADROOM = 0.7  # share of the machine that may be used
_SOURCES, _SHARING, _LONGEST_LAG = 3, 0.5, 12  # which cost a little more than an ECoG seizure
_LOADS = {
    "typical activity": (3.25, 22.0, 10.0),
    "one sharp rhythm on every channel": (5.0, 3.0, 20.0),
}
_FEWEST, _GROWTH = 6, 1.5  # channels in the first trial, and from one trial to the next
_LONGEST = 0.8  # s a window, at which the trials end


def _seconds_a_window(config: Config, pool: Pool, gains: tuple[float, ...], n: int) -> float:
    n_windows, analysis = 2 * pool.size, Analysis(config, "doctor")
    network = CoupledMasses(n * [gains], np.zeros((n, n)), seed=0)
    data = network.read(round(n_windows * config.window * SFREQ))
    # Real channels share sources at several lags, which takes more fits than independence does.
    rng, sources = np.random.default_rng(0), data[:_SOURCES].copy()
    for samples in data:
        for source in sources:
            samples += _SHARING * rng.normal() * np.roll(source, rng.integers(_LONGEST_LAG))
    info = StreamInfo("doctor", SFREQ, tuple(f"A{k}" for k in range(n)), n * ("seeg",))
    jobs = [item for item in analysis.cut([info, Block(0.0, data)]) if isinstance(item, Job)]
    began = time.perf_counter()
    with ThreadPoolExecutor(n_windows) as threads:
        list(threads.map(lambda job: analysis.fit(job, pool.map), jobs))
    return (time.perf_counter() - began) / n_windows


def _most_channels(cost: Callable[[int], float], budget: float) -> tuple[int, float]:
    """Try more and more channels. Return how many fit the budget, and the seconds for a pair."""
    n = _FEWEST
    cost(n)  # the first window of a worker is slow
    while (seconds := cost(n)) < min(budget * 2 / 3, _LONGEST) and n < MAX_ANALYSED:
        n = min(round(_GROWTH * n), MAX_ANALYSED)
    # The cost grows at least as the channels and at most as their square. Take the worse.
    most = n * min(budget / seconds, (budget / seconds) ** 0.5)
    return min(int(most), MAX_ANALYSED), seconds / (n * (n - 1) / 2)


def _capacity(config: Config) -> Iterator[str]:
    hop, workers = config.hop or config.window, config.workers or default_workers()
    plain = load_config(config, channels=[], pairs=[], exclude=[], montage="as-recorded", hop=None)
    plain = msgspec.structs.replace(plain, evidence=Evidence())
    warm_up(plain)
    with contextlib.closing(Pool(plain, workers)) as pool:
        pool.wait_until_ready(threading.Event())
        yield f"With {config.engine}, {workers} workers and a hop of {hop:g} s, it can follow:"
        for load, gains in _LOADS.items():
            cost = functools.partial(_seconds_a_window, plain, pool, gains)
            most, a_pair = _most_channels(cost, _HEADROOM * hop)
            yield f"  {most} channels with {load} ({1e3 * a_pair * workers:.2f} ms a pair)"


def doctor(options: Namespace) -> None:
    config = configure(options)
    Analysis(config, "doctor")
    if METHODS[config.engine].cutter != "windowed":
        raise InputError(
            f"The engine {config.engine!r} has no windows to keep up with. Choose another engine."
        )
    print(f"dcmstream {__version__}, Python {platform.python_version()}, {default_workers()} cores")
    print(f"Kernel cache: {cache_folder() or 'none is writable; set NUMBA_CACHE_DIR'}")
    try:
        print(f"LSL: liblsl {load_pylsl().library_version() / 100:.2f}")
    except InputError as error:
        print(f"LSL: {error}")
    for line in _capacity(config):
        print(line, flush=True)
    if config.channels:
        print(f"The configuration asks for {len(config.channels)} channels.")
