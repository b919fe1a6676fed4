"""Open EDF and BDF files, mending what MNE gets silently wrong: gaps, mixed rates and odd units."""

import collections
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from dcmstream._core.events import Marker
from dcmstream._core.names import find_channel, why_not_brain
from dcmstream._io.recording import Recording

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "microv": 1e-6, "nv": 1e-9}


class _Header(NamedTuple):
    discontinuous: bool
    record_seconds: float
    sample_bytes: int
    labels: list[str]
    units: list[str]
    samples: list[int]  # in each record


def _read_header(path: Path) -> _Header:
    """The fields that name the patient are skipped."""
    with path.open("rb") as file:
        fixed = file.read(256)
        n = int(fixed[252:256].strip(b"\0"))
        rest = file.read(256 * max(n, 0))

    def column(offset: int, width: int) -> list[str]:
        cells = (rest[n * offset + k * width :][:width] for k in range(n))
        return [cell.decode("latin-1").strip(" \0") for cell in cells]

    return _Header(
        discontinuous=fixed[195:197] == b"+D",
        record_seconds=float(fixed[244:252].strip(b"\0")),
        sample_bytes=3 if fixed[0] == 255 else 2,
        labels=column(0, 16),
        units=column(96, 8),
        samples=[int(count) for count in column(216, 8)],
    )


def _annotation_bytes(path: Path, header: _Header) -> Iterator[bytes]:
    """Yield the annotation channels of each whole record."""
    offsets = np.cumsum([0, *header.samples]) * header.sample_bytes
    slots = [k for k, label in enumerate(header.labels) if label in _ANNOTATIONS]
    first, size = 256 * (len(header.labels) + 1), int(offsets[-1])
    with path.open("rb") as file:
        for record in range(first, path.stat().st_size - size + 1, size):
            parts = []
            for k in slots:
                file.seek(record + offsets[k])
                parts.append(file.read(offsets[k + 1] - offsets[k]))
            yield b"\0".join(parts)


def _timeline(
    path: Path, header: _Header, per_record: int
) -> tuple[list[tuple[int, float]], list[Marker]]:
    """Return an EDF+D file's stretches and annotations at their true times."""
    segments: list[tuple[int, float]] = []
    markers, origin, sample_seconds = [], 0.0, header.record_seconds / per_record
    for record, content in enumerate(_annotation_bytes(path, header)):
        for k, (onset, duration, texts) in enumerate(_ANNOTATION_LIST.findall(content)):
            if k == 0:  # a record's first entry gives its own start
                origin = origin if segments else float(onset)
                first, began = segments[-1] if segments else (0, -np.inf)
                expected = began + (record * per_record - first) * sample_seconds
                if float(onset) - origin - expected > sample_seconds / 2:
                    segments.append((record * per_record, float(onset) - origin))
            for text in filter(None, texts.split(b"\x14")):
                markers.append(Marker(float(onset) - origin, _decode(text), float(duration or 0)))
    return segments or [(0, 0.0)], markers


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _scales(raw: Any, units: list[str]) -> Any:
    """Undo MNE's reading of `uv`, `nV` or a blank as volts. A blank is like most of the others."""
    stated = [_VOLTS.get(unit.lower()) for unit in units]
    usual = collections.Counter(filter(None, stated)).most_common(1) or [(1e-6, 0)]
    applied = [{"uV": 1e-6, "µV": 1e-6, "mV": 1e-3}.get(unit, 1.0) for unit in units]
    scales = np.array([volts or usual[0][0] for volts in stated]) / applied
    return scales if len(scales) == len(raw.ch_names) else None


def open_edf(path: Path, wanted: Sequence[str]) -> Recording:
    """Read the channels at the rate that most of the wanted ones, or of the brain ones, have."""
    header = _read_header(path)
    signals = [k for k, label in enumerate(header.labels) if label not in _ANNOTATIONS]
    named = {find_channel(name, header.labels) for name in wanted}
    voters = [k for k in signals if header.labels[k] in named]
    voters = voters or [k for k in signals if not why_not_brain(header.labels[k])] or signals
    votes = collections.Counter(header.samples[k] for k in voters)
    per_record = max(votes, key=lambda samples: (votes[samples], samples))
    unavailable = {
        header.labels[k]: f"sampled at {header.samples[k] / header.record_seconds:g} Hz, "
        f"unlike the channels at {per_record / header.record_seconds:g} Hz"
        for k in signals
        if header.samples[k] != per_record
    }
    read = mne.io.read_raw_bdf if header.sample_bytes == 3 else mne.io.read_raw_edf
    try:
        raw = read(path, exclude=list(unavailable), verbose="error")
    except Exception:  # what MNE raises for annotations that are not UTF-8
        raw = read(path, exclude=list(unavailable), encoding="latin1", verbose="error")
    units = [header.units[k] for k in signals if header.labels[k] not in unavailable]
    segments, markers = (
        _timeline(path, header, per_record) if header.discontinuous else ([(0, 0.0)], None)
    )
    return Recording(raw, path.stem, segments, markers, _scales(raw, units), unavailable)
