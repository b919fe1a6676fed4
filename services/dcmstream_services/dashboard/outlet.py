"""Each channel's drive as an LSL stream, for recorders and stimulus software."""

import math
import time
from typing import Any

from dcmstream import InputError
from dcmstream._interface import Fitted, Message, load_pylsl


class DriveOutlet:
    """One sample for each window, stamped with the time at which its last sample was acquired."""

    def __init__(self, name: str) -> None:
        if not name:
            raise InputError("A stream needs a name. Give one after --lsl-outlet.")
        self._name = name
        self._pylsl = load_pylsl()
        self._channels: list[str] = []
        self._outlet: Any = None

    def _open(self, channels: list[str]) -> None:
        self._outlet = None
        # No source id: an inlet would recover by itself, and keep the old labels on new channels.
        info = self._pylsl.StreamInfo(self._name, "Drive", len(channels), 0, "float32", "")
        info.set_channel_labels(channels)
        self._outlet = self._pylsl.StreamOutlet(info)
        self._channels = channels

    def add(self, message: Message) -> None:
        if not isinstance(message, Fitted) or not (drive := message.outflow()):
            return
        if message.channels != self._channels:
            self._open(message.channels)
        age = max(time.time() - message.wall_time, 0.0) + (message.latency or 0.0)
        sample = [math.nan if value is None else value for value in drive]
        self._outlet.push_sample(sample, self._pylsl.local_clock() - age)
