"""`export`: a stored run as JSON lines, tidy CSV, MNE annotations or BIDS events."""

import contextlib
import csv
import datetime
import io
import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from dcmstream import Episode, InputError
from dcmstream._interface import (
    COLUMNS,
    COVERAGE_TYPES,
    FITTED,
    METHODS,
    Dropped,
    Examined,
    Fitted,
    GapMessage,
    MarkerMessage,
    Run,
    Signal,
    distinct_seizures,
    encode,
    pair_rows,
    printable,
)
from dcmstream_services.outputs import create

logger = logging.getLogger(__name__)

_EVENT_COLUMNS = (
    *("onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration"),
    *("source", "onsetSeen", "ended", "notExamined"),
)


def _opened(target: str) -> contextlib.AbstractContextManager[BinaryIO]:
    return contextlib.nullcontext(sys.stdout.buffer) if target == "-" else create(Path(target))


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a channel's name as a formula."""
    return "'" + printable(name) if name.lstrip().startswith(tuple("=+-@")) else printable(name)


def _write_csv(run: Run, target: str) -> None:
    if METHODS[run.config.engine].cutter != "windowed":
        raise InputError(
            f"The engine {run.config.engine!r} has no table of pairs. Export with --jsonl."
        )
    with _opened(target) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        table = csv.writer(text)
        table.writerow(COLUMNS)
        results: Iterator[Any] = run.messages(FITTED)
        for result in results:
            table.writerows(pair_rows(result, [_as_text(name) for name in result.channels]))
        text.detach()


def _notes(run: Run) -> Iterator[tuple[float, float, str]]:
    for episode in run.episodes():
        (onset, end), name = episode.span, f"episode {episode.episode}"
        yield onset, end - onset, f"{name} ({episode.source}; research aid)"
        for channel, time in zip(episode.channels, episode.recruited, strict=True):
            if time is not None:
                yield time, 0.0, f"{name}: {channel} joins"
    for message in run.messages(["marker", "gap", "dropped", *FITTED]):
        if isinstance(message, MarkerMessage):
            yield message.time, message.duration, message.label
        elif isinstance(message, GapMessage | Dropped):
            yield (
                message.t_start,
                message.t_end - message.t_start,
                f"{message.type}: {message.reason}",
            )
        elif isinstance(message, Fitted) and not message._cumulative:
            names, duration = message.channels, message.t_end - message.t_start
            for source, target in sorted(message.network().arrows()):
                yield message.t_start, duration, f"{names[source]} -> {names[target]}"


def _write_annotations(run: Run, path: Path) -> None:
    import mne

    if path.suffix not in (".fif", ".txt"):
        raise InputError(f"Cannot write {path}. Give a name that ends in -annot.fif or .txt.")
    notes = list(_notes(run))
    labels = [printable(label) for _, _, label in notes]
    if path.suffix == ".txt":  # MNE's reader splits at every comma, and stops at a hash
        labels = [label.replace(",", ";").replace("#", "no.") for label in labels]
    encoding = "ascii" if path.suffix == ".txt" else "latin-1"  # all that MNE reads back
    if beyond := sorted({c for label in labels for c in label if not c.encode(encoding, "ignore")}):
        logger.warning(
            "MNE cannot read %s from %s, so escapes such as %s stand in. --jsonl keeps them.",
            " ".join(beyond),
            path,
            ascii(beyond[0]),
        )
        labels = [label.encode(encoding, "backslashreplace").decode(encoding) for label in labels]
    annotations = mne.Annotations([note[0] for note in notes], [note[1] for note in notes], labels)
    create(path).close()
    annotations.save(path, overwrite=True, verbose="error")


def _event(episode: Episode) -> dict[str, str]:
    onset, end = episode.span
    times = zip(episode.recruited, episode.channels, strict=True)
    joined = sorted((time, name) for time, name in times if time is not None)
    return {
        "onset": f"{onset:.2f}",
        "duration": f"{end - onset:.2f}",
        "eventType": "sz",
        "channels": _as_text(",".join(name for _, name in joined)) or "n/a",
        "source": episode.source,
        "onsetSeen": {True: "true", False: "false", None: "n/a"}[episode.onset_seen],
        "ended": episode.ended or "going on",
    }


def _write_events(run: Run, target: str) -> None:
    """Write the columns of SzCORE, in which a recording with no seizure has rows of `bckg`."""
    length, start = run._extent()
    examined = Examined(run.messages(COVERAGE_TYPES))
    examined.extend(0.0, length)
    lapses = ",".join(f"{first:.2f}-{last:.2f}" for first, last, _ in examined.lapses())
    common = {"recordingDuration": f"{length:.2f}", "notExamined": lapses or "none"}
    if start is not None:
        epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
        common["dateTime"] = f"{epoch + datetime.timedelta(seconds=round(start)):%Y-%m-%d %H:%M:%S}"
    rows = [_event(episode) for episode in distinct_seizures(run.episodes())] or [
        {"onset": f"{first:.2f}", "duration": f"{last - first:.2f}", "eventType": "bckg"}
        for first, last in examined.spans()
    ]
    text = io.StringIO()
    table = csv.DictWriter(text, _EVENT_COLUMNS, "n/a", delimiter="\t", lineterminator="\n")
    table.writeheader()
    table.writerows(
        row | common for row in rows or [{"onset": "0.00", "duration": f"{length:.2f}"}]
    )
    with _opened(target) as file:
        file.write(text.getvalue().encode())
    logger.info("%s", examined.describe())


def export(options: Namespace) -> None:
    if not (options.jsonl or options.csv or options.annotations or options.events):
        raise InputError("Nothing to export to. Give --jsonl, --csv, --annotations or --events.")
    with Run(options.run) as run:
        if options.jsonl:
            with _opened(options.jsonl) as file:
                for message in run.messages():
                    if not isinstance(message, Signal):
                        file.write(encode(message) + b"\n")
        if options.csv:
            _write_csv(run, options.csv)
        if options.annotations:
            _write_annotations(run, options.annotations)
        if options.events:
            _write_events(run, options.events)
