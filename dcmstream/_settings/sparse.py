"""Settings of sparse network DCM."""

from dcmstream._settings import Section


class Sparse(Section, frozen=True, kw_only=True):
    pass
