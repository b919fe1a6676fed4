"""Live dynamic causal modelling of EEG and intracranial EEG.

The names in `__all__` are the whole public API. Each is imported on first use, so that the command
line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcmstream._api import analyse as analyse
    from dcmstream._api import iter_results as iter_results
    from dcmstream._core.errors import InputError as InputError
    from dcmstream._core.messages.episode import Episode as Episode
    from dcmstream._core.messages.network import NetworkResult as NetworkResult
    from dcmstream._core.messages.window import WindowResult as WindowResult
    from dcmstream._core.network import Network as Network
    from dcmstream._core.settings.config import Config as Config
    from dcmstream._core.settings.config import load_config as load_config
    from dcmstream._io.client import subscribe as subscribe
    from dcmstream._io.store.reader import open_run as open_run
    from dcmstream._stages.questions import compare_episodes as compare_episodes
    from dcmstream._stages.questions import latest_episodes as latest_episodes
    from dcmstream._stages.questions import read_results as read_results
    from dcmstream._stages.questions import summarise as summarise
    from dcmstream._stages.results import Results as Results
    from dcmstream._stages.summary import Summary as Summary
    from dcmstream._stream.afterwards import add_episodes as add_episodes
    from dcmstream._stream.changes import find_changes as find_changes
    from dcmstream._stream.simulator import Seizure as Seizure

__version__ = "0.1.0"

_HOMES = {
    "Config": "_core.settings.config",
    "Episode": "_core.messages.episode",
    "InputError": "_core.errors",
    "Network": "_core.network",
    "NetworkResult": "_core.messages.network",
    "Results": "_stages.results",
    "Seizure": "_stream.simulator",
    "Summary": "_stages.summary",
    "WindowResult": "_core.messages.window",
    "add_episodes": "_stream.afterwards",
    "analyse": "_api",
    "compare_episodes": "_stages.questions",
    "find_changes": "_stream.changes",
    "iter_results": "_api",
    "latest_episodes": "_stages.questions",
    "load_config": "_core.settings.config",
    "open_run": "_io.store.reader",
    "read_results": "_stages.questions",
    "subscribe": "_io.client",
    "summarise": "_stages.questions",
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
