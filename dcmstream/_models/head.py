"""The template head: brain, skull and scalp as spheres, fitted to the 10-20 sites of an MNI head.

Coordinates are MNI, in metres.
"""

import functools
from pathlib import Path

import mne
import numpy as np

from dcmstream._core.arrays import Floats

CENTRE = np.array([0.0, -0.017, -0.004])
RADIUS = 0.0995
_SHELLS = (0.87, 0.92, 1.0)  # shares of the radius
_CONDUCTIVITIES = (0.33, 0.33 / 25, 0.33)  # S/m
_OUTERMOST = 0.84  # share of the radius at which a dipole may lie


def within_skull(points: Floats) -> Floats:
    """Move inwards any point that is outside the brain, or too near the skull."""
    reach = np.linalg.norm(points - CENTRE, axis=1, keepdims=True) / (_OUTERMOST * RADIUS)
    return np.asarray(CENTRE + (points - CENTRE) / np.maximum(reach, 1.0))


def off_scalp(points: Floats) -> float:
    """Return the points' median distance from the scalp."""
    return float(np.median(abs(np.linalg.norm(points - CENTRE, axis=1) - RADIUS)))


@functools.cache
def head_to_mni() -> Floats:
    """Return the 4 by 4 map from MNE's head frame, which the ears and nose define."""
    path = Path(mne.__file__).parent / "data" / "fsaverage" / "fsaverage-trans.fif"
    return np.array(mne.read_trans(path, verbose="error")["trans"])


def template_fields(electrodes: Floats, points: Floats) -> Floats:
    """Return volts for each ampere-metre: (n_electrodes, n_points, 3)."""
    names = [str(k) for k in range(len(electrodes))]
    with mne.use_log_level("error"):
        info = mne.create_info(names, 1000.0, "eeg")
        places = dict(zip(names, electrodes, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        # MNE's series has no value at the very centre.
        dipoles = {"rr": within_skull(points) + 1e-7, "nn": np.tile([0.0, 0, 1], (len(points), 1))}
        space = mne.setup_volume_source_space(pos=dipoles)
        sphere = mne.make_sphere_model(CENTRE, RADIUS, None, _SHELLS, _CONDUCTIVITIES)
        forward = mne.make_forward_solution(info, None, space, sphere, meg=False)
    return np.array(forward["sol"]["data"], float).reshape(len(names), len(points), 3)
