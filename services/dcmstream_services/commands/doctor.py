"""`doctor`: check this machine, and measure how many channels it can follow."""

import contextlib
import platform
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np

from dcmstream import InputError, __version__
from dcmstream._facade.analysis import (
    MAX_ANALYSED,
    SFREQ,
    Analysis,
    CoupledMasses,
    Job,
    cache_folder,
    default_workers,
    warm_up,
)
from dcmstream._facade.light import METHODS, Config, Evidence, load_config
from dcmstream._facade.sources import Block, StreamInfo, load_pylsl
from dcmstream_services.commands import configure
from dcmstream_services.pool import Pool

_HEADROOM = 0.7  # share of the machine that may be used
_SOURCES, _SHARING, _LONGEST_LAG = 3, 1.0, 12  # which cost about what an ECoG seizure does
_LOADS = {
    "typical activity": ((3.25, 22.0, 10.0), (8, 40)),
    "one sharp rhythm on every channel": ((5.0, 3.0, 20.0), (4, 12)),
}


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


def _capacity(config: Config) -> Iterator[str]:
    """Fit seconds = a channels + b pairs to two sizes, and solve for the time between windows."""
    hop, workers = config.hop or config.window, config.workers or default_workers()
    plain = load_config(config, channels=[], pairs=[], exclude=[], montage="as-recorded", hop=None)
    plain = msgspec.structs.replace(plain, evidence=Evidence())
    counts = np.arange(1, MAX_ANALYSED + 1)
    work = np.column_stack([counts, counts * (counts - 1) / 2])
    warm_up(plain)
    with contextlib.closing(Pool(plain, workers)) as pool:
        pool.wait_until_ready(threading.Event())
        yield f"With {config.engine}, {workers} workers and a hop of {hop:g} s, it can follow:"
        for load, (gains, sizes) in _LOADS.items():
            seconds = [_seconds_a_window(plain, pool, gains, n) for n in sizes]
            basis = work[np.subtract(sizes, 1)]
            costs = np.linalg.solve(basis, seconds)
            if costs.min() <= 0:  # timing noise; charging all to the pairs is the cautious reading
                costs = np.array([0.0, seconds[1] / basis[1, 1]])
            most = np.count_nonzero(work @ costs <= _HEADROOM * hop)
            yield f"  {most} channels with {load} ({1e3 * costs[1] * workers:.2f} ms a pair)"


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
