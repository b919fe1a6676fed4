"""The shape of an average brain, from the FreeSurfer template that comes with MNE."""

import functools
import threading
from pathlib import Path

import numpy as np

from dcmstream._core.arrays import Floats

_READING = threading.Lock()  # MNE's verbosity is global, so one thread would restore it for another


@functools.cache
def inner_skull(space: str) -> Floats:
    """Return points (n, 3) of fsaverage's inner skull in metres, in "brain" or "head" space."""
    import mne

    folder = Path(mne.__file__).parent / "data" / "fsaverage"
    with _READING, mne.use_log_level("error"):
        (surface,) = mne.read_bem_surfaces(folder / "fsaverage-inner_skull-bem.fif")
        to_brain = mne.read_trans(folder / "fsaverage-trans.fif")["trans"]
    points = surface["rr"]
    if space == "head":
        points = mne.transforms.apply_trans(np.linalg.inv(to_brain), points)
    return np.asarray(points, float)
