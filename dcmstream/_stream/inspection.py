"""Tell what was understood of a recording or stream, without fitting anything."""

import collections
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from dcmstream._core.channel import SCALP, Channel
from dcmstream._core.errors import InputError
from dcmstream._core.events import Block, Event, Gap, Marker, StreamInfo
from dcmstream._io.recording import Recording, find_gaps, read_events
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._registry import Config

_MOST_LISTED = 12
_FRAMES = {
    "brain": "MNI space, or near it",
    "head": "MNE's head frame",
    "": "a frame that is not known",
}


@dataclass
class Inspection:
    name: str
    sfreq: float
    duration: float | None  # of a file, with its pauses
    mains: float | None  # as declared
    montage: str
    channels: dict[str, Channel]  # that would be analysed; with a `problem`, all that were recorded
    left_out: dict[str, str]
    n_pairs: int = 0
    pairs: list[tuple[str, str]] = field(default_factory=list)  # if only some are chosen
    analysed_sfreq: float | None = None
    band: tuple[float, float] | None = None
    space: str | None = None  # of the positions, if there are any
    gaps: list[Gap] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    problem: str | None = None  # why the settings do not suit it

    def lines(self) -> list[str]:
        return list(_lines(self))


def _inspect(info: StreamInfo, config: Config) -> Inspection:
    recorded = info.describe()
    found = Inspection(
        info.name, info.sfreq, info.stop, info.mains, config.montage, recorded, info.unavailable
    )
    found.space = info.space if info.positions else None
    try:
        preprocessor = Preprocessor(info, config)
    except InputError as error:
        found.problem = str(error)
        return found
    montage = preprocessor.montage
    names = montage.channels
    found.channels = {name: montage.described.get(name, Channel("source")) for name in names}
    found.left_out = montage.left_out
    found.n_pairs = len(montage.pairs)
    found.pairs = [(names[a], names[b]) for a, b in montage.pairs] if config.pairs else []
    found.analysed_sfreq = preprocessor.sfreq
    found.band = preprocessor.band
    return found


def inspect_recording(recording: Recording, config: Config) -> Inspection:
    info = next(read_events(recording))
    assert isinstance(info, StreamInfo)
    found = _inspect(info, config)
    found.gaps = find_gaps(recording)
    found.markers = recording.all_markers()
    return found


def inspect_stream(events: Iterable[Event], config: Config) -> Inspection | None:
    """Return None if the stream was never joined."""
    heard = [event for event in events if not isinstance(event, Block)]
    if not (infos := [event for event in heard if isinstance(event, StreamInfo)]):
        return None
    found = _inspect(infos[-1], config)
    found.gaps = [event for event in heard if isinstance(event, Gap)]
    found.markers = [event for event in heard if isinstance(event, Marker)]
    return found


def _some(items: Sequence[str]) -> str:
    more = f", and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more if items else "none"


def _facts(channel: Channel) -> Iterator[str]:
    yield channel.not_brain or ("on the scalp" if channel.kind == SCALP else channel.kind)
    if channel.numbers:
        numbers = " and ".join(map(str, channel.numbers))
        plural = "s" * (len(channel.numbers) > 1)
        yield f"contact{plural} {numbers} of {channel.electrode or 'an unnamed electrode'}"
    yield f"in rows of {channel.row_length}" if channel.row_length else ""
    yield channel.side
    yield "the reference" if channel.is_reference else ""
    if channel.position:
        yield "at ({:.0f}, {:.0f}, {:.0f}) mm".format(*(1e3 * x for x in channel.position))
    if channel.bad_spans:
        yield "bad " + _some([f"from {start:g} to {stop:g} s" for start, stop in channel.bad_spans])


def _lines(found: Inspection) -> Iterator[str]:
    length = f", {found.duration:g} s" if found.duration else ""
    yield f"{found.name}: {found.sfreq:g} Hz{length}"
    if found.band:
        low, high = found.band
        yield f"Analysed at {found.analysed_sfreq:g} Hz, from {low:g} to {high:g} Hz"
    yield f"Mains: {found.mains:g} Hz" if found.mains else "Mains: not declared"
    yield f"Channels ({len(found.channels)}, {'as recorded' if found.problem else found.montage}):"
    width = max(map(len, [*found.channels, *found.left_out]), default=0)
    for name, channel in found.channels.items():
        yield f"  {name:{width}}  {', '.join(filter(None, _facts(channel)))}".rstrip()
    yield f"Left out ({len(found.left_out)}):" if found.left_out else "Left out: none"
    yield from (f"  {name:{width}}  {why}" for name, why in found.left_out.items())
    chosen = [f"{a}:{b}" for a, b in found.pairs]
    yield f"Pairs: {_some(chosen) if chosen else found.n_pairs}"
    n_placed = sum(channel.position is not None for channel in found.channels.values())
    placed = f"{n_placed} of the channels, in {_FRAMES[found.space or '']}"
    yield f"Positions: {'none' if found.space is None else placed}"
    gaps = [f"{gap.t_start:g} to {gap.t_end:g} s ({gap.reason})" for gap in found.gaps]
    yield f"Gaps: {_some(gaps)}"
    times = collections.defaultdict(list)
    for marker in found.markers:
        times[marker.label].append(marker.time)
    labels = [
        f"{label!r} at {each[0]:g} s" if len(each) == 1 else f"{label!r} {len(each)} times"
        for label, each in times.items()
    ]
    yield f"Markers: {_some(labels)}"
