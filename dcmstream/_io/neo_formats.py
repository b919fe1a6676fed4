"""Open Blackrock, Micromed and Neuralynx recordings with neo.

MNE has no reader for Micromed. Its others fill pauses with zeros, and fail on a clock that
restarts, on timestamps in nanoseconds, or on a folder of mixed rates.
"""

import collections
import dataclasses
import itertools
import logging
import math
import re
import weakref
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._core.events import Marker, unique_names
from dcmstream._core.names import find_channel, why_not_brain
from dcmstream._core.text import decode_leniently
from dcmstream._io.lazy import lazy_raw
from dcmstream._io.metadata import volts_in
from dcmstream._io.recording import Recording, as_utc, paused

logger = logging.getLogger(__name__)

_SLACK = 1.5  # samples by which a timestamp may be off
_BLACKROCK_SLACK = 2.0  # ms, which is longer than a sample at any of its usual rates
_PACKET_HEADER = 13  # bytes at most, before a block of Blackrock's samples
_SESSION = re.compile(r"_\d{4}$")  # that Neuralynx adds to the files of each later recording


def _opened(reader: Any, name: str, began: datetime | None) -> Recording:
    """Join the streams of a reader, which must share a rate, and its segments."""
    streams = range(reader.signal_streams_count())
    every = reader.header["signal_channels"]
    channels = np.concatenate(
        [every[every["stream_id"] == stream] for stream in reader.header["signal_streams"]["id"]]
    )
    sfreq = float(channels["sampling_rate"][0])
    sizes = [
        min(reader.get_signal_size(0, segment, stream) for stream in streams)
        for segment in range(reader.segment_count(0))
    ]
    firsts = [0, *itertools.accumulate(map(int, sizes))]
    units = [volts_in(unit.partition("\0")[0]) for unit in channels["units"].tolist()]
    volts = np.array([unit or 1.0 for unit in units])

    def read(start: int, stop: int) -> Floats:
        parts = []
        for segment, (first, end) in enumerate(itertools.pairwise(firsts)):
            span = max(start, first) - first, min(stop, end) - first
            if span[0] < span[1]:
                counts = (reader.get_analogsignal_chunk(0, segment, *span, k) for k in streams)
                parts.append(np.hstack(list(counts)))
        return np.asarray(((np.vstack(parts) * channels["gain"] + channels["offset"]) * volts).T)

    names = unique_names([label.partition("\0")[0].strip() for label in channels["name"].tolist()])
    types = ["eeg" if unit else "misc" for unit in units]
    raw = lazy_raw(names, types, sfreq, firsts[-1], read, began and as_utc(began))
    if close := getattr(reader, "__del__", None):  # the collector might take the files first
        weakref.finalize(raw, close)
    starts = ((firsts[k], reader.get_signal_t_start(0, k, 0)) for k in range(len(sizes)))
    return Recording(raw, name, paused(starts, sfreq, _SLACK / sfreq))


def _events(reader: Any) -> Iterator[tuple[int, Marker]]:
    """Yield each event with its segment, at its time on the reader's clock."""
    for segment in range(reader.segment_count(0)):
        for k, kind in enumerate(reader.header["event_channels"]["name"].tolist()):
            stamps, lengths, labels = reader.get_event_timestamps(0, segment, k)
            times = reader.rescale_event_timestamp(stamps, "float64", k)
            if lengths is None:
                lengths = np.zeros(len(times))
            else:
                lengths = reader.rescale_epoch_duration(lengths, "float64", k)
            for time, length, label in zip(times, lengths, labels, strict=True):
                text = str(label).partition("\0")[0].strip()
                yield segment, Marker(float(time), text or kind, float(length))


def _with_events(recording: Recording, reader: Any) -> Recording:
    """Date each event from the start of its own segment, since the clock may have restarted."""
    sizes = (reader.get_signal_size(0, k, 0) for k in range(reader.segment_count(0)))
    firsts = [0, *itertools.accumulate(map(int, sizes))]
    markers = []
    for segment, event in _events(reader):
        began = recording.placed(Marker(firsts[segment] / recording.sfreq, "")).time
        since = event.time - float(reader.get_signal_t_start(0, segment, 0))
        markers.append(dataclasses.replace(event, time=began + since))
    return dataclasses.replace(recording, markers=markers, filled=True)


def open_micromed(path: Path) -> Recording:
    """Notes are dated by counting stored samples, to which neo adds the first segment's start."""
    from neo.rawio import MicromedRawIO

    reader = MicromedRawIO(str(path))
    reader.parse_header()
    recording = _opened(reader, path.stem, reader.raw_annotations["blocks"][0]["rec_datetime"])
    shift = sum(reader.info_segments[0]) / recording.sfreq
    markers = [
        recording.placed(dataclasses.replace(event, time=event.time - shift))
        for _, event in _events(reader)
    ]
    return dataclasses.replace(recording, markers=markers)


def _blackrock(path: Path, with_events: bool) -> Any:
    from neo.rawio import BlackrockRawIO

    class Reader(BlackrockRawIO):  # type: ignore[misc]
        def __del__(self) -> None:
            for file in getattr(self, "_nsx_fids", {}).values():
                file.close()

        def _parse_nsx_data_v22_v30(self, spec: str, number: int) -> list[dict[str, Any]]:
            """A recorder that crashed leaves a count of 0, or of more samples than it wrote."""
            header = self._nsx_basic_header[number]
            width = 2 * int(header["channel_count"])
            offset = int(header["bytes_in_headers"])
            size = path.stat().st_size
            blocks: list[dict[str, Any]] = []
            while size - offset >= width + _PACKET_HEADER:
                packet = self._read_nsx_dataheader(spec, number, offset)
                start = offset + packet.dtype.itemsize
                count = int(packet["nb_data_points"])
                held = (size - start) // width
                last = blocks[-1]["memmap_kwargs"] if blocks else {}
                if last.get("num_samples") == 0 and (packet["header_flag"] != 1 or count > held):
                    last["num_samples"] = (size - offset) // width
                    break
                if packet["header_flag"] != 1:
                    raise ValueError(f"it is damaged at byte {offset}")
                place = {"filename": str(path), "dtype": "int16", "offset": start}
                place["num_samples"] = min(count, held)
                blocks.append({"timestamp": packet["timestamp"], "memmap_kwargs": place})
                offset = start + count * width
            return blocks

        def _read_nsx_header(self, *arguments: Any) -> tuple[Any, Any]:
            """A NUL ends a text, whatever the recorder's memory held after it."""
            basic, channels = super()._read_nsx_header(*arguments)
            channels = np.array(channels)
            for field in {"electrode_label", "units"} & set(channels.dtype.names or ()):
                texts = (decode_leniently(text.partition(b"\0")[0]) for text in channels[field])
                channels[field] = [
                    text.replace("µ", "u").encode("ascii", "replace") for text in texts
                ]
            return basic, channels

    number = int(path.suffix[-1])
    reader = Reader(
        str(path), nsx_to_load=number, load_nev=with_events, gap_tolerance_ms=_BLACKROCK_SLACK
    )
    reader.parse_header()
    return reader


def open_blackrock(path: Path) -> Recording:
    """Events come from the `.nev` file beside it. Analogue inputs are the channels in mV."""
    try:
        reader = _blackrock(path, with_events=True)
    except Exception as error:  # neo raises many kinds
        reader = _blackrock(path, with_events=False)
        logger.warning("%s gives no markers: %s", path.with_suffix(".nev"), error)
    header = reader._nsx_basic_header[int(path.suffix[-1])]
    channels = reader._nsx_ext_header[int(path.suffix[-1])]
    if "year" not in header.dtype.names:  # the oldest files have no date and no filters
        return _with_events(_opened(reader, path.stem, None), reader)
    year, month, day, hour, minute, second, milliseconds = (
        int(header[field])
        for field in ("year", "month", "day", "hour", "minute", "second", "millisecond")
    )
    began = datetime(year, month, day, hour, minute, second, 1000 * milliseconds) if year else None
    recording = _with_events(_opened(reader, path.stem, began), reader)
    named = dict(zip(recording.raw.ch_names, channels, strict=True))
    if b"uV" in channels["units"]:
        inputs = {name: "misc" for name, channel in named.items() if channel["units"] != b"uV"}
        recording.raw.set_channel_types(inputs, on_unit_change="ignore", verbose="error")
    filters = {
        name: (
            int(channel["hi_freq_corner"]) / 1e3,
            int(channel["lo_freq_corner"]) / 1e3 or math.inf,
        )
        for name, channel in named.items()
    }
    return dataclasses.replace(recording, filters=filters)


def _session_files(path: Path) -> list[Path]:
    """Return the files of a folder's one recording, or of the one that a file belongs to."""
    sessions = collections.defaultdict(list)
    for file in (path if path.is_dir() else path.parent).iterdir():
        if file.suffix.lower() in (".ncs", ".nev"):
            sessions["".join(_SESSION.findall(file.stem))].append(file)
    if path.is_dir() and len(sessions) > 1:
        raise InputError(f"{path} holds several recordings. Name one .ncs file of the one to read.")
    files = (
        sessions["".join(_SESSION.findall(path.stem))] if path.is_file() else sessions.popitem()[1]
    )
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(9), file.name))


def _neuralynx_band(header: Any) -> tuple[float, float]:
    low = header.get("DSPLowCutFilterEnabled") and header.get("DspLowCutFrequency")
    high = header.get("DSPHighCutFilterEnabled") and header.get("DspHighCutFrequency")
    return float(low or 0.0), float(high or math.inf)


def open_neuralynx(path: Path, wanted: Sequence[str]) -> Recording:
    """Each channel is a file. Of mixed rates, that of most wanted or brain channels is read."""
    from neo.rawio import NeuralynxRawIO
    from neo.rawio.neuralynxrawio.nlxheader import NlxHeader

    files = _session_files(path)
    signals = [file for file in files if file.suffix.lower() == ".ncs"]
    headers = {f: NlxHeader(f) for f in signals if f.stat().st_size > NlxHeader.HEADER_SIZE}
    if not headers:
        raise InputError(f"{path} is not a recording: no .ncs file holds a sample. Give another.")
    rates = {header["channel_names"][0]: header["sampling_rate"] for header in headers.values()}
    named = {find_channel(name, list(rates)) for name in wanted} & rates.keys()
    voters = named or [name for name in rates if not why_not_brain(name)] or list(rates)
    votes = collections.Counter(rates[name] for name in voters)
    sfreq = max(votes, key=lambda rate: (votes[rate], -rate))
    unavailable = {file.stem: "an empty file" for file in signals if file not in headers}
    for name, rate in rates.items():
        if rate != sfreq:
            unavailable[name] = f"sampled at {rate:g} Hz, unlike the channels at {sfreq:g} Hz"
    headers = {file: each for file, each in headers.items() if each["sampling_rate"] == sfreq}
    chosen = [file.name for file in files if file in headers or file not in signals]
    reader = NeuralynxRawIO(str(files[0].parent), chosen, gap_tolerance_ms=1e3 * _SLACK / sfreq)
    reader.parse_header()
    began = headers[next(iter(headers))]["recording_opened"]
    recording = _opened(reader, files[0].absolute().parent.name, began)
    filters = {header["channel_names"][0]: _neuralynx_band(header) for header in headers.values()}
    recording = dataclasses.replace(recording, unavailable=unavailable, filters=filters)
    return _with_events(recording, reader)
