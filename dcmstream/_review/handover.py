"""A run's episodes and reviews for other EEG software: as EDF+, AnyWave markers or CSV.

The annotations hold the episodes as reviewed, recruitment, artefacts, epochs, markers and time not
examined. AnyWave's times leave out pauses. A clip holds the stored traces less their offsets, and
its missing samples are 0, and annotated.
"""

import csv
import datetime
import io
import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import edfio
import numpy as np

from dcmstream._core.electrodes import short_names
from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import MarkerMessage
from dcmstream._core.messages.coverage import COVERAGE_TYPES, Examined
from dcmstream._core.reviews import in_force
from dcmstream._core.text import printable
from dcmstream._export import formats
from dcmstream._export.targets import as_text, opened
from dcmstream._export.timing import StoredTime
from dcmstream._io.store.reader import Run
from dcmstream._results.sampling import DriveIndex
from dcmstream._results.trends import Trends
from dcmstream._review.record import Record

logger = logging.getLogger(__name__)

_AROUND = 30.0  # s of a clip before and after its episode
_LONGEST = 600.0  # s of an episode in a clip
_LABEL = 16  # characters in EDF
_YEARS = range(1985, 2085)  # that EDF can state


class Annotation(NamedTuple):
    onset: float
    duration: float
    kind: str
    label: str
    channel: str = ""
    episode: int | None = None


def _episodes(run: Run) -> Iterator[Annotation]:
    for episode in run.episodes():
        onset, end = episode.span
        name = f"episode {episode.episode}"
        facts: list[str] = [episode.source, episode.review or "not reviewed"]
        facts += ["onset not recorded"] * (episode.onset_seen is False)
        facts += ["end not recorded"] * (episode.ended not in ("quiet", "marker"))
        facts += ["no lasting rise in power"] * (not episode.recruits)
        kind = "rejected episode" if episode.rejected else "episode"
        label = f"{kind} {episode.episode} ({'; '.join(facts)}; research aid)"
        yield Annotation(onset, end - onset, kind, label, episode=episode.episode)
        for channel, time in zip(episode.channels, episode.recruited, strict=True):
            if time is not None and not episode.rejected:
                how = "is involved" if episode.onset_seen is False else "joins"
                label = f"{name}: {channel} {how}"
                yield Annotation(time, 0.0, "recruitment", label, channel, episode.episode)


def annotations_of(run: Run) -> list[Annotation]:
    found = list(_episodes(run))
    for review in in_force(run.reviews()):
        if review.action in ("artefact", "epoch") and review.start is not None and review.stop:
            label = ": ".join(filter(None, (review.action, review.text)))
            found.append(Annotation(review.start, review.stop - review.start, review.action, label))
    examined = Examined()
    for message in run.messages(["marker", *COVERAGE_TYPES]):
        examined.add(message)
        if isinstance(message, MarkerMessage):
            found.append(Annotation(message.time, message.duration, "marker", message.label))
    examined.extend(0.0, run._extent()[0])
    for start, stop, why in examined.lapses():
        found.append(Annotation(start, stop - start, "not examined", f"not examined: {why}"))
    return sorted(found, key=lambda annotation: annotation[:2])


def _clock(trends: Trends, seconds: float) -> datetime.datetime | None:
    """Return the time of day, to a millisecond, as the dashboard shows it."""
    if (clock := trends.clock_at(seconds)) is None:
        return None
    since = datetime.timedelta(seconds=round(clock.origin + seconds, 3))
    return datetime.datetime(1970, 1, 1) + since


def _write_edf(
    target: str,
    signals: list[edfio.EdfSignal],
    notes: list[Annotation],
    start: datetime.datetime | None,
    **options: Any,
) -> None:
    date = start.date() if start and start.year in _YEARS else None
    edf = edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=date, equipment_code="dcmstream"),
        starttime=start.time() if start else None,
        annotations=[
            edfio.EdfAnnotation(round(n.onset, 6), round(n.duration, 6) or None, printable(n.label))
            for n in notes
        ],
        **options,
    )
    with opened(target) as file:
        file.write(edf.to_bytes())


def write_edf_annotations(run: Run, target: str) -> None:
    # EDF+ cannot be empty.
    notes = annotations_of(run) or [Annotation(0.0, 0.0, "", "no episode (research aid)")]
    _write_edf(target, [], notes, _clock(DriveIndex(run).trends(), 0.0))


def write_anywave(run: Run, target: str) -> None:
    """The columns are label, value, position, duration and channels. Pauses take no time."""
    stored = StoredTime(run)
    lines = ["// AnyWave Marker File"]
    for onset, duration, _, label, channel, episode in annotations_of(run):
        onset, duration = stored.span(onset, onset + duration)
        cells = (
            printable(label).lstrip("/ ") or "marker",
            str(episode or -1),
            f"{onset:.4f}",
            f"{duration:.4f}",
        )
        lines.append("\t".join(filter(None, (*cells, printable(channel)))))
    with opened(target) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())


def write_annotations_csv(run: Run, target: str) -> None:
    trends = DriveIndex(run).trends()
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow([*Annotation._fields, "clock"])
    for onset, duration, kind, label, channel, episode in annotations_of(run):
        clock = _clock(trends, onset)
        when = clock and clock.isoformat(" ", "milliseconds")
        times = f"{onset:.4f}", f"{duration:.4f}"
        table.writerow([*times, kind, as_text(label), as_text(channel), episode, when])
    with opened(target) as file:
        file.write(text.getvalue().encode())


def _labels(channels: list[str]) -> list[str]:
    for names in (channels, short_names(channels)):
        if all(len(name) <= _LABEL and name.isascii() and name.isprintable() for name in names):
            return names
    logger.warning("EDF holds 16 ASCII characters of a name, so channels are numbered and cut.")
    plain = (printable(name).encode("ascii", "replace").decode() for name in short_names(channels))
    return [f"{k} {name}"[:_LABEL] for k, name in enumerate(plain, 1)]


def write_clip(run: Run, target: str, number: int) -> None:
    """Write the stored signals around an episode. A missing sample is 0, and is annotated."""
    episode = next((each for each in run.episodes() if each.episode == number), None)
    if episode is None:
        raise InputError(
            f"{run._path} has no episode {number}. 'dcmstream episodes' lists its own."
        )
    onset, end = episode.span
    span = math.floor(onset - _AROUND), math.ceil(min(end, onset + _LONGEST) + _AROUND)
    trends = DriveIndex(run).trends(*span)
    span = max(span[0], np.floor(trends.t_start)), min(span[1], np.ceil(trends.t_end))
    page = Record(run.messages, trends).page(span, highpass=0.0) if span[0] < span[1] else None
    if page is None:
        raise InputError(f"{run._path} holds no signals of episode {number}. Use the recording.")
    seconds = next((n for n in range(1, 11) if (n * page.sfreq) % 1 == 0), None)
    if seconds is None:
        raise InputError(f"EDF cannot hold {page.sfreq:.10g} samples a second. Use the recording.")
    per_record = round(seconds * page.sfreq)
    n_times = math.ceil((page.data.shape[1] - 1) / per_record) * per_record
    data = np.pad(page.data, ((0, 0), (0, per_record)), constant_values=np.nan)[:, :n_times]
    length = n_times / page.sfreq
    notes = [Annotation(0.0, 0.0, "", f"{page.caption}; from {page.t_start:.10g} s of the run")]
    for note in annotations_of(run):
        start = note.onset - page.t_start
        stop = min(start + note.duration, length)
        if start < length and (start >= 0 or stop > 0):
            notes.append(note._replace(onset=max(start, 0.0), duration=stop - max(start, 0.0)))
    labels = _labels(page.channels)
    missing = np.isnan(data)
    everywhere = missing.all(axis=0)
    for name, absent in [("", everywhere), *zip(labels, missing & ~everywhere, strict=True)]:
        edges = np.flatnonzero(np.diff(absent, prepend=False, append=False)) / page.sfreq
        for start, stop in edges.reshape(-1, 2).tolist():
            notes.append(Annotation(start, stop - start, "", f"no signal {name}".strip()))
    unit = "uV" if page.unit == "µV" else ""
    signals = [
        edfio.EdfSignal(row, page.sfreq, label=label, physical_dimension=unit)
        for row, label in zip(np.nan_to_num(data), labels, strict=True)
    ]
    _write_edf(target, signals, notes, _clock(trends, page.t_start), data_record_duration=seconds)
    if end > onset + _LONGEST:
        logger.warning("The clip holds only the first %g s of the episode.", _LONGEST)


EXPORTS = formats.EXPORTS | {
    "edf_annotations": write_edf_annotations,
    "anywave": write_anywave,
    "annotations_csv": write_annotations_csv,
}
