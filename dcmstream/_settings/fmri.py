"""Settings of bilinear DCM for fMRI."""

from dcmstream._settings import Section


class Fmri(Section, frozen=True, kw_only=True):
    pass
