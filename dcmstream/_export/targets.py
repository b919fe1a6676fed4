"""The files that results are written to."""

import contextlib
import sys
from pathlib import Path
from typing import BinaryIO

from dcmstream._core.errors import InputError
from dcmstream._core.text import printable


def create(path: Path) -> BinaryIO:
    """Open a new file to write to. Results are never overwritten."""
    try:
        in_use = path.is_file() and path.stat().st_size > 0
        return path.open("xb" if in_use else "wb")
    except FileExistsError as error:
        raise InputError(f"{path} exists already. Remove it, or choose another name.") from error
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def opened(target: str) -> contextlib.AbstractContextManager[BinaryIO]:
    return contextlib.nullcontext(sys.stdout.buffer) if target == "-" else create(Path(target))


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a channel's name as a formula."""
    return "'" + printable(name) if name.lstrip().startswith(tuple("=+-@")) else printable(name)
