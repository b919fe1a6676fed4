"""Settings of how a recording is read. `docs/configuration.md` explains each."""

from typing import Annotated

from msgspec import Meta

from dcmstream._core.settings import Section


class Reading(Section, frozen=True, kw_only=True):
    stream: str | None = None  # of a file that holds several
    grids: dict[str, Annotated[int, Meta(ge=2)]] = {}  # contacts in a row of each grid
