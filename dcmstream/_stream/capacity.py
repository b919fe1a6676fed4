"""Measure how many channels some workers can follow."""

import functools
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from msgspec.structs import replace

from dcmstream._core.errors import InputError
from dcmstream._core.events import Block, StreamInfo
from dcmstream._core.settings.evidence import Evidence
from dcmstream._core.work import Workers
from dcmstream._preprocessing.channels import MAX_ANALYSED
from dcmstream._registry import METHODS, Config
from dcmstream._registry.loading import load_config
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.jobs import Job
from dcmstream._stream.simulator import SFREQ, CoupledMasses

_HEADROOM = 0.7  # share of the machine that may be used
_SOURCES, _SHARING, _LONGEST_LAG = 3, 0.5, 12  # which cost a little more than an ECoG seizure
_LOADS = {
    "typical activity": (3.25, 22.0, 10.0),
    "one sharp rhythm on every channel": (5.0, 3.0, 20.0),
}
_FEWEST, _GROWTH = 6, 1.5  # channels in the first trial, and from one trial to the next
_LONGEST = 0.8  # s a window, at which the trials end


def trial_settings(config: Config) -> Config:
    """Check the settings, and return them without those that name a recording's channels."""
    Analysis(config, "doctor")
    if METHODS[config.engine].cutter != "windowed":
        raise InputError(
            f"The engine {config.engine!r} has no windows to keep up with. Choose another engine."
        )
    plain = load_config(config, channels=[], pairs=[], exclude=[], montage="as-recorded", hop=None)
    return replace(plain, evidence=Evidence())


def _seconds_a_window(config: Config, pool: Workers, gains: tuple[float, ...], n: int) -> float:
    n_windows = 2 * pool.size
    analysis = Analysis(config, "doctor")
    network = CoupledMasses(n * [gains], np.zeros((n, n)), seed=0)
    data = network.read(round(n_windows * config.window * SFREQ))
    # Real channels share sources at several lags, which takes more fits than independence does.
    rng = np.random.default_rng(0)
    sources = data[:_SOURCES].copy()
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


def capacity(config: Config, pool: Workers, hop: float) -> Iterator[tuple[str, int, float]]:
    """Yield each kind of load, the channels that can be followed, and a worker's s for a pair."""
    for load, gains in _LOADS.items():
        cost = functools.partial(_seconds_a_window, config, pool, gains)
        most, a_pair = _most_channels(cost, _HEADROOM * hop)
        yield load, most, a_pair * pool.size
