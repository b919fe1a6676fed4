"""The sections of the configuration. Nothing here imports numpy."""

from typing import Annotated

from msgspec import Meta, Struct

Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(ge=1)]
Span = tuple[float, float]


class Section(Struct, frozen=True, kw_only=True):
    """A table of the TOML file. `load_config` refuses unknown keys at any depth."""
