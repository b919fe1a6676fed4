"""Find a BIDS recording's sidecars, and read their tables however they were saved."""

import itertools
import json
import logging
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from dcmstream._core.errors import InputError
from dcmstream._core.text import read_text
from dcmstream._io.table_layout import SEPARATORS, split_cells, to_number

logger = logging.getLogger(__name__)

_MISSING = ("", "n/a")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #REF!
_BLANKS = ("na", "nan", "#n/a", "null", "none", "-")  # which as a name or a label are meant


class Row(NamedTuple):
    path: Path
    line: int
    cells: dict[str, str]  # by heading in lower case, and without those that are missing

    def refuse(self, column: str, remedy: str) -> InputError:
        value = self.cells.get(column, "")
        return InputError(f"{self.path}, line {self.line}: {column} is {value!r}. {remedy}")

    def word(self, column: str) -> str:
        """Return a cell that holds a term or a number, or "" however it was left blank."""
        text = self.cells.get(column, "")
        return "" if text.lower() in _BLANKS else text

    def number(self, column: str) -> float | None:
        if not (text := self.word(column)):
            return None
        text = re.sub(r"(?i)(?<=\d) ?hz$", "", text)
        if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
            raise self.refuse(column, "Its comma could mean two things; write it with a point.")
        try:
            value = to_number(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.refuse(column, "Write a plain number, or n/a.")
        return value


def _entities(path: Path) -> set[str]:
    return set(path.name.lower().split("_")[:-1])


def _listed(folder: Path, recording: Path, ending: str) -> list[Path]:
    """A folder that cannot be listed may still give up a file that is asked for by name."""
    try:
        return list(folder.iterdir())
    except OSError as error:
        logger.warning(
            "Cannot list %s (%s), so a %s may be missed.", folder, error.strerror, ending
        )
        own = folder / f"{recording.name.rpartition('_')[0]}_{ending}"
        return [own] if os.path.exists(own) else []  # noqa: PTH110


def applicable(recording: Path, ending: str, free: str = "\0") -> list[Path]:
    """Return the files with an `ending` that apply to a recording, from the root's to the nearest.

    One applies if it has no entity that the recording lacks, apart from one that starts `free`.
    """
    ours = _entities(recording)
    found = []
    for folder in recording.absolute().parents:
        here = [
            file
            for file in _listed(folder, recording, ending)
            if file.name.lower().rpartition("_")[2] == ending
            and {entity for entity in _entities(file) if not entity.startswith(free)} <= ours
        ]
        found += sorted(here, key=lambda file: (-len(_entities(file)), file.name))
        if not (folder.name in ("eeg", "ieeg") or folder.name.startswith(("sub-", "ses-"))):
            break
    return found[::-1]


def read_json(path: Path) -> dict[str, Any]:
    try:
        values = json.loads(read_text(path, legacy=True))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno} is not valid JSON: {error.msg}. Mend or remove the file."
        ) from error
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold one JSON object. Mend or remove the file.")
    return values


def inherited_json(path: Path, ending: str) -> dict[str, Any]:
    """Merge the JSON files that apply to a file. The nearest counts most."""
    return {k: v for file in applicable(path, ending) for k, v in read_json(file).items()}


def _cells(line: str, separator: str) -> list[str]:
    closed = line.count('"') % 2 == 0  # an open quotation mark would swallow the rest of the row
    cells = split_cells(line, separator, quoted=closed, padded=separator != "\t")
    return [cell.strip("\ufeff\u200b\x1a\0") for cell in cells]


def _headings(line: str, separator: str) -> list[str]:
    return [re.sub(r"[ -]+", "_", cell.lower()) for cell in _cells(line, separator)]


def _header(path: Path, lines: list[tuple[int, str]], key: str) -> tuple[int, str, list[str]]:
    """Return the number, separator and headings of the first line that has the heading `key`."""
    for (number, line), separator in itertools.product(lines, SEPARATORS):
        headings = _headings(line, separator)
        if key in (headings[:1] if separator == " " else headings):  # a title may hold the word
            return number, separator, headings
    raise InputError(f"{path} has no column {key!r}. Add it, with tabs between the columns.")


def read_rows(path: Path, key: str) -> Iterator[Row]:
    """Yield the rows below the line that has the heading `key`."""
    lines = list(enumerate(read_text(path, legacy=True).split("\n"), start=1))
    start, separator, headings = _header(path, lines, key)
    for number, line in lines[start:]:
        cells = _cells(line, separator)
        if not any(cells) or _COMMENT.match(line) or _headings(line, separator) == headings:
            continue
        if any(cells[len(headings) :]):
            raise InputError(
                f"{path}, line {number} has more cells than there are headings. "
                "Put tabs between the columns, and nowhere else."
            )
        pairs = zip(headings, cells, strict=False)
        yield Row(path, number, {k: v for k, v in pairs if v.lower() not in _MISSING})
