"""Read BIDS `electrodes.tsv` and `coordsystem.json`: groups, grids, sides and positions."""

import dataclasses
import logging
import math
import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.channel import midway
from dcmstream._core.names import bare, find_channel, split_contact, split_derivation
from dcmstream._io.recording import Recording
from dcmstream._io.sidecars import Row, applicable, inherited_json, read_rows

logger = logging.getLogger(__name__)

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_HEAD_RADIUS = 0.095  # m
_SIDES = {"l": "left", "r": "right"}
# From the most useful to the least. In an "als" frame x points to the nose, and y to the left.
_FRAMES = {
    "brain": r"MNI|ICBM|IXI|ACPC|Talairach|fsaverage|NIHPD|OASIS|UNCInfant",
    "head": r"CapTrak|Neuromag|ChietiItab",
    "als": r"CTF|EEGLAB|4DBti|KitYokogawa",
    "pixels": r"Pixels",
}
_PREFERENCE = ("brain", "head", "als", "", "pixels")


def _field(values: dict[str, Any], name: str) -> str:
    return str(values.get(f"iEEGCoordinate{name}") or values.get(f"EEGCoordinate{name}") or "")


def _frame(table: Path, values: dict[str, Any]) -> str:
    said = _field(values, "Units"), _field(values, "System"), table.name.partition("_space-")[2]
    named = (name for text in said for name, form in _FRAMES.items() if re.search(form, text, re.I))
    return next(named, "")


def _metres(points: Floats, unit: str, scalp: bool) -> float | None:
    """Without a unit, go by size: no head is a metre wide, or a millimetre."""
    if unit.lower() not in ("", "n/a"):
        return _METRES.get(unit.lower())
    if not scalp:
        return 1e-3 if abs(points).max() > 1 else 1.0
    radius = float(np.median(np.linalg.norm(points, axis=1)))
    fitting = (metres for metres in _METRES.values() if 0.5 < radius * metres / _HEAD_RADIUS < 2)
    return next(fitting, _HEAD_RADIUS / radius)  # as on a sphere of radius 1


def _to_head(values: dict[str, Any], metres: float) -> Floats | None:
    """Return the map to MNE's head frame, if the landmarks are given in the electrodes' system."""
    given = values.get("AnatomicalLandmarkCoordinates")
    marks = (
        {name.upper(): place for name, place in given.items()} if isinstance(given, dict) else {}
    )
    places = [marks.get("NAS", marks.get("NASION")), marks.get("LPA"), marks.get("RPA")]
    system = values.get("AnatomicalLandmarkCoordinateSystem", _field(values, "System"))
    if system != _field(values, "System") or not all(isinstance(each, list) for each in places):
        return None
    metres = _METRES.get(str(values.get("AnatomicalLandmarkCoordinateUnits")), metres)
    trans = mne.transforms.get_ras_to_neuromag_trans(*metres * np.array(places, float))
    return np.asarray(trans) if np.isfinite(trans).all() else None


def _positions(table: Path, values: dict[str, Any], scalp: bool) -> tuple[dict[str, Any], str]:
    """Return each electrode's position in metres, and the space that they are in."""
    frame = _frame(table, values)
    rows = {row.cells.get("name", ""): row for row in read_rows(table, "name")}
    places = {name: [row.number(axis) for axis in "xyz"] for name, row in rows.items()}
    places = {name: place for name, place in places.items() if None not in place and any(place)}
    if not places or frame == "pixels":
        return {}, ""
    points = np.array(list(places.values()), float)
    unit = _field(values, "Units")
    if (metres := _metres(points, unit, scalp)) is None:
        logger.warning("%s: positions in %r are not used. Give them in m, cm or mm.", table, unit)
        return {}, ""
    points *= metres
    if frame in ("als", "") and (trans := _to_head(values, metres)) is not None:
        points = mne.transforms.apply_trans(trans, points)
        frame = "head"
    elif frame == "als":
        points = points[:, [1, 0, 2]] * [-1, 1, 1]
        frame = "head"
    return dict(zip(places, map(tuple, points.tolist()), strict=True)), frame


def _grid(row: Row, rows: list[Row]) -> dict[str, int]:
    """BIDS puts the smaller dimension first, so the larger is taken for the row."""
    sizes = [int(size) for size in re.findall(r"\d+", row.word("dimension"))]
    if len(sizes) != 2 or not min(sizes):
        return {}
    names = [
        other.cells.get("name", "") for other in rows if other.word("group") == row.word("group")
    ]
    numbers = [number for _, number in filter(None, (split_contact(bare(name)) for name in names))]
    first = min(numbers) if len(numbers) == math.prod(sizes) else 1
    return {"row_length": max(sizes), "first_number": first}


def _declaring(table: Path, recording: Recording) -> Recording:
    rows = list(read_rows(table, "name"))
    for row in rows:
        for name in recording.find_channels([row.cells.get("name", "")]):
            facts: dict[str, Any] = _grid(row, rows)
            facts["electrode"] = row.word("group")
            facts["side"] = _SIDES.get(row.word("hemisphere")[:1].lower())
            recording = recording.declaring(name, **{k: v for k, v in facts.items() if v})
    return recording


def with_electrodes(path: Path, recording: Recording) -> Recording:
    """Of several spaces, take the one that can be drawn best. A bipolar channel lies midway."""
    tables = applicable(path, "electrodes.tsv", "space-")[::-1]
    systems = {table: inherited_json(table, "coordsystem.json") for table in tables}
    tables.sort(key=lambda table: _PREFERENCE.index(_frame(table, systems[table])))
    for table in tables[::-1]:
        recording = _declaring(table, recording)
    for table in tables:
        places, space = _positions(table, systems[table], path.stem.endswith("_eeg"))
        positions = {}
        for name in recording.raw.ch_names:
            ends = [name] if find_channel(name, [*places]) else split_derivation(bare(name))
            found = [places.get(find_channel(end, [*places]) or "") for end in ends or [name]]
            if found[0] and found[-1]:
                positions[name] = midway(found[0], found[-1])
        for name, place in places.items():  # which finds `Fp1` in `EEG Fp1-CPz`
            positions |= dict.fromkeys(recording.find_channels([name]), place)
        if positions:
            return dataclasses.replace(recording, positions=positions, space=space)
        if places:
            logger.warning("%s places no channel of the recording.", table)
    return recording
