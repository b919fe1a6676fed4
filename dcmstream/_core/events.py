"""What a source yields: a `StreamInfo`, then blocks, gaps and markers in order of time.

Times are seconds from the start of the recording, gaps included. Blocks are contiguous until a
`Gap`. A new `StreamInfo` with no gap before it only corrects the rate.
"""

import collections
import functools
import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dcmstream._core.arrays import Floats
from dcmstream._core.channel import Channel
from dcmstream._core.description import describe_channels
from dcmstream._core.errors import InputError

MIN_SFREQ = 64.0
MAX_SFREQ = 50_000.0
MAX_CHANNELS = 4096
EPOCHS = "epochs"  # the name of a stream that is made of `mne.Epochs`, laid end to end
OK = "ok"  # the status of a channel or pair with nothing wrong

# Labels of a place where two stretches were joined, and of those or a span that is not to be used.
# BrainVision's come after the marker's type and a slash.
_JOINS = (
    r"splice$|boundary$|new segment|discontinuity|dc correction|(segment: )?rec start"
    r"|(recording|acquisition) (paused|resumed|restarted)"
)
SPLICE = re.compile(rf"([\w ]+/)?({_JOINS}|(bad|edge) boundary$)", re.IGNORECASE)
BREAK = re.compile(rf"([\w ]+/)?({_JOINS})|(comment/)?(bad|edge)", re.IGNORECASE)
_LOSSES = ("samples missing", "not recorded", "blocks lost on the way")


@dataclass(frozen=True)
class StreamInfo:
    name: str
    sfreq: float
    channels: tuple[str, ...]
    types: tuple[str, ...]  # in MNE's words, or "" where unknown
    bads: frozenset[str] = frozenset()
    unavailable: dict[str, str] = field(default_factory=dict)  # other channels, and why
    highpass: float = 0.0
    lowpass: float = float("inf")
    mains: float | None = None
    origin: float = 0.0  # where the first window starts
    stop: float | None = None  # where a file ends
    filters: dict[str, tuple[float, float]] = field(default_factory=dict)  # a channel's own band
    positions: dict[str, tuple[float, float, float]] = field(default_factory=dict)  # in metres
    space: str = ""  # of the positions: "brain" (MNI or near it), "head" (MNE's), or "" if unknown
    pauses: tuple[tuple[float, float], ...] = ()  # of a file: the times at which it holds nothing
    declared: dict[str, Channel] = field(default_factory=dict)  # what else is said of a channel

    def __post_init__(self) -> None:
        if not MIN_SFREQ <= self.sfreq <= MAX_SFREQ:
            raise InputError(
                f"{self.name!r} is sampled at {self.sfreq:g} Hz. "
                f"Use a recording at {MIN_SFREQ:g} to {MAX_SFREQ:g} Hz."
            )
        if not len(self.channels) == len(set(self.channels)) == len(self.types):
            raise InputError(f"{self.name!r} needs one name and one type for each channel.")
        if len(self.channels) > MAX_CHANNELS:
            raise InputError(
                f"{self.name!r} has {len(self.channels)} channels. Send at most {MAX_CHANNELS}."
            )

    def describe(self) -> dict[str, Channel]:
        return dict(self._described)

    @functools.cached_property
    def _described(self) -> dict[str, Channel]:
        declared = {
            name: replace(
                self.declared.get(name, Channel()),
                kind="" if kind == "eeg" else kind,  # which many formats call every channel
                position=self.positions.get(name),
                space=self.space if name in self.positions else "",
            )
            for name, kind in zip(self.channels, self.types, strict=True)
        }
        return describe_channels(declared)


@dataclass(frozen=True)
class Block:
    t_start: float
    data: Floats  # (n_channels, n_times), in any unit
    clock: float | None = None  # Unix time at which the first sample was recorded
    acquired: float | None = None  # Unix time at which the last sample became available
    measured_sfreq: float | None = None


@dataclass(frozen=True)
class Gap:
    t_start: float
    t_end: float
    reason: str

    @property
    def is_loss(self) -> bool:
        """Whether the signal went on meanwhile, for just the length of the gap."""
        return self.reason in _LOSSES


@dataclass(frozen=True)
class Marker:
    time: float
    label: str
    duration: float = 0.0
    ch_names: tuple[str, ...] = ()  # that it is about; with none, all


Event = StreamInfo | Block | Gap | Marker


class Layout(NamedTuple):
    sfreq: float  # as recorded
    channels: tuple[str, ...]  # that are analysed
    left_out: dict[str, str]
    described: dict[str, Channel]  # those that are analysed, unless they are sources


def hierarchy(label: str) -> list[str]:
    """Return the names that select a marker, narrowest first: `tone/1` is also a `tone`."""
    return [label.rsplit("/", depth)[0] for depth in range(label.count("/") + 1)]


def unique_names(labels: list[str]) -> list[str]:
    """Number the channels that have no label, and those that share one as MNE does."""
    names = [label or f"ch{k + 1}" for k, label in enumerate(labels)]
    while repeated := {name for name, count in collections.Counter(names).items() if count > 1}:
        names = [
            f"{name}-{names[:k].count(name)}" if name in repeated else name
            for k, name in enumerate(names)
        ]
    return names
