"""Engines turn a window into a result. Add one with a module and a line in `ENGINES`."""

import importlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

from dcmstream._conditioning.conditioner import Window
from dcmstream._config import Config
from dcmstream._errors import InputError, suggest
from dcmstream._results.messages import Result

# Applies a picklable function to each task, here or elsewhere, and gives the results in order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# Modules are imported only when used. Each has a function `make_engine(config)`.
ENGINES = {
    "ldcm": "dcmstream._engines.spectral.engine",
    "dcm": "dcmstream._engines.spectral.engine",
    "ddcm": "dcmstream._engines.spectral.engine",
    "waveform": "dcmstream._engines.waveform.engine",
}


class Engine(Protocol):
    def analyse(self, window: Window, mapper: Mapper) -> Result:
        """Return the window's result. Several threads may be in here at once."""

    def warm_up(self) -> None:
        """Compile or load every kernel that `analyse` can reach."""


def make_engine(config: Config) -> Engine:
    if config.engine not in ENGINES:
        raise InputError(f"Unknown engine {config.engine!r}. {suggest(config.engine, ENGINES)}")
    engine: Engine = importlib.import_module(ENGINES[config.engine]).make_engine(config)
    return engine
