"""Open makers' own formats with MNE, and add the pauses and types that it gets wrong."""

import atexit
import collections
import contextlib
import dataclasses
import logging
import math
import re
import shutil
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from dcmstream._core.errors import InputError
from dcmstream._core.events import Marker
from dcmstream._core.text import decode_leniently
from dcmstream._io.metadata import volts_in
from dcmstream._io.recording import Recording, paused

logger = logging.getLogger(__name__)

_WHOLE_SECONDS = 1.0  # s by which a clock that shows no fractions can be off
_EXTENDED_BLOCKS = 0x3EE  # the byte at which an EEG-1200A file has their address
_DAY = 86_400.0
_BRAINVISION_UNITS = {1.0: "V", 1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}


def scratch_folder() -> Path:
    """Return a folder that is removed at exit."""
    folder = Path(tempfile.mkdtemp(prefix="dcmstream-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def sibling(path: Path, name: str) -> Path | None:
    """Find a file beside `path`, whatever its case."""
    alike = [file for file in sorted(path.parent.iterdir()) if file.name.lower() == name.lower()]
    return next((file for file in alike if file.name == name), alike[0] if alike else None)


def recased(path: Path, case: Callable[[str], str]) -> Path:
    """MNE's readers insist on a case, so give them a folder of links with such suffixes."""
    folder = scratch_folder()
    for file in path.parent.iterdir():
        for name in {file.name, file.stem + case(file.suffix)}:
            with contextlib.suppress(FileExistsError):
                (folder / name).symlink_to(file.resolve())
    return folder / (path.stem + case(path.suffix))


def _companion(header: Path, text: str, key: str, suffixes: tuple[str, ...]) -> Path | None:
    """Return the file that a header names, or else the one that was renamed along with it."""
    match = re.search(rf"^{key}=(.*)$", text, re.MULTILINE | re.IGNORECASE)
    named = re.split(r"[\\/]", match[1].strip())[-1].replace("$b", header.stem) if match else ""
    if found := sibling(header, named):
        return found
    found = next(filter(None, (sibling(header, header.stem + end) for end in suffixes)), None)
    if named:
        instead = f"so {found.name} is read" if found else "and nothing takes its place"
        logger.warning("%s: its %s %r is missing, %s.", header, key, named, instead)
    return found


def _with_plain_unit(line: re.Match[str]) -> str:
    return line[1] + _BRAINVISION_UNITS.get(volts_in(line[2]) or 0.0, line[2])


def _corner(cell: str, unit: str, absent: float) -> float:
    if not re.fullmatch(r"\d*\.?\d+", cell) or not float(cell):
        return absent
    return 1 / (2 * math.pi * float(cell)) if unit == "s" else float(cell)


def _brainvision_filters(text: str, names: list[str]) -> dict[str, tuple[float, float]]:
    """Combine the amplifier's table and the software's. MNE keeps only the widest band."""
    bands: dict[str, tuple[float, float]] = {}
    form = r"(?m)^#(.*)Low Cutoff \[(\w+)\] +High Cutoff \[(\w+)\].*\n((?:\d.*\n?)+)"
    for before, low_unit, high_unit, rows in re.findall(form, text):
        for name, row in zip(names, rows.splitlines(), strict=False):
            cells = row.split()[1:]
            if "Name" in before:  # then come its input, its resolution and perhaps a unit
                cells = cells[len(name.split()) + 2 :]
                cells = cells[not re.fullmatch(r"[\d.]+|DC|Off|NaN", "".join(cells[:1])) :]
            if len(cells) > 1:
                low, high = bands.get(name, (0.0, math.inf))
                bands[name] = (
                    max(low, _corner(cells[0], low_unit, 0.0)),
                    min(high, _corner(cells[1], high_unit, math.inf)),
                )
    return bands


def _mark_channels(raw: Any, marks: str) -> None:
    """A marker may give the number of its channel, which MNE drops."""
    names = raw.ch_names
    numbers: dict[tuple[Any, ...], list[int]] = collections.defaultdict(list)
    form = r"(?m)^Mk\d+=([^,\n]*),([^,\n]*),(\d+),(\d*),(\d*)"
    for kind, text, position, size, number in re.findall(form, marks):
        numbers[f"{kind}/{text}", int(position) - 1, int(size or 1)].append(int(number or 0))
    notes = raw.annotations
    for k, note in enumerate(notes):
        span = (round(note[field] * raw.info["sfreq"]) for field in ("onset", "duration"))
        found = numbers.get((note["description"], *span), [0])
        if all(0 < number <= len(names) for number in found):
            notes.ch_names[k] = tuple(names[number - 1] for number in found)


def open_brainvision(path: Path) -> Recording:
    """Give MNE a mended copy of the header. Each `New Segment` may have a date of its own."""
    text = decode_leniently(path.read_bytes()).replace("\r\n", "\n").lstrip("\ufeff")
    data = _companion(path, text, "DataFile", (".eeg", ".dat", ".seg"))
    if data is None:
        raise InputError(f"{path}: its DataFile is missing. Put {path.stem}.eeg beside it.")
    notes = _companion(path, text, "MarkerFile", (".vmrk",))
    folder = scratch_folder()
    marks = decode_leniently(notes.read_bytes()) if notes else "[Marker Infos]\n"
    marks = marks[max(marks.find("[Marker Infos]"), 0) :].replace("\r\n", "\n")
    opening = (
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
    )
    (folder / "copy.vmrk").write_text(opening + marks, "utf-8")
    text = re.sub(r"(?im)^(DataFile|MarkerFile|Codepage)=.*\n", "", text)
    files = f"\nCodepage=UTF-8\nDataFile={data.resolve()}\nMarkerFile=copy.vmrk"
    text = re.sub(r"(?i)\[Common Infos\]", lambda match: match[0] + files, text, count=1)
    text = re.sub(r"(?m)^(Ch\d+=(?:[^,\n]*,){3})([^,\n]+)", _with_plain_unit, text)
    if not re.search(r"(?m)^Ch\d+=-?[\d.]*[1-9][\d.]*,", text.partition("[Coordinates]")[2]):
        # MNE takes a channel with no position for no EEG, even if none has one.
        text = re.sub(r"\[Coordinates\]\n((;|Ch\d+=).*\n?|\n)*", "", text)
    (folder / "copy.vhdr").write_text(text, "utf-8")
    raw = mne.io.read_raw_brainvision(folder / "copy.vhdr", verbose="error")

    starts = [
        (
            int(position) - 1,
            datetime.strptime(date, "%Y%m%d%H%M%S%f").replace(tzinfo=UTC).timestamp(),
        )
        for position, date in re.findall(
            r"(?m)^Mk\d+=New Segment,[^,]*,(\d+),.*,([12]\d{19})", marks
        )
    ]
    segments = paused(starts, raw.info["sfreq"], 1 / raw.info["sfreq"])
    _mark_channels(raw, marks)
    return Recording(raw, path.stem, segments, filters=_brainvision_filters(text, raw.ch_names))


def open_persyst(path: Path) -> Recording:
    """`[SampleTimes]` gives the time of day at some samples."""
    raw = mne.io.read_raw_persyst(path, verbose="error")
    text = decode_leniently(path.read_bytes())
    section = re.search(r"\[SampleTimes\]([^[]*)", text, re.IGNORECASE)
    rows = sorted(
        (int(a), float(b))
        for a, b in re.findall(r"(\d+) *= *([\d.]+)", section[1] if section else "")
    )
    clocks = np.array([clock for _, clock in rows])
    clocks[1:] += _DAY * np.cumsum(np.diff(clocks) < -_DAY / 2)  # past midnight
    slack = _WHOLE_SECONDS if (clocks % 1 == 0).all() else 0.1
    starts = zip((sample for sample, _ in rows), clocks.tolist(), strict=True)
    return Recording(raw, path.stem, paused(starts, raw.info["sfreq"], slack))


def with_eeglab_codes(recording: Recording) -> Recording:
    """MNE makes `1.0` of the numeric type 1. ERPLAB writes a boundary as -99."""

    def mended(marker: Marker) -> Marker:
        label = re.sub(r"^(-?\d+)\.0$", r"\1", marker.label)
        return dataclasses.replace(marker, label="boundary" if label == "-99" else label)

    return dataclasses.replace(recording, markers=list(map(mended, recording.all_markers())))


def _check_nihon_kohden(path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(_EXTENDED_BLOCKS + 4)
    if not re.match(rb"(EEG|QI|DAE)-\d", start):
        raise InputError(
            f"{path} is not a recording of Nihon Kohden's, and has no BrainVision header. Put "
            f"{path.stem}.vhdr beside it, or export the recording as EDF+."
        )
    if start.startswith(b"EEG-1200") and any(start[_EXTENDED_BLOCKS:]):
        raise InputError(
            f"{path} is in Nihon Kohden's EEG-1200A format, whose extended blocks cannot be read. "
            "Export it as EDF+."
        )


def open_nihon_kohden(path: Path) -> Recording:
    """MNE types a channel by letters anywhere in its name, so that FZ is no EEG; mend that."""
    _check_nihon_kohden(path)
    beside = {end: sibling(path, path.stem + end) for end in (".21E", ".LOG", ".PNT")}
    plain = all(not file or path.with_suffix(end).exists() for end, file in beside.items())
    raw = mne.io.read_raw_nihon(path if plain else recased(path, str.upper), verbose="error")
    if not beside[".21E"]:
        logger.warning("%s has no .21E file, so its channels have the maker's default names.", path)
    spare = re.compile(r"(DC|NA|BN|Mark)\d+|Z|\$.*|X\d+(/BP\d)?")
    types = {name: "eeg" for name in raw.ch_names if not spare.fullmatch(name)}
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    starts = []
    sample = 0
    with path.open("rb") as file:
        for block in raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]:
            file.seek(int(block["address"]) + 0x14)  # its start, two decimal digits a byte
            digits = file.read(6).hex()
            if re.fullmatch(r"\d\d(0[1-9]|1[0-2])[0-3]\d{7}", digits):
                began = datetime.strptime(digits, "%y%m%d%H%M%S").replace(tzinfo=UTC)
                starts.append((sample, began.timestamp()))
            sample += int(block["n_samples"])
    if raw.info["meas_date"] is None and starts and starts[0][0] == 0:
        raw.set_meas_date(starts[0][1])
    return Recording(raw, path.stem, paused(starts, raw.info["sfreq"], _WHOLE_SECONDS))


def _mef_notes(session: Any, began: int) -> list[Marker]:
    """MNE's own annotations stop where the recording would end if it had no pauses."""
    from mne.io.mef._utils import _records_to_annotations

    channels = session.session_md["time_series_channels"]
    onsets, durations, labels, *_ = _records_to_annotations(session, channels, began)
    return list(dict.fromkeys(map(Marker, onsets, labels, durations)))


def open_mef(path: Path) -> Recording:
    """Each block has a time, by which notes are dated too."""
    from pymef.mef_session import MefSession

    raw = mne.io.read_raw(path, verbose="error")
    session = MefSession(str(path), "")
    sfreq = raw.info["sfreq"]
    _, counts, _, microseconds = session.get_channel_toc(raw.ch_names[0])
    samples = np.cumsum(counts) - counts
    starts = zip(samples.tolist(), (microseconds - microseconds[0]) / 1e6, strict=True)
    segments = paused(starts, sfreq, 1 / sfreq)
    return Recording(raw, path.stem, segments, _mef_notes(session, int(microseconds[0])))
