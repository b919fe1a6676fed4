"""Which artefacts are sought in each window."""

from dcmstream._core.settings import Section


class Artefacts(Section, frozen=True, kw_only=True):
    lines: bool = True
    pulses: bool = True
    contacts: bool = True
