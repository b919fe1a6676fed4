"""Read a BIDS `events.tsv`, and label its events as mne-bids does."""

import collections
import dataclasses
import logging
import re
import unicodedata
from pathlib import Path

from dcmstream._core.events import SPLICE, Marker
from dcmstream._io.recording import Recording
from dcmstream._io.sidecars import Row, read_rows

logger = logging.getLogger(__name__)

_TYPES = ("trial_type", "stim_type", "eventtype", "event_type")
_CHANNELS = ("channel", "channels", "ch_names")


def _first(row: Row, columns: tuple[str, ...]) -> str:
    text = next((row.cells[column] for column in columns if column in row.cells), "")
    return unicodedata.normalize("NFC", text)


def _labels(rows: list[Row]) -> list[str]:
    """A type that has several values is several conditions, such as `tone/1` and `tone/2`."""
    pairs = [(_first(row, _TYPES), _first(row, ("value",))) for row in rows]
    n_values = collections.Counter(kind for kind, _ in set(pairs))
    labels = []
    for kind, value in pairs:
        whole = f"{kind}/{value or 'na'}" if kind and n_values[kind] > 1 else kind or value
        # EEGLAB puts `boundary` in the column of values.
        labels.append(next(filter(SPLICE.match, (kind, value)), whole or "event"))
    return labels


def _channels(row: Row, recording: Recording) -> tuple[str, ...]:
    if not (text := _first(row, _CHANNELS)):
        return ()
    splits = ([text], re.findall(r"[^,;|\[\]\"]+", text), text.split())
    found = (recording.find_channels(name.strip() for name in names) for names in splits)
    return next(filter(None, found), ())


def _timed(table: Path) -> list[Row]:
    rows = []
    for row in read_rows(table, "onset"):
        if row.cells.get("onset", "nan").lower() == "nan":
            logger.warning("%s, line %d has no onset, and is left out.", table, row.line)
        elif row.number("onset") is None:
            raise row.refuse("onset", "Write a plain number, or n/a.")
        else:
            rows.append(row)
    return rows


def with_events(table: Path, recording: Recording) -> Recording:
    """The table replaces the file's markers, except those that tell where samples were lost."""
    rows = _timed(table)
    markers = [
        Marker(
            row.number("onset") or 0.0,
            label,
            max(row.number("duration") or 0.0, 0.0),
            _channels(row, recording),
        )
        for row, label in zip(rows, _labels(rows), strict=True)
    ]
    stored = (recording.raw.n_times + 1) / recording.sfreq
    if any(stored < marker.time <= recording.duration for marker in markers):
        logger.warning("%s has onsets beyond the stored samples, so it counts the pauses.", table)
    elif not recording.filled:
        markers = list(map(recording.placed, markers))
    own = recording.all_markers()
    kept = [each for each in own if SPLICE.match(each.label) or each.label == "BAD_ACQ_SKIP"]
    if len(kept) < len(own):
        logger.info("%s replaces %d markers of the file.", table, len(own) - len(kept))
    listed = {(marker.label, round(marker.time * recording.sfreq)) for marker in markers}
    markers += [m for m in kept if (m.label, round(m.time * recording.sfreq)) not in listed]
    return dataclasses.replace(recording, markers=markers)
