"""Open an NWB file's electrical series, without loading its samples."""

import logging
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.channel import Channel
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import Marker, unique_names
from dcmstream._io.lazy import lazy_raw
from dcmstream._io.recording import Recording, as_utc
from dcmstream._io.stamped import Laid, lay_out

logger = logging.getLogger(__name__)

_NAME_COLUMNS = ("label", "channel_name", "name", "id")
_LABEL_COLUMNS = ("label", "labels", "trial_type", "condition")
_YES = ("true", "1", "1.0", "yes", "bad")
_NO = ("false", "0", "0.0", "no", "bad")
# The columns of the electrodes that tell a bad one, and the values by which they do.
_BAD = dict.fromkeys(("bad", "is_bad", "bad_channel"), _YES) | {"status": ("bad",)}
_BAD |= dict.fromkeys(("good", "is_good", "good_channel"), _NO)
_STAMPS_A_CHUNK = 512


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _series(file: Any, path: Path, wanted: str | None) -> Any:
    found = {}

    def visit(name: str, item: Any) -> None:
        if _text(item.attrs.get("neurodata_type", "")) == "ElectricalSeries":
            short = name.rpartition("/")[2]  # raw and processed series often share it
            found[name if short in found else short] = item

    file.visititems(visit)
    if not found:
        raise InputError(f"{path} holds no ElectricalSeries. Give a recording of EEG or iEEG.")
    if wanted is not None and wanted not in found:
        raise InputError(
            f"{path} has no series {wanted!r} (recording.stream). {suggest(wanted, found)}"
        )
    name = wanted or max(found, key=lambda name: found[name]["data"].size)
    if len(found) > 1:
        logger.info(
            "%s: reading %r. Set recording.stream to choose among %s.", path, name, [*found]
        )
    return found[name]


def _intervals(file: Any) -> Iterator[tuple[float, float, str]]:
    for name, table in file.get("intervals", {}).items():
        starts = table["start_time"][:]
        stops = table["stop_time"][:]
        labels = len(starts) * ["BAD_invalid_times" if name == "invalid_times" else name]
        columns = [c for c in _LABEL_COLUMNS if c in table and f"{c}_index" not in table]
        if columns and name != "invalid_times":
            labels = [_text(value) or name for value in table[columns[0]][:]]
        for start, stop, label in zip(starts, stops, labels, strict=True):
            yield float(start), float(np.nan_to_num(stop - start)), label


def open_nwb(path: Path, wanted: str | None) -> Recording:
    try:
        import h5py
    except ImportError as error:
        raise InputError(f"Reading {path} needs h5py. Install 'dcmstream[formats]'.") from error
    file = h5py.File(path, "r")  # closed when the recording is let go
    series = _series(file, path, wanted)
    data = series["data"]
    rows = series["electrodes"]
    table = file[rows.attrs["table"]]
    labels = next(table[column] for column in _NAME_COLUMNS if column in table)[:]
    names = unique_names([_text(labels[row]) for row in rows[:]])
    if (*data.shape, 1)[1] != len(names):
        raise InputError(
            f"{path}: {series.name} has {len(names)} electrodes, but its data have the shape "
            f"{data.shape}. Write them with time first, and a column for each electrode."
        )
    gains = np.asarray(series.get("channel_conversion", 1.0)) * data.attrs.get("conversion", 1.0)

    def read(start: int, stop: int) -> Floats:
        samples = data[start:stop].reshape(stop - start, -1)
        return np.asarray((samples * gains + data.attrs.get("offset", 0.0)).T, float)

    if "timestamps" in series:
        stamps = series["timestamps"]
        starts = range(0, len(data), _STAMPS_A_CHUNK)
        laid = lay_out(path.stem, lambda: (stamps[k : k + _STAMPS_A_CHUNK] for k in starts), None)
        origin = float(stamps[0])
    else:
        start = series["starting_time"]
        origin = float(start[()])
        laid = Laid(float(start.attrs["rate"]), [(0, 0.0)], np.array([origin]), np.zeros(1))
    zero = file.get("timestamps_reference_time", file["session_start_time"])
    began = as_utc(datetime.fromisoformat(_text(zero[()]))) + timedelta(seconds=origin)
    markers = [Marker(laid.time_of(t), label, length) for t, length, label in _intervals(file)]
    raw = lazy_raw(names, len(names) * ["eeg"], laid.sfreq, len(data), read, began)
    electrodes = {
        column: dict(zip(names, map(_text, table[column][:][rows[:]]), strict=True))
        for column in (*_BAD, "group_name")
        if column in table
    }
    raw.info["bads"] = [
        name
        for name in names
        if any(cells[name].lower() in _BAD.get(column, ()) for column, cells in electrodes.items())
    ]
    groups = electrodes.get("group_name", {})
    declared = {name: Channel(electrode=group) for name, group in groups.items()}
    return Recording(raw, path.stem, laid.segments, markers, declared=declared)
