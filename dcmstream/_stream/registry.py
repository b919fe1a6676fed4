"""Every method, stage and watcher. Modules are imported on use, so that reading this is instant."""

import importlib
import operator
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from dcmstream._core.errors import InputError, suggest

if TYPE_CHECKING:
    from dcmstream._core.settings.config import Config
    from dcmstream._stages.protocol import Stage, Watcher
    from dcmstream._stream.jobs import Cutter


class Method(NamedTuple):
    """What an engine's name stands for, on a stream and for `dcmstream fit`."""

    sections: tuple[str, ...]  # of the settings that are its own
    streamed: str | None = None  # the folder in `_methods` whose `engine.py` has `make_engine`
    cutter: str = "windowed"  # the module in `_stream` that has its `make_cutter`
    fits_files: bool = False  # the command `fit_NAME` does
    unused: tuple[str, ...] = ()  # settings that it refuses, unless they have their defaults


_SPECTRAL = Method(("spectral",), "spectral")
_NOT_FOR_NETWORK = (
    *("model", "constants", "tracking", "erp", "sparse", "fmri", "evidence.return_cost"),
    *("spectral.method", "spectral.fmin", "spectral.order", "spectral.sweeps", "spectral.misfit"),
    *("spectral.perturbation", "spectral.temperatures", "spectral.shortcuts"),
)
METHODS = {
    "ldcm": _SPECTRAL,
    "dcm": _SPECTRAL,
    "ddcm": _SPECTRAL,
    "waveform": Method((), "waveform"),
    "network": Method(("spectral",), "network", unused=_NOT_FOR_NETWORK),
    "erp": Method(("erp",), "erp", cutter="epoched", fits_files=True),
    "sparse": Method(("sparse",), "sparse", fits_files=True),
    "fmri": Method(("fmri",), fits_files=True),
}
STREAMED = [name for name, method in METHODS.items() if method.streamed]
FOR_FILES = [name for name, method in METHODS.items() if method.fits_files]

# Modules in `_stages`, with `make_stage(config)` or `make_watcher(config)`, which is None if off.
STAGES: list[str] = ["trailing", "episodes.stage"]
WATCHERS: list[str] = ["episodes.frames"]


class Engine(Protocol):
    """A method with its settings, and no state. Its cutter says what else it needs."""

    def warm_up(self) -> None:
        """Compile or load every kernel that a job can reach."""


def _load(module: str) -> Any:
    return importlib.import_module(f"dcmstream.{module}")


def make_engine(config: "Config") -> Engine:
    if config.engine not in STREAMED:
        raise InputError(f"Unknown engine {config.engine!r}. {suggest(config.engine, STREAMED)}")
    for name in METHODS[config.engine].unused:
        if operator.attrgetter(name)(config) != operator.attrgetter(name)(type(config)()):
            raise InputError(
                f"The engine {config.engine!r} does not use the setting {name!r}. "
                "Leave it out, or choose another engine."
            )
    engine: Engine = _load(f"_methods.{METHODS[config.engine].streamed}.engine").make_engine(config)
    if config.track and not getattr(engine, "tracks", False):
        raise InputError("Tracking needs dcm, ldcm or ddcm with the method 'robust'. Choose one.")
    return engine


def make_cutter(config: "Config", engine: Engine) -> "Cutter":
    cutter: Cutter = _load(f"_stream.{METHODS[config.engine].cutter}").make_cutter(config, engine)
    return cutter


def make_stages(config: "Config") -> "list[Stage]":
    return list(filter(None, (_load(f"_stages.{name}").make_stage(config) for name in STAGES)))


def make_watchers(config: "Config") -> "list[Watcher]":
    return list(filter(None, (_load(f"_stages.{name}").make_watcher(config) for name in WATCHERS)))
