"""The typed configuration, and its TOML file."""

import math
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, field

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.settings import Positive, Section
from dcmstream._core.settings.artefacts import Artefacts
from dcmstream._core.settings.episodes import Episodes
from dcmstream._core.settings.erp import Erp
from dcmstream._core.settings.evidence import Evidence
from dcmstream._core.settings.fmri import Fmri
from dcmstream._core.settings.recording import Reading
from dcmstream._core.settings.service import Access, Runtime, Store
from dcmstream._core.settings.sparse import Sparse
from dcmstream._core.settings.spectral import Spectral
from dcmstream._core.settings.tracking import Tracking
from dcmstream._core.text import read_text


class Config(Section, frozen=True, kw_only=True):
    """Every setting of an analysis; `docs/configuration.md` explains each. See `load_config`."""

    engine: str = "ldcm"
    model: str = "wendling"
    channels: list[str] = []
    pairs: list[tuple[str, str]] = []
    exclude: list[str] = []
    montage: Literal["as-recorded", "average", "bipolar"] = "as-recorded"
    sources: str | list[str] | dict[str, tuple[float, float, float]] = []  # MNI millimetres
    forward: str | None = None
    mains: Literal["auto", "off", 50, 60] = "auto"
    window: Annotated[float, Meta(ge=1, le=60)] = 2.0
    hop: Annotated[float, Meta(ge=0.01)] | None = None
    sfreq: Annotated[float, Meta(ge=64, le=2048)] = 256.0
    track: bool = False
    workers: Annotated[int, Meta(ge=1, le=1024)] | None = None
    publish: str | None = None
    cluster: str | None = None
    metrics: Annotated[int, Meta(ge=1, le=65535)] | None = None
    constants: dict[str, Positive] = {}
    recording: Reading = field(default_factory=Reading)
    artefacts: Artefacts = field(default_factory=Artefacts)
    spectral: Spectral = field(default_factory=Spectral)
    tracking: Tracking = field(default_factory=Tracking)
    erp: Erp = field(default_factory=Erp)
    sparse: Sparse = field(default_factory=Sparse)
    fmri: Fmri = field(default_factory=Fmri)
    evidence: Evidence = field(default_factory=Evidence)
    episodes: Episodes = field(default_factory=Episodes)
    runtime: Runtime = field(default_factory=Runtime)
    store: Store = field(default_factory=Store)
    access: Access = field(default_factory=Access)


def _check(value: Any, kind: Any, path: str) -> None:
    """Refuse what msgspec would let through: unknown keys, and numbers that are not finite."""
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"Setting {path!r} must be a finite number, got {value}.")
    if isinstance(kind, msgspec.inspect.UnionType):
        kind = next((t for t in kind.types if isinstance(t, msgspec.inspect.StructType)), kind)
    if isinstance(kind, msgspec.inspect.LiteralType) and value not in kind.values:
        options = suggest(str(value), map(str, kind.values))
        raise InputError(f"Setting {path!r} cannot be {value!r}. {options}")
    if isinstance(kind, msgspec.inspect.StructType) and isinstance(value, dict):
        fields = {item.encode_name: item.type for item in kind.fields}
        for key, inner in value.items():
            name = f"{path}.{key}".lstrip(".")
            if key not in fields:
                raise InputError(f"Unknown setting {name!r}. {_nearest(key, fields)}")
            _check(inner, fields[key], name)
    elif isinstance(value, dict):
        for key, inner in value.items():
            _check(inner, getattr(kind, "value_type", None), f"{path}.{key}")
    elif isinstance(value, list | tuple):
        for inner in value:
            _check(inner, getattr(kind, "item_type", None), path)


def _nearest(key: str, fields: dict[str, Any]) -> str:
    for name, section in msgspec.to_builtins(Config()).items():
        if name == key:
            return "It belongs at the top of the file, before any [section]."
        if isinstance(section, dict) and key in section:
            return f"It belongs under [{name}]."
    return suggest(str(key), fields)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # a numpy array or scalar
        return value.tolist()
    raise InputError(f"A setting cannot be a {type(value).__name__}: {value!r}.")


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if nested else value
    return merged


def load_config(source: Config | str | Path | None = None, /, **settings: Any) -> Config:
    """Return a checked configuration: the defaults, then `source`, then `settings`.

    `source` is a TOML file or a `Config`. A section is set with a dict, as in
    `load_config("rig.toml", hop=1, spectral={"fmax": 60})`.
    """
    values: dict[str, Any] = {}
    if isinstance(source, Config):
        values = msgspec.to_builtins(source, enc_hook=_plain)
    elif source is not None:
        try:
            values = tomllib.loads(read_text(Path(source)))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{source} is not valid TOML: {error}. Mend that line.") from error
    values = _merge(values, msgspec.to_builtins(settings, enc_hook=_plain))
    _check(values, msgspec.inspect.type_info(Config), "")
    try:
        return msgspec.convert(values, Config)
    except msgspec.ValidationError as error:
        problem, _, where = str(error).replace("`", "").partition(" - at $.")
        raise InputError(f"Setting {where!r} is not valid: {problem}. Correct it.") from error


def wanted_channels(config: Config) -> list[str]:
    """Return every channel that is named, alone or in a pair, once each and in order."""
    return list(
        dict.fromkeys([*config.channels, *(name for pair in config.pairs for name in pair)])
    )
