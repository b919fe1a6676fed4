"""Messages in a file, be it a run or JSON lines."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message
from dcmstream._io.store.reader import Run
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry import Config
from dcmstream._registry.codec import decode, encode


def is_run(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(6) == b"SQLite"
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def read_lines(path: Path) -> Iterator[Message]:
    """Yield the messages of a file of JSON lines. A last line that was cut short is passed over."""
    try:
        with path.open("rb") as file:
            for number, line in enumerate(file, start=1):
                try:
                    yield decode(line)
                except ValueError as error:
                    if line.strip() and (line.endswith(b"\n") or number == 1):
                        raise InputError(
                            f"{path}, line {number} is not a message ({error}). Give a stored run "
                            "or JSON lines. A recording must be analysed first."
                        ) from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _write_run(path: Path, messages: Sequence[Message], config: Config) -> None:
    runs = {message.run for message in messages}
    if len(runs) != 1:
        raise InputError(
            f"A stored run holds one analysis, and these results are of {len(runs)}. "
            "Save each apart, or as JSON lines."
        )
    with contextlib.closing(RunWriter(path, config, runs.pop(), None)) as store:
        for message in messages:
            store.send(message, encode(message))
    if store.lost:
        raise OSError(0, store.problem)


def _is_reviewed(path: Path) -> bool:
    with contextlib.suppress(InputError), Run(path) as run:
        return bool(run.reviews())
    return False


def save_messages(
    path: Path, messages: Sequence[Message], config: Config | None, overwrite: bool
) -> None:
    """Write the whole file, or leave things as they were."""
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or give overwrite=True.")
    if not messages:
        raise InputError("These results are empty, so there is nothing to save.")
    if is_run(path) and _is_reviewed(path):
        raise InputError(f"{path} holds reviews, which would be lost. Choose another name.")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            if path.suffix.lower() == ".jsonl":
                with draft.open("wb") as file:
                    file.writelines(encode(message) + b"\n" for message in messages)
            else:
                _write_run(draft, messages, config or Config())
                if path.with_name(f"{path.name}-wal").exists():
                    raise InputError(f"{path} is in use, or was not closed. Choose another name.")
            draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
