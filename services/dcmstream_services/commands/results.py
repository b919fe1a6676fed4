"""`listen` and `summarise`: read results, as they come or from a file."""

import itertools
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from dcmstream import InputError
from dcmstream._facade.light import printable
from dcmstream._facade.results import (
    FITTED,
    Dropped,
    GapMessage,
    MarkerMessage,
    Message,
    Signal,
    Status,
    StatusChanges,
    Summariser,
    decode,
    encode,
)
from dcmstream._facade.transport import DEFAULT_ADDRESS, Run, subscribe
from dcmstream_services.commands import configure
from dcmstream_services.outputs import describe


def _line(message: Message) -> str:
    if isinstance(message, Status):
        return (
            f"{message.state}: {len(message.channels)} channels, {message.dropped} windows dropped"
        )
    if isinstance(message, MarkerMessage):
        return f"{message.time:g} s: {message.label}"
    if isinstance(message, Dropped | GapMessage):
        return f"{message.t_start:g} to {message.t_end:g} s: {message.reason}"
    if isinstance(message, Signal):
        return f"{message.t_start:g} to {message.t_end:g} s: {len(message.channels)} channels"
    return describe(message)


def listen(options: Namespace) -> int:
    address, changes = options.address or DEFAULT_ADDRESS, StatusChanges()
    received = subscribe(
        address,
        options.types,
        stream=options.stream,
        timeout=options.timeout,
        key=options.key,
        server_key=options.server_key,
    )
    shown = (
        message
        for message in received
        if message.type in options.types
        or (message.type != "signal" and (options.json or changes.worth_keeping(message)))
    )
    try:
        for message in itertools.islice(shown, options.count and max(options.count, 0)):
            if options.json:
                sys.stdout.buffer.write(encode(message) + b"\n")
            else:
                print(printable(f"{message.stream} {message.type} {_line(message)}"))
            sys.stdout.flush()
    except TimeoutError as error:
        print(f"dcmstream: {error} Check that a run publishes there.", file=sys.stderr)
        return 1
    return 0


def _read_lines(path: Path) -> Iterator[Message]:
    try:
        with path.open("rb") as file:
            if file.peek(6).startswith(b"SQLite"):
                with Run(path) as run:
                    yield from run.messages([*FITTED, "dropped"])
                return
            for number, line in enumerate(file, start=1):
                try:
                    yield decode(line)
                except ValueError as error:
                    if line.strip() and (line.endswith(b"\n") or number == 1):  # else cut short
                        raise InputError(
                            f"{path}, line {number} is not a message ({error}). "
                            "Give a file written with --jsonl."
                        ) from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def summarise(options: Namespace) -> None:
    summariser = Summariser(configure(options).evidence)
    for message in _read_lines(options.file):
        summariser.add(message)
    print(summariser.summary())
