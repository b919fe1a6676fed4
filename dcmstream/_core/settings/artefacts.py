"""Which artefacts are sought in each window."""

from typing import Annotated

from msgspec import Meta

from dcmstream._core.settings import Section


class Artefacts(Section, frozen=True, kw_only=True):
    lines: bool = True
    pulses: bool = True
    contacts: bool = True
    bridge: Annotated[float, Meta(ge=0, le=0.1)] = 0.02
