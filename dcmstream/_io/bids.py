"""Apply what a BIDS dataset says about one of its recordings.

mne-bids reads only through MNE's readers, and only tables that follow the standard to the letter.

Of each kind of sidecar, the nearest counts.

- `channels.tsv` gives types, bad channels, filters, groups and references, and the names of
  numbered NWB electrodes.
- `events.tsv` gives markers and bad spans, in place of the file's own, labelled by `trial_type` or
  else `value`. Several values give `tone/1` and `tone/2`, and the condition `tone` takes both.
- `electrodes.tsv` and `coordsystem.json` give positions, groups, hemispheres and a grid's
  `dimension`. A template's space is preferred, then a head's.
- `scans.tsv` gives the time of day.
- `eeg.json` and `ieeg.json` give the mains, the reference, and the joins of an `epoched` recording.
"""

import dataclasses
import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from dcmstream._core.errors import InputError
from dcmstream._core.events import SPLICE, Marker
from dcmstream._core.names import find_channel
from dcmstream._io.bids_electrodes import with_electrodes
from dcmstream._io.bids_events import with_events
from dcmstream._io.recording import Recording, as_utc
from dcmstream._io.sidecars import Row, applicable, inherited_json, read_rows

logger = logging.getLogger(__name__)

KINDS = ("_ieeg", "_eeg")
_FORMATS = {".edf", ".bdf", ".vhdr", ".set", ".fif", ".mefd", ".nwb"}
_COMPANIONS = {".json", ".eeg", ".vmrk", ".fdt", ".dat"}
_BRAIN = {"EEG": "eeg", "ECOG": "ecog", "SEEG": "seeg", "DBS": "dbs", "IEEG": "seeg", "LFP": "seeg"}
_SURELY_HIGHPASS, _SURELY_LOWPASS = 5.0, 30.0  # Hz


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
    """Yield each row of a table of channels with the channel that it is about."""
    known = [*recording.raw.ch_names, *recording.unavailable]
    rows = list(read_rows(table, "name"))
    strangers = []
    for row in rows:
        name = find_channel(row.cells.get("name", ""), known)
        if name is None:
            strangers.append(row.cells.get("name", ""))
        elif name not in recording.unavailable:
            yield name, row
    if strangers and len(strangers) == len(rows):
        raise InputError(
            f"{table}: no name, such as {strangers[0]!r}, is a channel of the recording, "
            f"which has {known[0]!r}. Correct the column 'name'."
        )
    if strangers:
        logger.warning("%s names what the recording lacks: %s.", table, ", ".join(strangers[:12]))


def _band(row: Row) -> tuple[float, float]:
    """Datasets disagree on which column is which filter, so the values tell where they can."""
    low, high = (
        None if row.cells.get(column, "").lower() in ("dc", "off", "inf") else row.number(column)
        for column in ("low_cutoff", "high_cutoff")
    )
    corners = sorted(value for value in (low, high) if value and 0 < value < math.inf)
    if len(corners) == 1:
        (lone,) = corners
        highpass = lone < _SURELY_HIGHPASS or (lone == low and lone < _SURELY_LOWPASS)
        return (lone, math.inf) if highpass else (0.0, lone)
    return (corners[0], corners[1]) if len(set(corners)) == 2 else (0.0, math.inf)


def _named_by_order(table: Path, recording: Recording) -> Recording:
    """NWB need not name its electrodes, and BIDS lists them in the order of the file."""
    raw = recording.raw
    names = [row.cells.get("name", "") for row in read_rows(table, "name")]
    unnamed = all(name.isdigit() and name not in names for name in raw.ch_names)
    if unnamed and len(raw.ch_names) == len(names) == len(set(names) - {""}):
        logger.info("%s names the recording's numbered channels, in order.", table)
        renamed = dict(zip(raw.ch_names, names, strict=True))
        raw.rename_channels(renamed, verbose="error")
        declared = {renamed[name]: channel for name, channel in recording.declared.items()}
        return dataclasses.replace(recording, declared=declared)
    return recording


def _apply_channels(table: Path, recording: Recording) -> Recording:
    raw = recording.raw
    types = {}
    filters = dict(recording.filters)
    bads = set(raw.info["bads"])
    listed = set()
    for name, row in _matched(table, recording):
        listed.add(name)
        if (status := row.word("status").lower() or "good") not in ("good", "bad"):
            raise row.refuse("status", "Write good, bad or n/a.")
        bads |= {name} if status == "bad" else set()
        for reference in recording.find_channels([row.word("reference") or "n/a"]):
            recording = recording.declaring(reference, is_reference=True)
        if group := row.word("group"):
            recording = recording.declaring(name, electrode=group)
        if row.word("type"):
            word = unicodedata.normalize("NFKC", row.cells["type"]).upper().rstrip(".")
            types[name] = _BRAIN.get(word, "misc")
        (low, high) = _band(row)
        (lowest, highest) = filters.get(name, (0.0, math.inf))
        filters[name] = max(low, lowest), min(high, highest)
    if missing := [name for name in raw.ch_names if name not in listed]:
        logger.warning("%s says nothing of %s.", table, ", ".join(missing[:12]))
    raw.info["bads"] = sorted(bads)
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    return dataclasses.replace(recording, filters=filters)


def _apply_mains(values: dict[str, Any], sidecar: str, raw: Any) -> None:
    mains = values.get("PowerLineFrequency", "n/a")
    try:
        if mains not in ("n/a", None):
            raw.info["line_freq"] = float(str(mains).lower().removesuffix("hz"))
    except ValueError as error:
        raise InputError(
            f'{sidecar}: PowerLineFrequency is {mains!r}. Write 50, 60 or "n/a".'
        ) from error


def _with_reference(values: dict[str, Any], recording: Recording) -> Recording:
    """The reference is given in free text, which counts if it names one channel."""
    text = str(values.get("EEGReference") or values.get("iEEGReference") or "")
    words = [text] if recording.find_channels([text]) else re.split(r"[\s,;:()]+", text)
    names = {name for word in filter(None, words) for name in recording.find_channels([word])}
    return recording.declaring(names.pop(), is_reference=True) if len(names) == 1 else recording


def _with_epochs(values: dict[str, Any], sidecar: str, recording: Recording) -> Recording:
    """Put a splice between the epochs of a recording that is not continuous."""
    kind = str(values.get("RecordingType") or "n/a").strip().lower()
    if kind not in ("continuous", "discontinuous", "epoched", "n/a"):
        logger.warning("%s: the RecordingType %r is taken to be continuous.", sidecar, kind)
    markers = recording.all_markers()
    cut = len(recording.segments) > 1 or any(SPLICE.match(m.label) and m.time > 0 for m in markers)
    if kind == "discontinuous" and not cut:
        logger.warning("%s calls the recording discontinuous, but no join is marked.", sidecar)
    if kind != "epoched":
        return recording
    try:
        length = round(float(values["EpochLength"]) * recording.sfreq)
    except (KeyError, TypeError, ValueError, OverflowError):
        length = 0
    if length < 1 and cut:
        return recording
    if length < 1:
        raise InputError(f"{sidecar}: the recording is epoched. Give its EpochLength in seconds.")
    n_times = int(recording.raw.n_times)
    if n_times % length and not n_times % (length + 1):  # from first sample to last, as in MNE
        length += 1
    joins = (Marker(k / recording.sfreq, "boundary") for k in range(length, n_times, length))
    return dataclasses.replace(recording, markers=[*markers, *map(recording.placed, joins)])


def _apply_scans(table: Path, path: Path, raw: Any) -> None:
    """The dataset's time of day counts over the file's, which may have been made anonymous."""
    for row in read_rows(table, "filename"):
        if row.cells.get("filename", "").endswith(path.name) and not re.fullmatch(
            r"([\d-]{10})?",
            row.word("acq_time"),  # a date alone tells no time of day
        ):
            try:
                began = datetime.fromisoformat(row.cells["acq_time"])
            except ValueError as error:
                raise row.refuse("acq_time", "Write it as 2020-01-31T10:00:00.") from error
            raw.set_meas_date(as_utc(began))


def with_sidecars(path: Path, recording: Recording) -> Recording:
    """Of each kind of table the nearest counts, as BIDS lays down."""
    ending = f"{path.stem.rpartition('_')[2]}.json"
    sidecar = f"The {ending} of {path}"
    values = inherited_json(path, ending)
    _apply_mains(values, sidecar, recording.raw)
    for table in applicable(path, "scans.tsv")[-1:]:
        _apply_scans(table, path, recording.raw)
    for table in applicable(path, "channels.tsv")[-1:]:
        if path.suffix.lower() == ".nwb":
            recording = _named_by_order(table, recording)
        recording = _apply_channels(table, recording)
    for table in applicable(path, "events.tsv")[-1:]:
        recording = with_events(table, recording)
    recording = with_electrodes(path, recording)
    return _with_epochs(values, sidecar, _with_reference(values, recording))
