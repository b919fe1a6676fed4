"""The observation model of scalp EEG: what each electrode sees of each source.

A source is a current dipole with the moment q, and its field is L q. No head model is the
subject's own and no position is exact, so the field is taken to be

    a = L q + e        q ~ N(0, I)        e ~ N(0, E)

where E is the spread of the fields of dipoles nearby, and a little of anything else.
"""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._models import head

logger = logging.getLogger(__name__)

_NEARBY = 0.008 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])  # m
_MODEL_ERROR = 0.15  # of a field's size
_FURTHEST = 0.015  # m from a source to the nearest point of a given forward model


class LeadField(NamedTuple):
    """Fields have a mean of zero over the electrodes, so they hold for any reference."""

    sources: tuple[str, ...]
    positions: Floats  # (n_sources, 3), MNI metres
    electrodes: Floats  # (n_electrodes, 3), likewise
    fields: Floats  # L: (n_sources, n_electrodes, 3), in V / (A m)
    errors: Floats  # E: (n_sources, n_electrodes, n_electrodes)


def _assemble(sources: dict[str, Floats], electrodes: Floats, fields: Floats) -> LeadField:
    """`fields` is (n_electrodes, n_sources * n_nearby, 3)."""
    n = len(electrodes)
    fields = (fields - fields.mean(axis=0)).reshape(n, len(sources), len(_NEARBY), 3)
    own = fields[:, :, 0].transpose(1, 0, 2)
    changes = fields[:, :, 1:] - fields[:, :, :1]
    errors = np.einsum("askx,bskx->sab", changes, changes) / changes.shape[2]
    size = np.sum(own**2, axis=(1, 2), keepdims=True) / n
    errors += _MODEL_ERROR**2 * size * (np.eye(n) - 1 / n)
    return LeadField(tuple(sources), np.array(list(sources.values())), electrodes, own, errors)


def _points(sources: dict[str, Floats]) -> Floats:
    return np.concatenate([place + _NEARBY for place in sources.values()])


def from_template(sources: dict[str, Floats], electrodes: Floats) -> LeadField:
    return _assemble(sources, electrodes, head.template_fields(electrodes, _points(sources)))


def _to_mni(forward: Any, electrodes: Floats) -> Floats:
    """Return the map from a forward model's head frame to MNI space.

    That needs the subject's FreeSurfer folder. Without it, the MRI's frame stands in. A model made
    with no MRI is in the template's head frame, unless its electrodes are in MNI space already.
    """
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    subject = forward["src"][0].get("subject_his_id")
    if subject and subject != "fsaverage":
        try:
            return np.asarray(mne.read_talxfm(subject, verbose="error")["trans"] @ to_mri)
        except (OSError, KeyError, ValueError, ImportError):
            logger.warning(
                "The MRI of %r is not in SUBJECTS_DIR, so its own frame is taken for MNI.", subject
            )
    if not np.allclose(to_mri, np.eye(4)):
        return to_mri
    maps = [head.head_to_mni(), to_mri]
    return min(maps, key=lambda each: head.off_scalp(mne.transforms.apply_trans(each, electrodes)))


def from_forward(sources: dict[str, Floats], forward: Any, rows: Sequence[str]) -> LeadField:
    """Each source is the nearest point of an `mne.Forward`, whose channels `rows` are used."""
    if mne.forward.is_fixed_orient(forward):
        gains = forward["sol"]["data"][:, :, None] * forward["source_nn"]
    else:
        free = mne.convert_forward_solution(forward, surf_ori=False, verbose="error")
        gains = free["sol"]["data"].reshape(forward["nchan"], -1, 3)
    places = {each["ch_name"]: each["loc"][:3] for each in forward["info"]["chs"]}
    to_mni = _to_mni(forward, electrodes := np.array([places[name] for name in rows]))
    known = mne.transforms.apply_trans(to_mni, forward["source_rr"])
    gaps = np.linalg.norm(known - _points(sources)[:, None], axis=2)
    for name, gap in zip(sources, gaps[:: len(_NEARBY)].min(axis=1), strict=True):
        if gap > _FURTHEST:
            raise InputError(
                f"The forward model has no point within {1000 * gap:.0f} mm of the source "
                f"{name!r}. Check the position, or use a denser source space."
            )
    picks = [forward["sol"]["row_names"].index(name) for name in rows]
    fields = gains[picks][:, gaps.argmin(axis=1)].astype(float) @ np.linalg.inv(to_mni[:3, :3])
    return _assemble(sources, mne.transforms.apply_trans(to_mni, electrodes), fields)
