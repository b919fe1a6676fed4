"""Read the messages that were saved in a file, be it a run or JSON lines."""

from collections.abc import Iterator
from pathlib import Path

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message
from dcmstream._core.messages.codec import decode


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
