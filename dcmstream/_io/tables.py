"""Tables of time series, as people save them. What could be read in two ways is refused."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.text import read_text
from dcmstream._io.table_layout import Row, RowError, cut_table, is_missing, is_number, to_number

logger = logging.getLogger(__name__)

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}").fullmatch
_THOUSANDS = re.compile(r"[-+]?\d{1,3}([.,'’\s]\d{3})+([.,]\d*)?").fullmatch
_CLOCK = re.compile(
    r"(time|times|timestamp|timepoint|t|seconds?|index|row|sample|scan|volume|frame|unnamed: 0)"
    r"([ _]*([(\[].*[)\]]|m?s|sec))?|",
    re.IGNORECASE,
).fullmatch


class Table(NamedTuple):
    names: list[str]  # "1", "2" and so on if the file has no header
    values: Floats  # (n_rows, n_columns), all finite


def read_table(path: str | Path, columns: Sequence[str] = ()) -> Table:
    """Read the named columns, or else all but those that hold times or row numbers."""
    text = _text(Path(path)).replace("\N{MINUS SIGN}", "-").replace("\x1a", "")
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = [(k, line) for k, line in lines if not line.startswith("```")]  # pasted from Markdown
    if "\0" in text or not lines:
        raise InputError(f"{path} holds no table as text. Save the time series as CSV.")
    try:
        names, body, separator = cut_table(lines)
        clocks = [k for k, name in enumerate(names) if _is_clock(name, k, body)]
        chosen = [_find(name, names, path) for name in columns]
        if not columns:
            notes = [k for k in range(len(names)) if k not in clocks and _is_words(k, body)]
            chosen = [k for k in range(len(names)) if k not in clocks + notes]
            for k in notes:
                logger.warning("%s: column %r holds only words; left out", path, names[k])
            for k in clocks:
                logger.info("%s: column %r holds times or row labels; left out", path, names[k])
        if not chosen:
            raise RowError(body[0].number, "there are only times here. Add the signals' columns.")
        for name, count in Counter(names[k] for k in chosen).items():
            if count > 1 or names.count(name) > 1:
                raise InputError(f"{path}: column {name!r} comes twice. Name each column once.")
        if skipped := body[-1].number - body[0].number + 1 - len(body):
            logger.warning("%s: skipped %d empty or comment rows amid the values", path, skipped)
        return Table([names[k] for k in chosen], _numbers(body, names, chosen, separator))
    except RowError as refusal:
        raise InputError(f"{path}, row {refusal.args[0]}: {refusal.args[1]}") from None


def from_frame(frame: Any, columns: Sequence[str] = ()) -> Table:
    """Take the named columns of a DataFrame, or else all but those that hold rising times."""
    names = list(map(str, frame.columns))
    chosen = {}
    for name in columns or names:
        if names.count(name) > 1 or name in chosen:
            raise InputError(f"Column {name!r} comes twice. Name each column once.")
        column = np.asarray(frame[frame.columns[_find(name, names, "The DataFrame")]])
        try:
            values = column.astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Column {name!r} does not hold only numbers. Mend it, or leave it out."
            ) from error
        if not columns and _CLOCK(name) and ((steps := np.diff(values)) > 0).all():
            if len(steps) and np.ptp(steps) >= 0.8 * np.median(steps):
                raise InputError(f"Column {name!r} does not rise evenly. Give a row for each time.")
            logger.info("Column %r holds times or row labels; left out", name)
        else:
            chosen[name] = values
    if not chosen:
        raise InputError("The DataFrame holds no signals. Give it a column for each region.")
    return Table(list(chosen), np.column_stack(list(chosen.values())))


def _text(path: Path) -> str:
    """Return no text for a workbook or other binary file, which no choice of encoding can mend."""
    try:
        return read_text(path)
    except InputError as error:
        cause = error.__cause__
        if isinstance(cause, UnicodeDecodeError) and b"\0\0" in cause.object:
            return ""
        raise


def _find(name: str, names: list[str], path: str | Path) -> int:
    if name not in names:
        raise InputError(f"{path} has no column {name!r}. {suggest(name, names)}")
    return names.index(name)


def _is_words(column: int, body: list[Row]) -> bool:
    """Tell a column of remarks, with no digit in it, from a signal that is damaged or missing."""
    cells = {row.cells[column] for row in body}
    return not all(map(is_missing, cells)) and not any(c.isdigit() for c in "".join(cells))


def _is_clock(name: str, column: int, body: list[Row]) -> bool:
    """Tell whether a column holds times or row labels, and refuse times that are uneven."""
    named = bool(_CLOCK(name))
    if column and not named:
        return False
    cells = [row.cells[column] for row in body]
    times = np.array([to_number(c) if is_number(c) else np.nan for c in cells])
    if not np.isfinite(times).any() or len(times) < (3 if named else 8):
        return named
    with np.errstate(all="ignore"):
        steps = np.diff(times)
        rising = np.all(steps >= 0)
        step = np.sort(steps)[(len(steps) - 1) // 2]
        even = (step > 0) & (abs(steps - step) < 0.4 * step)  # rounded times jitter
        exact = (step > 0) & (abs(steps - step) < 0.02 * step)
    if not (even.mean() >= 0.5 if named else exact.mean() >= 0.9):
        first = column == 0 and (name.lower()[:4] in ("", "time") or rising)
        if named and (first or (rising and step > 0)):
            raise RowError(
                body[1].number,
                f"column {name!r} does not rise evenly. Give one row for each time, "
                "in order, or rename the column if it is a signal.",
            )
        return False
    if not np.isfinite(times).all():
        k = int(np.argmin(np.isfinite(times)))
        raise RowError(body[k].number, f"column {name!r} holds {cells[k][:40]!r}. Give the time.")
    if not even.all():
        k = int(np.argmin(even))
        raise RowError(
            body[k + 1].number,
            f"column {name!r} goes from {cells[k]!r} to {cells[k + 1]!r}, but elsewhere by "
            f"{step:g}. Give one row for each time, evenly spaced and in order.",
        )
    return True


def _numbers(body: list[Row], names: list[str], chosen: list[int], separator: str) -> Floats:
    """Convert the chosen columns, which must keep to one decimal mark."""
    cells = [row.cells[k] for row in body for k in chosen]

    def refuse(index: int, cause: str) -> RowError:
        row, k = divmod(index, len(chosen))
        shown = repr(cells[index][:40]) if cells[index] else "nothing"
        return RowError(body[row].number, f"column {names[chosen[k]]!r} holds {shown}, {cause}")

    for index, cell in enumerate(cells):
        if not is_number(cell):
            if is_missing(cell):
                raise refuse(index, "a missing value. Fill it in, or leave the column out.")
            if _THOUSANDS(cell):
                raise refuse(index, "with a thousands mark. Save the table without them.")
            raise refuse(index, "not a plain number. Mend it, or leave the column out.")
    rarer, marked = sorted(([i for i, c in enumerate(cells) if m in c] for m in ",."), key=len)
    if rarer:
        raise refuse(
            rarer[0], "but others have another decimal mark. Keep to one, with no thousands marks."
        )
    if marked and all(_GROUPED(cells[i]) for i in marked):
        usual = ("," in cells[marked[0]]) == (separator == ";")
        if not usual and ("," in cells[marked[0]] or len(marked) < len(cells)):
            raise refuse(
                marked[0],
                "with a decimal or a thousands mark. Save it with commas between the values, "
                "decimal points and no thousands marks.",
            )
    values = np.array([to_number(cell) for cell in cells])
    if not np.isfinite(values).all():
        raise refuse(int(np.argmin(np.isfinite(values))), "which is too large. Rescale it.")
    return values.reshape(len(body), len(chosen))
