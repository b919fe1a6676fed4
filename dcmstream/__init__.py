"""Live dynamic causal modelling of EEG and intracranial EEG.

The names in `__all__` are the whole public API. Each is imported on first use, so that the command
line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcmstream._api import analyse as analyse
    from dcmstream._api import iter_results as iter_results
    from dcmstream._api import summarise as summarise
    from dcmstream._changes import find_changes as find_changes
    from dcmstream._client import subscribe as subscribe
    from dcmstream._config import Config as Config
    from dcmstream._config import load_config as load_config
    from dcmstream._errors import InputError as InputError
    from dcmstream._results.messages import WindowResult as WindowResult
    from dcmstream._sources.simulator import Seizure as Seizure
    from dcmstream._store.reader import open_run as open_run

__version__ = "0.1.0"

_HOMES = {
    "Config": "_config",
    "InputError": "_errors",
    "Seizure": "_sources.simulator",
    "WindowResult": "_results.messages",
    "analyse": "_api",
    "find_changes": "_changes",
    "iter_results": "_api",
    "load_config": "_config",
    "open_run": "_store.reader",
    "subscribe": "_client",
    "summarise": "_api",
}
_MODULES = ("erp", "fmri", "plot", "sparse")
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
