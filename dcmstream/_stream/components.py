"""Build the engine, cutter, stages and watchers that the settings ask for."""

import importlib
import operator
from types import ModuleType

from dcmstream._core.errors import InputError, suggest
from dcmstream._methods.protocol import Engine
from dcmstream._registry import METHODS, STAGES, STREAMED, WATCHERS, Config
from dcmstream._stages.protocol import Stage, Watcher
from dcmstream._stream.jobs import Cutter


def _load(module: str) -> ModuleType:
    return importlib.import_module(f"dcmstream.{module}")


def is_default(config: Config, name: str) -> bool:
    """`name` is a setting or a section, such as "spectral.fmin"."""
    setting = operator.attrgetter(name)
    return bool(setting(config) == setting(Config()))


def refuse_unused(config: Config) -> None:
    for name in METHODS[config.engine].unused:
        if not is_default(config, name):
            raise InputError(
                f"The engine {config.engine!r} does not use the setting {name!r}. "
                "Leave it out, or choose another engine."
            )


def make_engine(config: Config) -> Engine:
    if config.engine not in STREAMED:
        raise InputError(f"Unknown engine {config.engine!r}. {suggest(config.engine, STREAMED)}")
    refuse_unused(config)
    engine: Engine = _load(f"_methods.{METHODS[config.engine].folder}.engine").make_engine(config)
    if config.track and not engine.tracks:
        raise InputError("Tracking needs dcm, ldcm or ddcm with the method 'robust'. Choose one.")
    return engine


def make_cutter(config: Config, engine: Engine) -> Cutter:
    cutter: Cutter = _load(f"_stream.{METHODS[config.engine].cutter}").make_cutter(config, engine)
    return cutter


def make_stages(config: Config) -> list[Stage]:
    modules = (_load(f"_stages.{name}.stage") for name in STAGES)
    return list(filter(None, (module.make_stage(config) for module in modules)))


def make_watchers(config: Config) -> list[Watcher]:
    return list(filter(None, (_load(f"_stages.{name}").make_watcher(config) for name in WATCHERS)))
