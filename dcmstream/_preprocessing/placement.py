"""Where sources and scalp electrodes lie, in MNI coordinates and metres."""

import collections
import functools
import string
from collections.abc import Iterable, Mapping, Sequence

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.names import without_reference
from dcmstream._models import head
from dcmstream._registry import Config

# One dipole under the middle of each lobe's outer face, in millimetres on the right.
_LOBES = {
    "frontal": (30, 35, 25),
    "temporal": (52, -18, -12),
    "parietal": (34, -45, 48),
    "occipital": (22, -85, 8),
}
LOBES = {
    f"{side}-{lobe}": (sign * x, y, z)
    for lobe, (x, y, z) in _LOBES.items()
    for side, sign in (("left", -1), ("right", 1))
}
_OUTSIDE = 0.012  # m by which a source may be moved to bring it inside the template's skull
_ASTRAY = 0.025  # m: the median distance of a cap's electrodes from where they belong
_FEWEST_TO_ALIGN = 5


def place_sources(config: Config) -> dict[str, Floats]:
    """Return the position of each source that the settings name."""
    wanted = [config.sources] if isinstance(config.sources, str) else config.sources
    if isinstance(wanted, list):
        names = [each for name in wanted for each in (LOBES if name == "lobes" else [name])]
        for name in names:
            if name not in LOBES:
                raise InputError(
                    f"The source {name!r} has no position. Give its MNI millimetres, or use a "
                    f"ready one. {suggest(name, ['lobes', *LOBES])}"
                )
        wanted = {name: LOBES[name] for name in names}
    places = {name: np.array(place) / 1000 for name, place in wanted.items()}
    if len(places) > 1 and abs(np.array(list(places.values()))).max() < 1e-3:
        raise InputError("Every source is within 1 mm of the origin. Give MNI millimetres.")
    for name, place in places.items():
        if np.linalg.norm(head.within_skull(place[None]) - place) > _OUTSIDE:
            raise InputError(
                f"The source {name!r} at {tuple(wanted[name])} is outside the brain. "
                "Give its position in MNI millimetres."
            )
    return places


@functools.cache
def _standard() -> dict[str, Floats]:
    """The 10-05 system on the Colin 27 head, which MNE has renamed."""
    known = mne.channels.get_builtin_montages()
    kind = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    places = mne.channels.make_standard_montage(kind).get_positions()["ch_pos"]
    return {name.upper(): np.array(place) for name, place in places.items()}


def _standard_names(labels: Iterable[str]) -> set[str]:
    """Return the labels that are 10-05 sites. BioSemi's C3 is none, since it has C1 to C32."""
    stems = collections.defaultdict(set)
    for label in labels:
        stems[label.rstrip(string.digits)].add(label)
    sites = ((group & _standard().keys(), group) for group in stems.values())
    return {site for known, group in sites if 2 * len(known) >= len(group) for site in known}


def _aligned(given: dict[str, Floats], usual: dict[str, Floats]) -> dict[str, Floats] | None:
    """Read positions in MNE's head frame, or else in whatever frame the standard names imply."""
    points = np.array(list(given.values()))
    shared = [name in usual for name in given]
    targets = np.array([usual[name] for name in given if name in usual]).reshape(-1, 3)

    def fits(placed: Floats) -> bool:
        if len(targets) < _FEWEST_TO_ALIGN:
            return head.off_scalp(placed) < _ASTRAY
        return bool(np.median(np.linalg.norm(placed[shared] - targets, axis=1)) < _ASTRAY)

    placed = mne.transforms.apply_trans(head.head_to_mni(), points)
    if not fits(placed) and len(targets) >= _FEWEST_TO_ALIGN and np.ptp(points[shared], 0).all():
        centred = points - points[shared].mean(axis=0)
        middle = targets.mean(axis=0)
        centred *= np.linalg.norm(targets - middle) / np.linalg.norm(centred[shared])
        placed = (
            Rotation.align_vectors(targets - middle, centred[shared])[0].apply(centred) + middle
        )
    return dict(zip(given, placed, strict=True)) if fits(placed) else None


def place_electrodes(
    names: Sequence[str], positions: Mapping[str, Sequence[float]]
) -> dict[str, Floats]:
    """Place each electrode that can be: by the file's position, or else by its standard name."""
    labels = {name: label.upper() for name, (label, _) in without_reference(names).items()}
    standard = _standard_names(labels.values())
    usual = {name: _standard()[label] for name, label in labels.items() if label in standard}
    given = {name: np.array(positions[name]) for name in names if name in positions}
    own = _aligned(given, usual) if given else {}
    if own is None and len(usual) < len(names) / 2:
        raise InputError(
            "The electrodes' positions do not lie on a scalp. Give them in metres in MNE's head "
            "frame (set_montage does), or use names of the 10-05 system."
        )
    places = usual | (own or {})
    return {name: places[name] for name in names if name in places}
