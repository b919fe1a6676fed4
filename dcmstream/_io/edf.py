"""Open EDF and BDF files.

MNE's reader closes gaps, resamples mixed rates, takes odd units for volts and refuses many headers
that rigs write, so the records are read here.
"""

import collections
import contextlib
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcmstream._core.arrays import Floats, Ints
from dcmstream._core.errors import InputError
from dcmstream._core.events import Marker, unique_names
from dcmstream._core.names import find_channel, why_not_brain
from dcmstream._core.text import decode_leniently
from dcmstream._io.edf_header import Header, Signal, read_header
from dcmstream._io.lazy import lazy_raw
from dcmstream._io.metadata import volts_in
from dcmstream._io.recording import Recording, paused
from dcmstream._io.triggers import with_triggers

logger = logging.getLogger(__name__)

_ANNOTATIONS = ("edf annotations", "bdf annotations")
_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")
# Nihon Kohden leaves out the NUL before a list, so that its onset would read as a note.
_UNSEPARATED = re.compile(rb"(?<=\x14)(?=[+-]\d+\.?\d*(\x15[\d.]+)?\x14[^\x00\x14])")
_TRIGGER = re.compile(r"status|.*trig(gers?)?( event)?|trg|sti ?(014|101)", re.IGNORECASE)
_OTHER_UNITS = re.compile(
    r"%|bpm|1?/min|(deg|°) ?[cf]?|mmhg|cmh2o|mbar|l/(s|min)|k?ohms?|m?g|[uµ]s"
)


def _integers(octets: NDArray[np.uint8]) -> Ints:
    """The last axis holds each one's bytes, lowest first."""
    values = octets[..., -1].view(np.int8).astype(np.int64)
    for k in range(octets.shape[-1] - 2, -1, -1):
        values = 256 * values + octets[..., k]
    return np.asarray(values)


class _Records(NamedTuple):
    path: Path
    first: int  # byte
    offsets: Ints  # of each signal within a record, in bytes, and then the record's size
    n_records: int
    sample_bytes: int

    def of_signals(self, signals: list[int]) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            for record in range(self.n_records if signals else 0):
                parts = []
                for k in signals:
                    file.seek(self.first + record * self.offsets[-1] + self.offsets[k])
                    parts.append(file.read(self.offsets[k + 1] - self.offsets[k]))
                yield b"\0".join(parts)

    def counts(self, signals: list[int], per_record: int, start: int, stop: int) -> Ints:
        """Return the stored integers (n_signals, stop - start) of signals that share a rate."""
        first = start // per_record
        size = int(self.offsets[-1])
        width = self.sample_bytes
        n = -(-stop // per_record) - first
        held = np.fromfile(self.path, np.uint8, n * size, offset=self.first + first * size)
        parts = [held.reshape(n, size)[:, self.offsets[k] : self.offsets[k + 1]] for k in signals]
        octets = np.stack(parts).reshape(len(signals), -1, width)
        return _integers(octets[:, start - first * per_record :][:, : stop - start])


def _records(path: Path, header: Header) -> _Records:
    """Go by the file's size, since a recorder that crashed leaves a wrong count."""
    offsets = np.cumsum([0, *(s.n_samples for s in header.signals)]) * header.sample_bytes
    first = 256 * (len(header.signals) + 1)
    size = path.stat().st_size
    if first < header.n_bytes < size:
        if (size - header.n_bytes) % offsets[-1] == 0 and (size - first) % offsets[-1]:
            first = header.n_bytes  # the header is padded
        else:
            logger.warning("%s claims a header of %d bytes, not %d.", path, header.n_bytes, first)
    count = int((size - first) // offsets[-1])
    if not count:
        raise InputError(f"{path} is not a recording: it holds no whole record. Export it again.")
    if header.n_records not in (-1, count):
        logger.warning("%s claims %d records and holds %d.", path, header.n_records, count)
    return _Records(path, first, offsets, count, header.sample_bytes)


def _timeline(contents: Iterator[bytes], notes: list[Marker]) -> Iterator[tuple[int, float]]:
    """Yield each record's number and start, which its first entry gives, and collect the notes."""
    for record, content in enumerate(contents):
        lists = _ANNOTATION_LIST.findall(_UNSEPARATED.sub(b"\0", content))
        for k, (onset, duration, texts) in enumerate(lists):
            if k == 0 and texts.startswith(b"\x14"):
                yield record, float(onset)
            for text in filter(None, texts.split(b"\x14")):
                notes.append(Marker(float(onset), decode_leniently(text), float(duration or 0)))


def _by_channel(notes: list[Marker], recording: Recording) -> list[Marker]:
    """Join the notes `spike@@C3` and `spike@@C4` of one time into one marker with its channels."""
    markers = []
    joined = collections.defaultdict(list)
    for note in notes:
        label, mark, channel = note.label.partition("@@")
        if mark and (names := recording.find_channels([channel])):
            joined[replace(note, label=label)].append(names[0])
        else:
            markers.append(note)
    return markers + [replace(note, ch_names=tuple(names)) for note, names in joined.items()]


def _with_triggers(recording: Recording, records: _Records, header: Header) -> Recording:
    """A trigger channel may have its own rate. BioSemi's has the amplifier's state above bit 15."""
    found = [k for k, signal in enumerate(header.signals) if _TRIGGER.fullmatch(signal.label)]
    if not found or not (signal := header.signals[found[0]]).n_samples:
        return recording
    gain = 1.0
    offset = 0.0
    if header.sample_bytes == 2:
        with contextlib.suppress(ValueError):
            gain, offset = signal.calibration()

    def blocks() -> Iterator[Floats]:
        for content in records.of_signals(found[:1]):
            counts = _integers(np.frombuffer(content, np.uint8).reshape(-1, header.sample_bytes))
            yield (counts & 0xFFFF if header.sample_bytes == 3 else counts) * gain + offset

    return with_triggers(
        recording, signal.label, blocks(), signal.n_samples / header.record_seconds
    )


def _epochs(records: _Records, header: Header) -> Iterator[Marker]:
    """BioSemi raises bit 16 of `Status` as a file starts, and again after each pause."""
    status = [k for k, signal in enumerate(header.signals) if signal.label == "Status"]
    before = 0
    for record, content in enumerate(records.of_signals(status[:1] * (header.sample_bytes == 3))):
        raised = content[2:3] and content[2] & 1
        if not record and not raised:  # another maker's
            return
        if record and raised and not before:
            yield Marker(record * header.record_seconds, "Recording resumed")
        before = content[-1] & 1


def _filters(path: Path, signals: dict[str, Signal]) -> dict[str, tuple[float, float]]:
    bands = {name: s.band for name, s in signals.items() if s.band[0] < s.band[1]}
    if odd := [name for name in signals if name not in bands and not why_not_brain(name)]:
        logger.warning("%s: the prefiltering of %r passes nothing, and is ignored.", path, odd[0])
    return bands


def _kind(signal: Signal) -> str:
    return "misc" if _OTHER_UNITS.fullmatch(signal.unit.lower()) else "eeg"


def _readable(header: Header, wanted: Sequence[str]) -> tuple[dict[str, int], dict[str, str]]:
    """Choose the rate that most wanted channels, or brain ones, have. Say why others are left."""
    indices = [k for k, s in enumerate(header.signals) if s.label.lower() not in _ANNOTATIONS]
    index = dict(
        zip(unique_names([header.signals[k].label for k in indices]), indices, strict=True)
    )
    signals = {name: header.signals[k] for name, k in index.items()}
    named = {find_channel(name, list(signals)) for name in wanted}
    voters = [s for name, s in signals.items() if name in named]
    voters = voters or [s for name, s in signals.items() if not why_not_brain(name, _kind(s))]
    votes = collections.Counter(s.n_samples for s in voters or signals.values())
    per_record = max(votes, key=lambda n: (votes[n], n))
    seconds = header.record_seconds
    unavailable = {}
    for name, signal in signals.items():
        try:
            signal.calibration()
        except ValueError as error:
            unavailable[name] = f"not calibrated: {error}"
        if signal.n_samples != per_record:
            unavailable[name] = (
                f"sampled at {signal.n_samples / seconds:g} Hz, "
                f"unlike the channels at {per_record / seconds:g} Hz"
            )
    return {name: k for name, k in index.items() if name not in unavailable}, unavailable


def open_edf(path: Path, wanted: Sequence[str]) -> Recording:
    header = read_header(path)
    records = _records(path, header)
    (index, unavailable) = _readable(header, wanted)
    if not index:
        name, why = next(iter(unavailable.items()))
        raise InputError(f"{path} has no channel to read: {name!r} is {why}. Export it again.")
    signals = [header.signals[k] for k in index.values()]
    per_record = signals[0].n_samples
    sfreq = per_record / header.record_seconds

    # A unit that is blank or unknown is like most of the others.
    stated = [volts_in(signal.unit) for signal in signals]
    usual = collections.Counter(filter(None, stated)).most_common(1) or [(1e-6, 0)]
    volts = np.array([each or usual[0][0] for each in stated])[:, None]
    gain, offset = np.array([signal.calibration() for signal in signals]).T[:, :, None]

    def read(start: int, stop: int) -> Floats:
        counts = records.counts(list(index.values()), per_record, start, stop)
        return np.asarray((counts * gain + offset) * volts)

    # Some tools write gaps into a file that says it is continuous, so every file's times are read.
    slots = [k for k, s in enumerate(header.signals) if s.label.lower() in _ANNOTATIONS]
    notes: list[Marker] = []
    starts = [(k * per_record, t) for k, t in _timeline(records.of_signals(slots), notes)]
    if len({onset for _, onset in starts}) == 1:  # and some date every record alike
        starts = starts[:1]
    origin = starts[0][1] - starts[0][0] / sfreq if starts else 0.0
    began = header.began and header.began + timedelta(seconds=origin)
    types = [_kind(signal) for signal in signals]
    recording = Recording(
        lazy_raw(list(index), types, sfreq, records.n_records * per_record, read, began),
        path.stem,
        paused(starts, sfreq, max(0.5 / sfreq, 0.0011)),  # times may be rounded to a millisecond
        unavailable=unavailable,
        filters=_filters(path, dict(zip(index, signals, strict=True))),
    )
    markers = _by_channel([replace(note, time=note.time - origin) for note in notes], recording)
    markers += [] if slots else _epochs(records, header)
    return _with_triggers(replace(recording, markers=markers), records, header)
