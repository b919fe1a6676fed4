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

from dcmstream import InputError
from dcmstream._interface import (
    COLUMNS,
    FITTED,
    METHODS,
    Dropped,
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


def _write_events(run: Run, target: str) -> None:
    """Write the columns of SzCORE, in which a recording with no seizure has one row of `bckg`."""
    length, start = run._extent()
    date = "n/a"
    if start is not None:
        epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
        date = f"{epoch + datetime.timedelta(seconds=round(start)):%Y-%m-%d %H:%M:%S}"
    rows: list[tuple[float, float, str, str, str]] = []
    for episode in distinct_seizures(run.episodes()):
        (onset, end), times = episode.span, zip(episode.recruited, episode.channels, strict=True)
        joined = sorted((time, printable(name)) for time, name in times if time is not None)
        rows.append((onset, end, "sz", ",".join(name for _, name in joined), episode.source))
    lines = [
        "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\tsource"
    ]
    lines += [
        f"{onset:.2f}\t{end - onset:.2f}\t{kind}\tn/a\t{names or 'n/a'}\t{date}\t{length:.2f}\t{by}"
        for onset, end, kind, names, by in rows or [(0.0, length, "bckg", "", "n/a")]
    ]
    with _opened(target) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())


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
