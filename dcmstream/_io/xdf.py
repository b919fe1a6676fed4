"""Open an XDF file, as LabRecorder writes, so that it behaves as its streams did live."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import Marker
from dcmstream._core.names import why_not_brain
from dcmstream._io.lazy import lazy_raw
from dcmstream._io.metadata import CHANNEL_FIELDS, MarkerReader, describe
from dcmstream._io.recording import Recording
from dcmstream._io.stamped import Laid, lay_out
from dcmstream._io.xdf_chunks import RESET, Stream, index_streams

logger = logging.getLogger(__name__)

_BRAIN = re.compile(r"eeg|ecog|exg|lfp|dbs", re.IGNORECASE)
_MARKERS = re.compile(r"marker|trigger|event|stim", re.IGNORECASE)
_OTHER = re.compile(r"quality|imped|audio|video|gaze|eye|mocap|motion|acc|nirs", re.IGNORECASE)


def _channels(stream: Stream) -> list[dict[str, str]]:
    return [
        {name: channel.findtext(name) or "" for name in CHANNEL_FIELDS}
        for channel in stream.header.iterfind("desc/channels/channel")
    ]


def _holds_markers(stream: Stream) -> bool:
    lone = stream.sfreq == 0 and stream.n_channels == 1
    return not stream.numeric or lone or bool(_MARKERS.search(stream.text("type")))


def _likeness(stream: Stream) -> tuple[bool, bool, int, int]:
    brain = sum(not why_not_brain(c["label"], c["type"].lower()) for c in _channels(stream))
    kind = stream.text("type")
    return (
        not _OTHER.search(kind),
        bool(_BRAIN.search(kind)),
        brain or stream.n_channels,
        stream.n_times,
    )


def _choose(path: Path, streams: list[Stream], wanted: str | None) -> Stream:
    signals = [s for s in streams if s.numeric and s.sfreq > 0 and s.n_times > 1]
    if not signals:
        raise InputError(f"{path} holds no regularly sampled stream. Give a recording of EEG.")
    names = [stream.text("name") for stream in signals]
    if wanted is not None and wanted not in names:
        raise InputError(
            f"{path} has no stream {wanted!r} (recording.stream). {suggest(wanted, names)}"
        )
    chosen = max((s for s in signals if wanted in (None, s.text("name"))), key=_likeness)
    if others := [s.text("name") for s in streams if s is not chosen and not _holds_markers(s)]:
        logger.info(
            "%s: reading the stream %r, and not %s. Set recording.stream to choose another.",
            path,
            chosen.text("name"),
            ", ".join(map(repr, others)),
        )
    return chosen


def _lay_out(stream: Stream) -> tuple[Laid, list[tuple[float, float]]]:
    """Also return how far the stream's stamps lag the recorder's clock, from time to time.

    That drift is kept out of the stamps, where its corrections would look like lost samples.
    """
    drifts: list[tuple[float, float]] = []

    def stamps() -> Iterator[Floats]:
        held = np.inf
        drifts.clear()
        for k, (_, chunk) in enumerate(stream.chunks()):
            offset = stream.offset(k, chunk[0])
            held = offset if abs(offset - held) > RESET else held
            if not drifts or drifts[-1][1] != offset - held:
                drifts.append((chunk[0] + offset, offset - held))
            yield chunk + held

    return lay_out(stream.text("name"), stamps, stream.sfreq), drifts


def _markers(stream: Stream, laid: Laid, drifts: Floats) -> Iterator[Marker]:
    reader = MarkerReader(stream.sfreq if stream.numeric else 0.0)
    for k, (samples, stamps) in enumerate(stream.chunks()):
        for stamp, label in reader.read(samples, stamps):
            ours = stamp + stream.offset(k, stamp)
            yield Marker(laid.time_of(ours - float(np.interp(ours, *drifts.T))), label)


def open_xdf(path: Path, name: str, wanted: str | None) -> Recording:
    """Take the `wanted` stream, or the one most like EEG, and every stream of markers."""
    streams = index_streams(path)
    stream = _choose(path, streams, wanted)
    (laid, drifts) = _lay_out(stream)
    ends = np.array(stream.index[2::3])
    info, scales = describe(stream.text("name"), laid.sfreq, stream.n_channels, _channels(stream))

    def read(start: int, stop: int) -> Floats:
        first, last = np.searchsorted(ends, [start, stop - 1], "right")
        with path.open("rb") as file:
            samples = np.concatenate([stream.read(file, k)[0] for k in range(first, last + 1)])
        skipped = start - (ends[first - 1] if first else 0)
        return np.asarray(samples[skipped : skipped + stop - start].T * scales[:, None])

    raw = lazy_raw(info.channels, info.types, laid.sfreq, stream.n_times, read)
    raw.info["bads"] = sorted(info.bads)
    notes = (s for s in streams if s is not stream and _holds_markers(s))
    markers = [marker for s in notes for marker in _markers(s, laid, np.array(sorted(drifts)))]
    return Recording(raw, name, laid.segments, markers)
