"""What all messages share, and those that belong to no method or stage."""

from typing import Any, Literal

from msgspec import Struct

from dcmstream._core.channel import Channel

SCHEMA = 1
Verdict = Literal["none", "a_to_b", "b_to_a", "both"]
HYPOTHESES: tuple[Verdict, ...] = ("none", "a_to_b", "b_to_a", "both")
ENDED = ("finished", "stopped", "failed")  # the states of a run that is over

Rows = list[list[float] | None]  # one row for each pair or channel; None where it was not fitted
Values = list[float | None]


class Message(Struct, kw_only=True, tag_field="type"):
    schema: int = SCHEMA
    run: str = ""
    stream: str = ""
    seq: int = 0
    wall_time: float = 0.0

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)

    def describe(self) -> str:
        """Put the message in one line."""
        raise NotImplementedError


class Result(Message, kw_only=True):
    """What became of one window. All kinds of result share one sequence of numbers."""

    engine: str
    t_start: float
    t_end: float
    clock: float | None = None
    latency: float | None = None
    bridged: int = 0  # samples of each channel that were lost, and are interpolated


class Dropped(Result, kw_only=True, tag="dropped"):
    reason: str

    def describe(self) -> str:
        return self.reason


class Restoration(Struct, kw_only=True):
    """What a reader of EEG needs besides the conditioned samples. Counts are as in `Signal`."""

    n_before: int  # samples of the window that resampling took from its start
    n_after: int
    mean: list[float]  # that was taken from each channel
    whole: list[int]  # the channels that were flagged, or that cleaning changed
    step: list[float]
    ends: bytes  # of every channel: the samples before, then those after
    middles: bytes  # of the `whole` channels, in place of their conditioned samples
    as_recorded: bool = False  # an earlier release took hum and lines from these samples too


class Signal(Message, kw_only=True, tag="signal"):
    """The conditioned samples of the window whose result follows."""

    t_start: float
    t_end: float
    sfreq: float
    band: tuple[float, float]
    channels: list[str]
    step: list[float]  # the size of one count on each channel, in the recording's unit
    samples: bytes  # little-endian int16, channel after channel; base64 in JSON
    restoration: Restoration | None = None

    def describe(self) -> str:
        return f"{len(self.channels)} channels"


class GapMessage(Message, kw_only=True, tag="gap"):
    t_start: float
    t_end: float
    reason: str

    def describe(self) -> str:
        return self.reason


class MarkerMessage(Message, kw_only=True, tag="marker"):
    time: float
    duration: float
    label: str
    ch_names: list[str] = []  # the recorded channels that it is about; with none, all

    def describe(self) -> str:
        return f"{self.time:g} s: {self.label}"


class Status(Message, kw_only=True, tag="status"):
    state: Literal["waiting", "running", "stalled", "finished", "stopped", "failed"]
    engine: str
    hop: float
    sfreq: float | None = None
    measured_sfreq: float | None = None
    channels: list[str] = []
    left_out: dict[str, str] = {}
    t_received: float | None = None
    t_published: float | None = None
    lag: float | None = None
    windows: int = 0
    dropped: int = 0
    gaps: int = 0
    failed_fits: int = 0
    problem: str | None = None
    config: dict[str, Any] = {}
    positions: dict[str, tuple[float, float, float]] = {}  # of the channels that have one, in m
    space: str = ""  # of the positions: "brain" (MNI or near it), "head" (MNE's), or "" if unknown
    described: dict[str, Channel] = {}  # the channels whose names alone would misplace them
    detector: str | None = None  # its state; None if that is not known
    examined: list[tuple[float, float]] = []  # the latest spans, of each kind
    unexamined: list[tuple[float, float, str]] = []
    examined_seconds: float | None = None
    unexamined_seconds: float | None = None

    def describe(self) -> str:
        return f"{self.state}: {len(self.channels)} channels, {self.dropped} windows dropped"


class StatusChanges:
    """Passes every message but a heartbeat that says nothing new."""

    def __init__(self) -> None:
        self._last: object = ("waiting", [], None)

    def worth_keeping(self, message: Message) -> bool:
        if not isinstance(message, Status):
            return True
        last = self._last
        self._last = (message.state, message.channels, message.sfreq)
        return last != self._last and bool(message.channels)
