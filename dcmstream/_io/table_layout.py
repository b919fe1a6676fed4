"""Find the separator, the header and the rows of a table's text.

The text is UTF-8 or UTF-16, or UTF-32 with a byte-order mark. The separator is a comma, semicolon,
tab, bar or spaces. Decimal marks are points or commas, but not both. The header is optional, and
may be numpy's `# a b c`, or numbers from 0 or 1 if no other row is all whole numbers; without one
the columns are named from 1. Titles above it, units below it, comments, Markdown fences and empty
rows are skipped, and take no time.

A column holds times or row labels if it is headed `time`, `index`, `scan` or the like, or by
nothing, and its values rise evenly or are text. So does a first column under any name that rises in
equal steps over eight rows or more.
"""

import csv
import re
from collections import Counter
from typing import NamedTuple, TypeVar

import numpy as np

SEPARATORS = "\t;,| "
_SAMPLE = 200  # rows from which the layout is judged
is_number = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII).fullmatch
_WHOLE = re.compile(r"[-+]?\d+", re.ASCII).fullmatch
_FRACTION = re.compile(r"\d+([eE][-+]?\d+)?", re.ASCII).fullmatch
is_missing = re.compile(
    r"|[-.?]|n/?a|null|none|[-+]?(nan|inf(inity)?)|#.+", re.IGNORECASE
).fullmatch
_UNIT = re.compile(r"|-|[(\[].*[)\]]|%|[mµμu]?[sV]|sec|a\.?u\.?").fullmatch

_Line = TypeVar("_Line")


class Row(NamedTuple):
    number: int  # the line of the file, from 1
    cells: list[str]


class RowError(Exception):
    """The row at fault, and the cause with its remedy."""


def cut_table(lines: list[tuple[int, str]]) -> tuple[list[str], list[Row], str]:
    """Return the names, the rows of data and the separator, from lines with their numbers."""
    separator = _separator(lines)
    return *_layout([_split(*line, separator) for line in lines], separator), separator


def split_cells(line: str, separator: str, quoted: bool = True, padded: bool = True) -> list[str]:
    """Cut a line into stripped cells. If `padded`, spaces may come before a quotation mark."""
    line = line.strip() if separator == " " else line
    quote = '"' if quoted else None
    reader = csv.reader([line], delimiter=separator, quotechar=quote, skipinitialspace=padded)
    return [cell.strip() for cell in next(reader)]


def _split(number: int, line: str, separator: str) -> Row:
    """Cut a line into cells, without the empty ones at its end."""
    try:
        cells = split_cells(line, separator)
    except csv.Error as error:
        raise RowError(number, f"{error}. Save the time series as CSV.") from error
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells)


def _sample(rows: list[_Line]) -> list[_Line]:
    """Return rows from the second half, where titles and headers cannot be."""
    return rows[len(rows) // 2 :][:_SAMPLE]


def _separator(lines: list[tuple[int, str]]) -> str:
    """Choose the separator that turns the largest share of the text into numbers."""

    def score(separator: str) -> float:
        rows = [_split(*line, separator).cells for line in _sample(lines)]
        return sum(len(c) + 1 for cells in rows if len(cells) > 1 for c in cells if is_number(c))

    scores = {separator: score(separator) for separator in SEPARATORS}
    # Decimal commas always yield some numbers, and a row with a missing value may yield only those.
    best = max(scores.values())
    if not best:  # one column has values, and any others are empty
        return next((s for s in "\t;|" if s in lines[-1][1]), ",")
    return next(s for s in SEPARATORS if scores[s] >= 0.75 * best)


def _layout(rows: list[Row], separator: str) -> tuple[list[str], list[Row]]:
    """Return the columns' names and the rows of data, each as wide as the names."""
    last = rows[-1].number
    rows = [row for row in rows if row.cells]
    sample = _sample([row for row in rows if any(map(is_number, row.cells))])
    if not sample:
        raise RowError(last, "the file ends with no numbers. Give one row for each time.")
    widths = Counter(len(row.cells) for row in sample)
    width = max(widths, key=lambda w: (widths[w], w))
    full = [row.cells for row in sample if len(row.cells) == width]
    numeric = [k for k in range(width) if 2 * sum(bool(is_number(c[k])) for c in full) >= len(full)]
    first = next((i for i, row in enumerate(rows) if _is_data(row.cells, numeric)), len(rows) - 1)
    body = [row for row in rows[first:] if not _is_comment(row.cells)] or rows[first:]
    header = _header(rows[:first], width)
    if header is None and _is_numbered_header(body):
        header = body[0]
        body = body[1:]
    if header is None:
        if separator == "," and _may_be_halves(body, width):
            raise RowError(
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
            raise RowError(
                header.number,
                f"the header has {len(names)} names, but the rows have {width} values. Name "
                "each column; with decimal commas, separate the values by semicolons.",
            )
    for row in body:
        if len(row.cells) > len(names):
            raise RowError(
                row.number, f"expected {len(names)} values, found {len(row.cells)}. Mend the row."
            )
        row.cells.extend([""] * (len(names) - len(row.cells)))
    return names, body


def to_number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|#+)", cells[0])


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    """A damaged first row is data too: it must be refused, not taken for a header."""
    filled = [cells[k] for k in numeric if k < len(cells) and not is_missing(cells[k])]
    numbers = [cell for cell in filled if is_number(cell)]
    if _is_comment(cells):
        return False
    if not filled:
        return all(map(is_missing, cells))
    if len(numbers) == len(filled):
        return True
    return len(cells) > max(numeric) and not all(map(_WHOLE, numbers))


def _header(above: list[Row], width: int) -> Row | None:
    """Find the header among the rows above the data; the others are titles, notes or units."""
    candidates: list[Row] = []
    for number, cells in above:
        if _is_comment(cells):  # numpy writes its header as a comment
            bare = [cells[0].lstrip("# "), *cells[1:]]
            bare = bare[1:] if len(bare) > width and not bare[0] else bare
            if number == above[-1].number and len(bare) == width and not candidates:
                candidates.append(Row(number, bare))
        elif sum(map(bool, cells)) > 1 or width == 1 or (width == 2 and not cells[0]):
            candidates.append(Row(number, cells))
        elif candidates and len(candidates[-1].cells) == width and number == above[-1].number:
            raise RowError(number, "text stands between the header and the values. Remove it.")
    if len(candidates) > 1 and all(map(_UNIT, candidates[-1].cells)):
        candidates.pop()
    if width > 1 and len(candidates) > 1 and len(candidates[-2].cells) == width:
        raise RowError(
            candidates[-1].number,
            f"this row or row {candidates[-2].number} could be the header. Keep one of them; or if "
            "this row is data, make each of its values a plain number.",
        )
    return candidates[-1] if candidates else None


def _is_numbered_header(body: list[Row]) -> bool:
    """Tell whether a first row such as 0,1,2 names the columns."""
    cells = body[0].cells[1:] if body[0].cells[0] == "" else body[0].cells
    if len(body) < 2 or not all(map(is_number, cells)) or len(set(cells)) < len(cells):
        return False
    labels = [to_number(cell) for cell in cells]
    counting = labels[0] in (0, 1) and bool(np.all(np.diff(labels) == 1))
    whole = all(map(_WHOLE, cells))
    alone = whole and not any(all(map(_WHOLE, row.cells)) for row in body[1:])
    if counting and whole and (cells is not body[0].cells or (alone and len(labels) > 1)):
        return True
    if (alone and min(labels) >= 0) or (counting and len(labels) > 2):
        raise RowError(
            body[0].number,
            "these whole numbers could be names or values. Start the file with a header whose "
            "names have letters.",
        )
    return False


def _may_be_halves(body: list[Row], width: int) -> bool:
    """Tell whether each pair of cells could be one number cut at its decimal comma."""
    return width % 2 == 0 and all(
        (_FRACTION if k % 2 else _WHOLE)(cell) for _, row in body for k, cell in enumerate(row)
    )
