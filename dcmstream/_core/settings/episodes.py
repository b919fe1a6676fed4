"""Settings of how seizures are detected and described."""

from dcmstream._core.settings import Section


class Episodes(Section, frozen=True, kw_only=True):
    """The table [episodes]."""
