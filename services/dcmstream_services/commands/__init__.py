"""One function for each command, named after it, and what they share."""

import os
import signal
import threading
import time
from argparse import Namespace
from typing import Any

from dcmstream import Config, load_config

_ECHO = 2.0  # s in which a second signal is the first again, passed on by a shell or by make
_SETTINGS = (
    "engine",
    "model",
    "channels",
    "exclude",
    "pairs",
    "montage",
    "forward",
    "hop",
    "fmin",
    "fmax",
    "workers",
    "publish",
    "cluster",
    "track",
    "metrics",
)
_EPISODE_SETTINGS = {
    "onset": "onsets",
    "onset_marker": "markers",
    "threshold": "threshold",
    "episode_outlet": "lsl_outlet",
}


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
    episodes = {key: flags[flag] for flag, key in _EPISODE_SETTINGS.items() if flag in flags}
    tables = {"evidence": evidence, "access": access, "episodes": episodes}
    settings |= {name: table for name, table in tables.items() if table}
    if "model" in flags and (flags.get("engine") or load_config(options.config).engine) == "csd":
        settings["csd"] = {"model": settings.pop("model")}
    return with_sources(load_config(options.config, **settings), flags.get("sources"))


def with_sources(config: Config, sources: Any) -> Config:
    """Replace any sources, where loading a table of them would add to them."""
    return load_config(load_config(config, sources=[]), sources=sources) if sources else config


class Stop(threading.Event):
    status = 0  # that a shell gives a command which the signal has ended


def stop_on_signal() -> Stop:
    """Turn SIGINT, SIGTERM and SIGHUP into a request to finish. A later one ends us at once."""
    stop = Stop()
    times = []

    def handle(number: int, _: object) -> None:
        times.append(time.monotonic())
        stop.status = 128 + number
        if times[-1] - times[0] > _ECHO:
            os._exit(stop.status)  # the workers follow, and a stored run is whole at any moment
        # From a thread, since the interrupted code may hold the event's own lock.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # by nohup
        signal.signal(signal.SIGHUP, handle)
    return stop
