"""Tables of time series, as people save them. What could be read in two ways is refused."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcmstream._arrays import Floats
from dcmstream._errors import InputError, suggest
from dcmstream._text import read_text

_log = logging.getLogger(__name__)

_SEPARATORS = "\t;,| "
_SAMPLE = 200  # rows from which the layout is judged
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII).fullmatch
_WHOLE = re.compile(r"[-+]?\d+", re.ASCII).fullmatch
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}").fullmatch
_MISSING = re.compile(r"|[-.?]|n/?a|null|none|[-+]?(nan|inf(inity)?)|#.+", re.IGNORECASE).fullmatch
_UNIT = re.compile(r"|[(\[].*[)\]]|%|[mµμu]?[sV]|sec|a\.?u\.?").fullmatch
_CLOCK = re.compile(
    r"(time|times|timestamp|timepoint|t|seconds?|index|row|sample|scan|volume|frame|unnamed: 0)"
    r"([ _]*([(\[].*[)\]]|m?s|sec))?|",
    re.IGNORECASE,
).fullmatch


class Table(NamedTuple):
    names: list[str]  # "1", "2" and so on if the file has no header
    values: Floats  # (n_rows, n_columns), all finite


class _Row(NamedTuple):
    number: int  # the line of the file, from 1
    cells: list[str]


class _Refusal(Exception):
    """The row at fault, and the cause with its remedy."""


def read_table(path: str | Path, columns: Sequence[str] = ()) -> Table:
    """Read the named columns, or else all but those that hold times or row numbers."""
    text = read_text(Path(path)).replace("\N{MINUS SIGN}", "-").replace("\x1a", "")
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    if "\0" in text or not lines:
        raise InputError(f"{path} holds no table as text. Save the time series as CSV.")
    try:
        separator = _separator(lines)
        names, body = _layout([_split(*line, separator) for line in lines], separator)
        clocks = [k for k, name in enumerate(names) if _is_clock(name, k, body)]
        chosen = [_find(name, names, path) for name in columns]
        if not columns:
            chosen = [k for k in range(len(names)) if k not in clocks]
            for k in clocks:
                _log.info("%s: column %r holds times or row labels; left out", path, names[k])
        if not chosen:
            raise _Refusal(body[0].number, "there are only times here. Add the signals' columns.")
        for name, count in Counter(names[k] for k in chosen).items():
            if count > 1 or names.count(name) > 1:
                raise InputError(f"{path}: column {name!r} comes twice. Name each column once.")
        return Table([names[k] for k in chosen], _numbers(body, names, chosen, separator))
    except _Refusal as refusal:
        raise InputError(f"{path}, row {refusal.args[0]}: {refusal.args[1]}") from None


def _find(name: str, names: list[str], path: str | Path) -> int:
    if name not in names:
        raise InputError(f"{path} has no column {name!r}. {suggest(name, names)}")
    return names.index(name)


def _split(number: int, line: str, separator: str) -> _Row:
    """Cut a line into cells, without the empty ones at its end."""
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise _Refusal(number, f"{error}. Save the time series as CSV.") from error
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return _Row(number, cells)


def _sample(rows: list[_Row]) -> list[_Row]:
    """Return rows from the second half, where titles and headers cannot be."""
    return rows[len(rows) // 2 :][:_SAMPLE]


def _separator(lines: list[tuple[int, str]]) -> str:
    """Choose the separator that turns the largest share of the text into numbers."""

    def score(separator: str) -> float:
        rows = [_split(*line, separator).cells for line in lines[len(lines) // 2 :][:_SAMPLE]]
        return sum(len(c) + 1 for cells in rows if len(cells) > 1 for c in cells if _NUMBER(c))

    scores = {separator: score(separator) for separator in _SEPARATORS}
    # Decimal commas always yield some numbers, and a row with a missing value may yield only those.
    best = max(scores.values())
    return next(s for s in _SEPARATORS if scores[s] >= 0.75 * best) if best else ","


def _layout(rows: list[_Row], separator: str) -> tuple[list[str], list[_Row]]:
    """Return the columns' names and the rows of data, each as wide as the names."""
    last = rows[-1].number
    rows = [row for row in rows if row.cells]
    sample = _sample([row for row in rows if any(map(_NUMBER, row.cells))])
    if not sample:
        raise _Refusal(last, "the file ends with no numbers. Give one row for each time.")
    widths = Counter(len(row.cells) for row in sample)
    width = max(widths, key=lambda w: (widths[w], w))
    full = [row.cells for row in sample if len(row.cells) == width]
    numeric = [k for k in range(width) if 2 * sum(bool(_NUMBER(c[k])) for c in full) >= len(full)]
    first = next((i for i, row in enumerate(rows) if _is_data(row.cells, numeric)), len(rows) - 1)
    body = [row for row in rows[first:] if not _is_comment(row.cells)] or rows[first:]
    header = _header(rows[:first], width)
    if header is None and _is_numbered_header(body):
        header, body = body[0], body[1:]
    if header is None:
        if separator == "," and _may_be_halves(body, width):
            raise _Refusal(
                body[0].number,
                "the commas could be separators or decimal commas. Add a header that names "
                "each column, or write decimal points.",
            )
        names = [str(k + 1) for k in range(width)]
    else:
        names = header.cells
        if len(names) == width - 1 and all(r.cells[0] == str(k) for k, r in enumerate(body, 1)):
            names = ["", *names]  # R gives its row numbers no heading
        if len(names) < width:
            raise _Refusal(
                header.number,
                f"the header has {len(names)} names, but the rows have {width} values. Name "
                "each column; with decimal commas, separate the values by semicolons.",
            )
    for row in body:
        if len(row.cells) > len(names):
            raise _Refusal(
                row.number, f"expected {len(names)} values, found {len(row.cells)}. Mend the row."
            )
        row.cells.extend([""] * (len(names) - len(row.cells)))
    return names, body


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|#+)", cells[0])


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    """A damaged first row is data too: it must be refused, not taken for a header."""
    filled = [cells[k] for k in numeric if k < len(cells) and not _MISSING(cells[k])]
    numbers = [cell for cell in filled if _NUMBER(cell)]
    if _is_comment(cells):
        return False
    if not filled:
        return all(map(_MISSING, cells))
    if len(numbers) == len(filled):
        return True
    return len(cells) > max(numeric) and not all(map(_WHOLE, numbers))


def _header(above: list[_Row], width: int) -> _Row | None:
    """Find the header among the rows above the data; the others are titles, notes or units."""
    candidates: list[_Row] = []
    for number, cells in above:
        if _is_comment(cells):  # numpy writes its header as a comment
            bare = [cells[0].lstrip("# "), *cells[1:]]
            bare = bare[1:] if len(bare) > width and not bare[0] else bare
            if number == above[-1].number and len(bare) == width and not candidates:
                candidates.append(_Row(number, bare))
        elif sum(map(bool, cells)) > 1 or width == 1 or (width == 2 and not cells[0]):
            candidates.append(_Row(number, cells))
    if len(candidates) > 1 and all(map(_UNIT, candidates[-1].cells)):
        candidates.pop()
    if width > 1 and len(candidates) > 1 and len(candidates[-2].cells) == width:
        raise _Refusal(
            candidates[-1].number,
            f"this row or row {candidates[-2].number} could be the header. Keep one of them.",
        )
    return candidates[-1] if candidates else None


def _is_numbered_header(body: list[_Row]) -> bool:
    """Tell whether a first row such as 0,1,2 names the columns."""
    cells = body[0].cells[1:] if body[0].cells[0] == "" else body[0].cells
    if len(body) < 2 or not all(map(_WHOLE, cells)) or len(set(cells)) < len(cells):
        return False
    labels = list(map(int, cells))
    counting = labels[0] in (0, 1) and labels == list(range(labels[0], labels[0] + len(labels)))
    alone = not any(all(map(_WHOLE, row.cells)) for row in body[1:])
    if counting and (cells is not body[0].cells or (alone and len(labels) > 1)):
        return True
    if (alone and min(labels) >= 0) or (counting and len(labels) > 2):
        raise _Refusal(
            body[0].number,
            "these whole numbers could be names or values. Start the file with a header whose "
            "names have letters.",
        )
    return False


def _may_be_halves(body: list[_Row], width: int) -> bool:
    """Tell whether each pair of cells could be one number cut at its decimal comma."""
    return width % 2 == 0 and all(
        cell.isdigit() if k % 2 else _WHOLE(cell) for _, row in body for k, cell in enumerate(row)
    )


def _is_clock(name: str, column: int, body: list[_Row]) -> bool:
    """Tell whether a column holds times or row labels, and refuse times that are uneven."""
    named = bool(_CLOCK(name))
    if column and not named:
        return False
    cells = [row.cells[column] for row in body]
    times = np.array([float(c.replace(",", ".")) if _NUMBER(c) else np.nan for c in cells])
    if not np.isfinite(times).any():
        return named
    if len(times) < 3:
        return named
    with np.errstate(all="ignore"):
        steps = np.diff(times)
        step = np.sort(steps)[(len(steps) - 1) // 2]
        even = (step > 0) & (abs(steps - step) < 0.4 * step)  # rounded times jitter
        exact = (step > 0) & (abs(steps - step) < 0.02 * step)
    if not (even.mean() >= 0.5 if named else exact.mean() >= 0.9):
        if named and (name == "" or name.lower().startswith("time")) and column == 0:
            raise _Refusal(
                body[1].number,
                f"the first column, {name!r}, does not rise evenly. Give one row for each time, "
                "in order, or rename the column if it is a signal.",
            )
        return False
    if not even.all():
        k = int(np.argmin(even))
        raise _Refusal(
            body[k + 1].number,
            f"column {name!r} goes from {cells[k]!r} to {cells[k + 1]!r}, but elsewhere by "
            f"{step:g}. Give one row for each time, evenly spaced and in order.",
        )
    return True


def _numbers(body: list[_Row], names: list[str], chosen: list[int], separator: str) -> Floats:
    """Convert the chosen columns, which must keep to one decimal mark."""
    cells = [row.cells[k] for row in body for k in chosen]

    def refuse(index: int, cause: str) -> _Refusal:
        row, k = divmod(index, len(chosen))
        shown = repr(cells[index][:40]) if cells[index] else "nothing"
        return _Refusal(body[row].number, f"column {names[chosen[k]]!r} holds {shown}, {cause}")

    for index, cell in enumerate(cells):
        if not _NUMBER(cell):
            if _MISSING(cell):
                raise refuse(index, "a missing value. Fill it in, or leave the column out.")
            raise refuse(index, "not a plain number. Mend it, or leave the column out.")
    rarer, marked = sorted(([i for i, c in enumerate(cells) if m in c] for m in ",."), key=len)
    if rarer:
        raise refuse(rarer[0], "but others have another decimal mark. Keep to one.")
    if marked and all(_GROUPED(cells[i]) for i in marked):
        usual = ("," in cells[marked[0]]) == (separator == ";")
        if not usual and ("," in cells[marked[0]] or len(marked) < len(cells)):
            raise refuse(
                marked[0],
                "with a decimal or a thousands mark. Save it with commas between the values, "
                "decimal points and no thousands marks.",
            )
    values = np.array([float(cell.replace(",", ".")) for cell in cells])
    if not np.isfinite(values).all():
        raise refuse(int(np.argmin(np.isfinite(values))), "which is too large. Rescale it.")
    return values.reshape(len(body), len(chosen))
