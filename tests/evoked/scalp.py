"""Scalp EEG from a head that is not the template: four shells about another centre."""

import mne
import numpy as np

from dcmstream._preprocessing.placement import place_electrodes

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
SOURCES = {"A": (46, -14, 8), "B": (-35, -55, 45), "C": (-38, 30, 25)}
TOWARDS = np.array([[0.0, 0.6, 0.8], [-0.8, 0.0, 0.6], [0.0, 1.0, 0.0]])


def forward():
    """Everything is in MNI coordinates, and the model has only the three sources."""
    with mne.use_log_level("error"):
        info = mne.create_info(CAP, 256.0, "eeg")
        places = place_electrodes(CAP, {})
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        dipoles = {"rr": np.array(list(SOURCES.values())) / 1000, "nn": TOWARDS}
        sphere = mne.make_sphere_model((0.0, -0.02, 0.002), 0.095)
        space = mne.setup_volume_source_space(pos=dipoles)
        return mne.make_forward_solution(info, None, space, sphere, meg=False)


def fields():
    return np.einsum("esx,sx->es", forward()["sol"]["data"].reshape(len(CAP), -1, 3), TOWARDS)
