"""Make a checked `Config` from a TOML file and keywords."""

import functools
import os
import tomllib
from pathlib import Path
from typing import Any

import msgspec

from dcmstream._core.errors import InputError
from dcmstream._core.settings.validation import Writer, checked, explained, mend
from dcmstream._core.text import read_text
from dcmstream._registry import Config

_SYNONYMS = {
    "reference": "montage",
    "n_jobs": "workers",
    "fmin": "spectral.fmin",
    "fmax": "spectral.fmax",
}


@functools.cache
def _schema() -> msgspec.inspect.Type:
    return msgspec.inspect.type_info(Config)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # a numpy array or scalar
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(f"A setting cannot be a {type(value).__name__}: {value!r:.80}.")


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if nested else value
    return merged


def _read(source: str | Path) -> dict[str, Any]:
    if not isinstance(source, str | os.PathLike):
        hint = " Give a dict's settings as keywords, with **." * isinstance(source, dict)
        raise InputError(
            f"config must be a TOML file or a Config, got {type(source).__name__}.{hint}"
        )
    text = read_text(Path(source))
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}. {mend(text, error)}") from error


def default_workers() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, 61)  # the most that Windows can wait on


def _without_synonyms(given: dict[str, Any]) -> dict[str, Any]:
    """Put each setting that is given by MNE's word under its own name."""
    settings = dict(given)
    if isinstance(n_jobs := settings.get("n_jobs"), int) and n_jobs < 0:
        settings["n_jobs"] = max(default_workers() + 1 + n_jobs, 1)
    for word in _SYNONYMS.keys() & given.keys():
        section, _, name = _SYNONYMS[word].rpartition(".")
        home = settings.get(section, {}) if section else settings
        if not isinstance(home, dict) or name in home:
            raise InputError(f"{word} is another name for {_SYNONYMS[word]}. Give only one.")
        value = {name: settings.pop(word)}
        settings = _merge(settings, {section: value} if section else value)
    return settings


def _load(source: Config | str | Path | None, settings: dict[str, Any], section: str) -> Config:
    top = _schema()
    values = {}
    stated = {}
    if isinstance(source, Config):
        values = checked(msgspec.to_builtins(source, enc_hook=_plain), top, Writer(python=True))
    elif source is not None:
        stated = _read(source)
        values = checked(_without_synonyms(stated), top, Writer(python=False))
    changes = _without_synonyms(msgspec.to_builtins(settings, enc_hook=_plain))
    values = _merge(values, checked(changes, top, Writer(True, section)))
    if values.get("engine") == "erp" and {"fmin", "fmax"} & {*settings, *stated}:
        raise InputError("The engine 'erp' takes no fmin or fmax. Set erp.sfreq and erp.drift.")
    try:
        return msgspec.convert(values, Config)
    except msgspec.ValidationError as error:
        raise explained(error, values) from error


def load_config(source: Config | str | Path | None = None, /, **settings: Any) -> Config:
    """Return a checked configuration: the defaults, then `source`, then `settings`.

    Parameters
    ----------
    source
        A TOML file, or a `Config` to start from.
    **settings
        Settings by name. A section takes a dict, which changes only the keys that it has.
        MNE's words `reference`, `n_jobs`, `fmin` and `fmax` stand for `montage`, `workers` and the
        band of `spectral`, here and in the file.

    Returns
    -------
    Config
        The settings, which cannot be changed. To change one, call this again.

    Raises
    ------
    InputError
        If a setting is unknown, of the wrong type or out of range.

    Examples
    --------
    >>> import dcmstream
    >>> config = dcmstream.load_config(hop=1, spectral={"fmax": 60})
    >>> config.spectral.fmin, config.spectral.fmax
    (1.0, 60.0)
    """
    return _load(source, settings, "")


def load_section(
    source: Config | str | Path | None, section: str, settings: dict[str, Any], **others: Any
) -> Config:
    """Load a configuration for a call whose keywords, `settings`, are those of one section."""
    return _load(source, {section: settings, **others}, section)


def wanted_channels(config: Config) -> list[str]:
    """Return every channel that is named, alone or in a pair, once each and in order."""
    return list(
        dict.fromkeys([*config.channels, *(name for pair in config.pairs for name in pair)])
    )
