"""Settings of how a recording is read."""

from dcmstream._core.settings import Section


class Reading(Section, frozen=True, kw_only=True):
    """The table [recording]."""
