"""Recordings, LSL, and the events that they give."""

from dcmstream._core.events import Block, Event, Gap, Marker, StreamInfo
from dcmstream._core.names import why_not_brain
from dcmstream._io.files import find_recordings, open_as_configured, open_recording
from dcmstream._io.lsl import LslSource, list_streams, load_pylsl
from dcmstream._io.recording import Recording, paced, read_events
from dcmstream._io.store.identity import fingerprint, is_complete

__all__ = [
    "Block",
    "Event",
    "Gap",
    "LslSource",
    "Marker",
    "Recording",
    "StreamInfo",
    "find_recordings",
    "fingerprint",
    "is_complete",
    "list_streams",
    "load_pylsl",
    "open_as_configured",
    "open_recording",
    "paced",
    "read_events",
    "why_not_brain",
]
