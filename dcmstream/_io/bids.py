"""Apply what a BIDS dataset says about one of its recordings.

mne-bids reads only through MNE's readers, and only tables that follow the standard to the letter.
"""

import dataclasses
import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dcmstream._core.errors import InputError
from dcmstream._core.events import SPLICE, Marker
from dcmstream._core.names import find_channel
from dcmstream._io.recording import Recording
from dcmstream._io.sidecars import Row, applicable, read_json, read_rows

logger = logging.getLogger(__name__)

KINDS = ("_ieeg", "_eeg")
_FORMATS = {".edf", ".bdf", ".vhdr", ".set", ".fif", ".mefd", ".nwb"}
_COMPANIONS = {".json", ".eeg", ".vmrk", ".fdt", ".dat"}
_BRAIN = {"EEG": "eeg", "ECOG": "ecog", "SEEG": "seeg", "DBS": "dbs", "IEEG": "seeg", "LFP": "seeg"}
_SURELY_HIGHPASS, _SURELY_LOWPASS = 5.0, 30.0  # Hz
_SPACES = {"brain": "MNI|ICBM|IXI|ACPC|Talairach|fsaverage", "head": "CapTrak|Neuromag"}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def find_in_dataset(root: Path) -> list[Path]:
    found = []
    for file in sorted(root.rglob("sub-*")):
        aside = {"derivatives", "sourcedata"} & set(file.relative_to(root).parts)
        if aside or not file.stem.endswith(KINDS) or file.suffix.lower() in _COMPANIONS:
            continue
        if file.suffix.lower() in _FORMATS:
            found.append(file)
        elif not any(folder.suffix == ".mefd" for folder in file.parents):
            logger.warning("Skipping %s, since BIDS has no such format. Name it to try it.", file)
    return found


def _matched(table: Path, recording: Recording) -> Iterator[tuple[str, Row]]:
    """Yield each row with the channel that it is about."""
    known, strangers, n_rows = [*recording.raw.ch_names, *recording.unavailable], [], 0
    for n_rows, row in enumerate(read_rows(table, "name"), start=1):  # noqa: B007
        name = find_channel(row.cells.get("name", ""), known)
        if name is None:
            strangers.append(row.cells.get("name", ""))
        elif name not in recording.unavailable:
            yield name, row
    if strangers and len(strangers) == n_rows and table.stem.endswith("channels"):
        raise InputError(
            f"{table}: no name, such as {strangers[0]!r}, is a channel of the recording, "
            f"which has {known[0]!r}. Correct the column 'name'."
        )
    if strangers:
        logger.warning("%s names what the recording lacks: %s.", table, ", ".join(strangers[:12]))


def _band(row: Row) -> tuple[float, float]:
    """Datasets disagree on which column is which filter, so the values tell where they can."""
    low, high = (
        None if row.cells.get(column, "").lower() in ("dc", "off") else row.number(column)
        for column in ("low_cutoff", "high_cutoff")
    )
    corners = sorted(value for value in (low, high) if value and 0 < value < math.inf)
    if len(corners) == 1:
        (lone,) = corners
        highpass = lone < _SURELY_HIGHPASS or (lone == low and lone < _SURELY_LOWPASS)
        return (lone, math.inf) if highpass else (0.0, lone)
    return (corners[0], corners[1]) if len(set(corners)) == 2 else (0.0, math.inf)


def _name_by_order(table: Path, raw: Any) -> None:
    """NWB need not name its electrodes, and BIDS lists them in the order of the file."""
    names = [row.cells.get("name", "") for row in read_rows(table, "name")]
    unnamed = all(name.isdigit() and name not in names for name in raw.ch_names)
    if unnamed and len(raw.ch_names) == len(names) == len(set(names) - {""}):
        logger.info("%s names the recording's numbered channels, in order.", table)
        raw.rename_channels(dict(zip(raw.ch_names, names, strict=True)), verbose="error")


def _apply_channels(table: Path, recording: Recording) -> Recording:
    raw, types, filters = recording.raw, {}, dict(recording.filters)
    bads, listed = set(raw.info["bads"]), set()
    for name, row in _matched(table, recording):
        listed.add(name)
        if (status := row.cells.get("status", "good").lower()) not in ("good", "bad"):
            raise row.refuse("status", "Write good, bad or n/a.")
        bads |= {name} if status == "bad" else set()
        if "type" in row.cells:
            word = unicodedata.normalize("NFKC", row.cells["type"]).upper().rstrip(".")
            types[name] = _BRAIN.get(word, "misc")
        (low, high), (lowest, highest) = _band(row), filters.get(name, (0.0, math.inf))
        filters[name] = max(low, lowest), min(high, highest)
    if missing := [name for name in raw.ch_names if name not in listed]:
        logger.warning("%s says nothing of %s.", table, ", ".join(missing[:12]))
    raw.info["bads"] = sorted(bads)
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    return dataclasses.replace(recording, filters=filters)


def _apply_events(table: Path, recording: Recording) -> Recording:
    """Add the events that the file does not hold already."""
    markers, sfreq = recording.all_markers(), recording.sfreq
    held = {(m.label.rpartition("/")[2], round(m.time * sfreq)): k for k, m in enumerate(markers)}
    for row in read_rows(table, "onset"):
        if (onset := row.number("onset")) is None:
            logger.warning("%s, line %d has no onset, and is left out.", table, row.line)
            continue
        columns = ("trial_type", "eventtype", "event_type", "value")
        labels = [row.cells[name] for name in columns if name in row.cells] or ["event"]
        label = next(filter(SPLICE.match, labels), labels[0])  # EEGLAB puts `boundary` in `value`
        marker = Marker(onset, label, max(row.number("duration") or 0.0, 0.0))
        if recording.markers is None:  # the format dates its notes by counting samples
            marker = recording.placed(marker)
        key, sample = label.rpartition("/")[2], round(marker.time * sfreq)
        same = [held[key, sample + k] for k in (0, -1, 1) if (key, sample + k) in held]
        if not same:
            markers.append(marker)
        elif marker.duration > markers[same[0]].duration + 1 / sfreq:
            markers[same[0]] = marker
    return dataclasses.replace(recording, markers=markers)


def _apply_electrodes(table: Path, recording: Recording) -> Recording:
    frame = table.with_name(table.name[: -len("electrodes.tsv")] + "coordsystem.json")
    values = read_json(frame) if frame.exists() else {}
    unit = values.get("iEEGCoordinateUnits") or values.get("EEGCoordinateUnits")
    positions: dict[str, Any] = {
        name: [row.number(axis) for axis in "xyz"] for name, row in _matched(table, recording)
    }
    positions = {name: place for name, place in positions.items() if None not in place}
    if unit is None:  # no head is a metre wide, or a millimetre
        unit = "mm" if any(abs(x) > 1 for place in positions.values() for x in place) else "m"
    if unit not in _METRES:
        logger.warning("%s: positions in %r are not used. Give them in m, cm or mm.", frame, unit)
        return recording
    scaled: Any = {k: tuple(_METRES[unit] * x for x in place) for k, place in positions.items()}
    system = values.get("iEEGCoordinateSystem") or values.get("EEGCoordinateSystem")
    said = f"{system} {table.name.partition('_space-')[2]}"
    space = next((name for name, form in _SPACES.items() if re.search(form, said, re.I)), "")
    return dataclasses.replace(recording, positions=scaled, space=space)


def _apply_json(path: Path, raw: Any) -> None:
    for sidecar in applicable(path, f"{path.stem.rpartition('_')[2]}.json"):
        mains = read_json(sidecar).get("PowerLineFrequency", "n/a")
        try:
            if mains not in ("n/a", None):
                raw.info["line_freq"] = float(str(mains).lower().removesuffix("hz"))
        except ValueError as error:
            raise InputError(
                f'{sidecar}: PowerLineFrequency is {mains!r}. Write 50, 60 or "n/a".'
            ) from error


def _apply_scans(table: Path, path: Path, raw: Any) -> None:
    """The dataset's time of day counts over the file's, which may have been made anonymous."""
    for row in read_rows(table, "filename"):
        if row.cells.get("filename", "").endswith(path.name) and not re.fullmatch(
            r"([\d-]{10})?",
            row.cells.get("acq_time", ""),  # a date alone tells no time of day
        ):
            try:
                began = datetime.fromisoformat(row.cells["acq_time"])
            except ValueError as error:
                raise row.refuse("acq_time", "Write it as 2020-01-31T10:00:00.") from error
            raw.set_meas_date(began.replace(tzinfo=UTC))


def with_sidecars(path: Path, recording: Recording) -> Recording:
    """Of each kind of table the nearest counts, as BIDS lays down."""
    _apply_json(path, recording.raw)
    for table in applicable(path, "scans.tsv")[-1:]:
        _apply_scans(table, path, recording.raw)
    for table in applicable(path, "channels.tsv")[-1:]:
        if path.suffix.lower() == ".nwb":
            _name_by_order(table, recording.raw)
        recording = _apply_channels(table, recording)
    for table in applicable(path, "events.tsv")[-1:]:
        recording = _apply_events(table, recording)
    for table in applicable(path, "electrodes.tsv", "space-")[-1:]:
        recording = _apply_electrodes(table, recording)
    return recording
