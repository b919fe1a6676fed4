"""Settings of evoked-response DCM."""

from dcmstream._settings import Section


class Erp(Section, frozen=True, kw_only=True):
    pass
