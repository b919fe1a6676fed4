"""`play`, `streams` and `simulate`: make and find signals."""

import logging
import threading
from argparse import Namespace
from typing import Any

import numpy as np

from dcmstream import InputError
from dcmstream._interface import (
    Block,
    Gap,
    Marker,
    Recording,
    list_streams,
    load_pylsl,
    open_recording,
    printable,
    read_events,
    why_not_brain,
)
from dcmstream_services.commands import stop_on_signal

logger = logging.getLogger(__name__)

_CHUNK = 1 / 16  # s
_SEAM = 0.5  # s left empty at least, at a splice or the end of a loop, so that a reader sees it
_FLUSH = 0.5  # s for the last samples to reach the inlets


def _outlets(recording: Recording, name: str) -> tuple[Any, Any]:
    pylsl = load_pylsl()
    raw = recording.raw
    info = pylsl.StreamInfo(
        name, "EEG", len(raw.ch_names), recording.sfreq, "double64", f"dcmstream-{name}"
    )
    channels = info.desc().append_child("channels")
    for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        channel = channels.append_child("channel")
        channel.append_child_value("label", label)
        channel.append_child_value(
            "type",
            "bad" if label in raw.info["bads"] else "misc" if why_not_brain("", kind) else kind,
        )
        channel.append_child_value("unit", "volts")
    notes = pylsl.StreamInfo(
        f"{name}-markers", "Markers", 1, 0, "string", f"dcmstream-{name}-markers"
    )
    return pylsl.StreamOutlet(info), pylsl.StreamOutlet(notes)


def _play_once(
    recording: Recording, outlets: tuple[Any, Any], began: float, stop: threading.Event
) -> float:
    """Return the time on the LSL clock at which the recording ends."""
    clock = load_pylsl().local_clock
    for event in read_events(recording, block_seconds=_CHUNK):
        if isinstance(event, Marker):
            outlets[1].push_sample([event.label], began + event.time)
        elif isinstance(event, Gap):
            began += max(_SEAM - (event.t_end - event.t_start), 0.0)
        elif isinstance(event, Block):
            last = began + event.t_start + (event.data.shape[1] - 1) / recording.sfreq
            if stop.wait(max(0.0, last - clock())):
                break
            outlets[0].push_chunk(np.ascontiguousarray(event.data.T), last)
    return began + recording.duration


def play(options: Namespace) -> None:
    if not options.name:
        raise InputError("A stream needs a name. Give one with --name.")
    recording = open_recording(options.file)
    stop = stop_on_signal()
    outlets = _outlets(recording, options.name)
    count = len(recording.raw.ch_names)
    logger.info("Playing %d channels at %g Hz as %r.", count, recording.sfreq, options.name)
    began = load_pylsl().local_clock()
    while True:
        began = _play_once(recording, outlets, began, stop) + _SEAM
        if stop.is_set() or not options.loop:
            break
    stop.wait(_FLUSH)


def streams(options: Namespace) -> None:
    found = list_streams(options.wait)
    if not found:
        logger.info("No LSL stream was found. Check that it has started, and the firewall.")
    for stream in sorted(found, key=lambda stream: stream.name()):
        rate = f"{stream.nominal_srate():g} Hz" if stream.nominal_srate() else "irregular"
        kind = stream.type()
        count = stream.channel_count()
        source = stream.source_id()
        print(printable(f"{stream.name()}: {kind}, {count} channels, {rate}, source id {source!r}"))


def simulate(options: Namespace) -> None:
    from dcmstream import Seizure

    path = options.file
    seizure = Seizure(options.channels, options.duration, options.onset, options.seed)
    if path.suffix not in (".fif", ".edf"):
        raise InputError(f"Cannot write {path}. Give a name that ends in .fif or .edf.")
    if path.exists():
        raise InputError(f"{path} exists already. Remove it, or choose another name.")
    raw = seizure.to_raw()
    try:
        if path.suffix == ".fif":
            raw.save(path, verbose="error")
        else:
            raw.export(path, physical_range="channelwise", verbose="error")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error}. Choose another place.") from error
    print(seizure)
