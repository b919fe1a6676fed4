"""The shape of an average brain, from the FreeSurfer template that comes with MNE."""

import functools
from pathlib import Path

import numpy as np

from dcmstream._core.arrays import Floats


@functools.cache
def inner_skull(space: str) -> Floats:
    """Return points (n, 3) of fsaverage's inner skull in metres, in "brain" or "head" space."""
    import mne

    folder = Path(mne.__file__).parent / "data" / "fsaverage"
    (surface,) = mne.read_bem_surfaces(folder / "fsaverage-inner_skull-bem.fif", verbose="error")
    points = surface["rr"]
    if space == "head":
        to_brain = mne.read_trans(folder / "fsaverage-trans.fif", verbose="error")
        points = mne.transforms.apply_trans(np.linalg.inv(to_brain["trans"]), points)
    return np.asarray(points, float)
