"""One function for each command, named after it, and what they share."""

import signal
import threading
from argparse import Namespace
from typing import Any

from dcmstream._config import Config, load_config

_SETTINGS = (
    "engine",
    "model",
    "channels",
    "exclude",
    "pairs",
    "montage",
    "hop",
    "workers",
    "publish",
    "cluster",
    "track",
    "metrics",
)


def configure(options: Namespace) -> Config:
    """Read the configuration file, and let the flags that were given override it."""
    flags = {name: value for name, value in vars(options).items() if value is not None}
    settings: dict[str, Any] = {name: flags[name] for name in _SETTINGS if name in flags}
    if ("channels" in flags) != ("pairs" in flags):  # either replaces the file's whole choice
        settings = {"channels": [], "pairs": [], **settings}
    evidence: dict[str, Any] = {name: flags[name] for name in ("span", "baseline") if name in flags}
    evidence |= {f"{name}s": dict(flags[name]) for name in ("epoch", "group") if name in flags}
    access = {
        name: flags[name] for name in ("key", "allow", "server_key", "insecure") if name in flags
    }
    settings |= {
        name: table for name, table in (("evidence", evidence), ("access", access)) if table
    }
    return load_config(options.config, **settings)


def stop_on_signal() -> threading.Event:
    """Turn SIGINT and SIGTERM into a request to finish cleanly."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread, since the interrupted code may hold the event's own lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
