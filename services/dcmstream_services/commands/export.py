"""`export`: a stored run as JSON lines, tidy CSV or MNE annotations."""

import contextlib
import csv
import io
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dcmstream._errors import InputError
from dcmstream._results import messages
from dcmstream._results.codec import encode
from dcmstream._results.evidence import links_of
from dcmstream._store.reader import Run
from dcmstream._text import printable
from dcmstream_services.outputs import create

_COLUMNS = (
    *("t_start", "t_end", "clock", "a", "b", "status", "verdict"),
    *(f"{name}_{each}" for name in ("probability", "log_evidence") for each in messages.HYPOTHESES),
    *(
        f"{name}_{each}"
        for name in ("coupling", "coupling_sd", "delay")
        for each in ("a_to_b", "b_to_a")
    ),
    *("likelihood", "zero_lag", "misfit", "converged"),
)


def _opened(target: str) -> contextlib.AbstractContextManager[BinaryIO]:
    return contextlib.nullcontext(sys.stdout.buffer) if target == "-" else create(Path(target))


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a channel's name as a formula."""
    return "'" + printable(name) if name.lstrip().startswith(tuple("=+-@")) else printable(name)


def _rows(window: Any) -> Iterator[list[Any]]:
    pairs, names = window.pairs, [_as_text(name) for name in window.channels]
    wide = (
        (pairs.probability, 4),
        (pairs.log_evidence, 4),
        (pairs.coupling, 2),
        (pairs.coupling_sd, 2),
        (pairs.delay, 2),
    )
    for k, (a, b) in enumerate(zip(pairs.a, pairs.b, strict=True)):
        row = [window.t_start, window.t_end, window.clock, names[a], names[b]]
        row += [pairs.status[k], pairs.verdict[k]]
        row += [value for column, width in wide for value in column[k] or width * [None]]
        yield [*row, pairs.likelihood[k], pairs.zero_lag[k], pairs.misfit[k], pairs.converged[k]]


def _write_csv(run: Run, target: str) -> None:
    if run.config.engine in ("erp", "sparse"):
        raise InputError(
            f"The engine {run.config.engine!r} has no table of pairs. Export with --jsonl."
        )
    with _opened(target) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        table = csv.writer(text)
        table.writerow(_COLUMNS)
        for window in run.messages("window"):
            table.writerows(_rows(window))
        text.detach()


def _notes(run: Run) -> Iterator[tuple[float, float, str]]:
    for message in run.messages(["marker", "gap", "dropped", "window"]):
        if isinstance(message, messages.MarkerMessage):
            yield message.time, message.duration, message.label
        elif isinstance(message, messages.GapMessage | messages.Dropped):
            yield (
                message.t_start,
                message.t_end - message.t_start,
                f"{message.type}: {message.reason}",
            )
        elif isinstance(message, messages.WindowResult):
            ends, names = (message.pairs.a, message.pairs.b), message.channels
            for k, link in np.argwhere(links_of(message).strong):
                arrow = f"{names[ends[link][k]]} -> {names[ends[1 - link][k]]}"
                yield message.t_start, message.t_end - message.t_start, arrow


def _write_annotations(run: Run, path: Path) -> None:
    import mne

    if path.suffix not in (".fif", ".txt"):
        raise InputError(f"Cannot write {path}. Give a name that ends in -annot.fif or .txt.")
    notes = list(_notes(run))
    labels = [printable(label) for _, _, label in notes]
    if path.suffix == ".txt":  # MNE's reader splits at every comma, and stops at a hash
        labels = [label.replace(",", ";").replace("#", "no.") for label in labels]
    annotations = mne.Annotations([note[0] for note in notes], [note[1] for note in notes], labels)
    create(path).close()
    annotations.save(path, overwrite=True, verbose="error")


def export(options: Namespace) -> None:
    if not (options.jsonl or options.csv or options.annotations):
        raise InputError("Nothing to export to. Give --jsonl, --csv or --annotations.")
    with Run(options.run) as run:
        if options.jsonl:
            with _opened(options.jsonl) as file:
                for message in run.messages():
                    if not isinstance(message, messages.Signal):
                        file.write(encode(message) + b"\n")
        if options.csv:
            _write_csv(run, options.csv)
        if options.annotations:
            _write_annotations(run, options.annotations)
