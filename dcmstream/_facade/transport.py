"""The subscriber, its keys, and the run store."""

from dcmstream._io.client import DEFAULT_ADDRESS, Listener, is_new, listening, subscribe
from dcmstream._io.keys import connect_subscriber, load_keys
from dcmstream._io.store.reader import Run, open_run
from dcmstream._io.store.writer import RunWriter

__all__ = [
    "DEFAULT_ADDRESS",
    "Listener",
    "Run",
    "RunWriter",
    "connect_subscriber",
    "is_new",
    "listening",
    "load_keys",
    "open_run",
    "subscribe",
]
