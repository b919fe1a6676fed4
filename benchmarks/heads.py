"""A realistic head to simulate with, which is not the one that dcmstream fits."""

import functools
from pathlib import Path

import mne
import numpy as np
import platformdirs
from scipy.spatial import ConvexHull, KDTree

FILES = Path(mne.__file__).parent / "data" / "fsaverage"
CENTRE = np.array([0.0, -0.02, 0.01])
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


@functools.cache
def surface(name):
    points = mne.read_bem_surfaces(FILES / f"fsaverage-{name}.fif", verbose="error")[0]["rr"]
    radii = np.linalg.norm(points - CENTRE, axis=1)
    return KDTree((points - CENTRE) / radii[:, None]), radii


def shells(directions):
    """How far the scalp, outer skull and inner skull lie. The second is put between the others."""
    scalp, inner = (
        np.median(radii[tree.query(directions, 3)[1]], axis=1)
        for tree, radii in map(surface, ("head", "inner_skull-bem"))
    )
    scalp = np.maximum(scalp, inner + 0.008)
    return scalp, np.minimum(inner + 0.006, (inner + scalp) / 2), inner


@functools.cache
def conductor(n=500):
    """Boundary elements on fsaverage, with a skull twice as resistive as the template's."""
    kept = Path(platformdirs.user_cache_dir("dcmstream", ensure_exists=True)) / "bench-bem-sol.fif"
    if not kept.exists():
        k = np.arange(n) + 0.5
        z, angle = 1 - 2 * k / n, np.pi * (1 + np.sqrt(5)) * k
        rays = np.column_stack([np.sqrt(1 - z**2) * f(angle) for f in (np.cos, np.sin)] + [z])
        tris = ConvexHull(rays).simplices
        inward = np.linalg.det(rays[tris]) < 0
        tris[inward] = tris[inward, ::-1]
        shared = {"coord_frame": 5, "tris": tris, "np": n, "ntri": len(tris)}
        surfaces = [
            mne.surface.complete_surface_info(
                {"id": kind, "sigma": sigma, "rr": CENTRE + rays * radii[:, None], **shared}
            )
            for kind, sigma, radii in zip((4, 3, 1), (0.3, 0.006, 0.3), shells(rays), strict=True)
        ]
        mne.write_bem_solution(kept, mne.make_bem_solution(surfaces))
    return mne.read_bem_solution(kept)


def fields(sources, rng, names=TEN_TWENTY):
    """Fields (n_electrodes, n_sources) of dipoles of any orientation, against an ear.

    Each source (MNI mm) and each electrode is moved by about 5 mm, unknown to the fit.
    """
    usual = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    places = {name: usual[name] + rng.normal(0, 0.003, 3) for name in [*names, "A1"]}
    info = mne.create_info(list(places), 1000.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    offsets = np.array(sources) / 1000 + rng.normal(0, 0.003, (len(sources), 3)) - CENTRE
    radii = np.linalg.norm(offsets, axis=1)
    reach = np.minimum(1, (shells(offsets / radii[:, None])[2] - 0.005) / radii)
    towards = rng.normal(size=offsets.shape)
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    dipoles = {"rr": CENTRE + reach[:, None] * offsets, "nn": towards}
    space = mne.setup_volume_source_space(pos=dipoles)
    forward = mne.make_forward_solution(info, None, space, conductor(), meg=False)
    gains = np.einsum("esx,sx->es", forward["sol"]["data"].reshape(len(places), -1, 3), towards)
    return gains[:-1] - gains[-1]
