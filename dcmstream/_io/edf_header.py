"""Parse an EDF or BDF header as leniently as is safe. The fields about the patient are skipped."""

import contextlib
import logging
import math
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from dcmstream._core.errors import InputError
from dcmstream._core.text import decode_leniently

logger = logging.getLogger(__name__)

_MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"
_RANGES = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")


class Signal(NamedTuple):
    label: str
    unit: str
    ranges: tuple[str, ...]  # as written, since a channel that is not read may have any
    band: tuple[float, float]
    n_samples: int  # in each record

    def calibration(self) -> tuple[float, float]:
        """Return gain and offset. Raises `ValueError` with the field that is at fault."""
        low, high, bottom, top = map(_number, self.ranges, _RANGES)
        if low == high or bottom == top:
            raise ValueError("its physical or digital minimum equals its maximum")
        gain = (high - low) / (top - bottom)
        return gain, low - bottom * gain


class Header(NamedTuple):
    began: datetime | None
    record_seconds: float
    n_records: int  # as claimed; -1 while a recorder is writing
    n_bytes: int  # of the header, as claimed
    sample_bytes: int
    signals: list[Signal]


def is_edf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8).replace(b"\0", b" ") in (b"0       ", b"\xffBIOSEMI")


def _text(cell: bytes) -> str:
    """A NUL ends a field, whatever a recorder's memory held after it. 83 CA is Japanese for µ."""
    return decode_leniently(cell.partition(b"\0")[0].replace(b"\x83\xca", b"u")).strip()


def _number(text: str, field: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise ValueError(f"its {field} is {text!r}, which is not a number")


def _began(fixed: bytes, path: Path) -> datetime | None:
    date = _text(fixed[168:176])
    time = _text(fixed[176:184])
    try:
        hour, minute, second = map(int, re.findall(r"\d{1,2}", time))
        if full := re.match(r"STARTDATE (\d\d?)-([A-Z]{3})-(\d{4})", _text(fixed[88:168]).upper()):
            day = int(full[1])
            month = _MONTHS.index(full[2]) // 3 + 1
            year = int(full[3])
        else:
            day, month, year = map(int, re.findall(r"\d{1,2}", date))
            year += 1900 if year >= 85 else 2000
        if hour > 24 or minute > 60 or second > 60:
            raise ValueError
        since_midnight = timedelta(hours=hour, minutes=minute, seconds=min(second, 59))  # a leap
        return datetime(year, month, day, tzinfo=UTC) + since_midnight
    except ValueError:
        logger.warning("%s: its start date or time cannot be read, so it has no clock.", path)
        return None


def _band(prefiltering: str) -> tuple[float, float]:
    """Read such as "HP:0.1Hz LP:75Hz". A high-pass filter may be given as a time constant."""
    corners = {"HP": 0.0, "LP": math.inf}
    text = re.sub(r"([HL])(IGH|OW)[ -]?PASS", r"\1P", prefiltering.upper())
    form = r"(HP|LP)F? *[:=]? *(\d+[.,]?\d*|[.,]\d+) ?(KHZ|S\b|SEC)?"
    for kind, digits, unit in re.findall(form, text):
        if value := float(digits.replace(",", ".")):
            seconds = unit.startswith("S")
            corners[kind] = 1 / (2 * math.pi * value) if seconds else value * (1e3 if unit else 1)
    return corners["HP"], corners["LP"]


def _parse(path: Path) -> Header:
    with path.open("rb") as file:
        fixed = file.read(256)
        n = int(_number(_text(fixed[252:256]), "number of signals"))
        rest = file.read(256 * max(n, 0))
    if n < 1 or len(rest) < 256 * n:
        raise ValueError(f"its header is cut short, or has no signals ({n} are claimed)")

    def column(offset: int, width: int) -> list[str]:
        return [_text(rest[n * offset + k * width :][:width]) for k in range(n)]

    ranges = zip(*(column(104 + 8 * k, 8) for k in range(4)), strict=True)
    counts = [int(_number(cell, "number of samples in a record")) for cell in column(216, 8)]
    seconds = _number(_text(fixed[244:252]), "duration of a record")
    if seconds <= 0 or min(counts) < 0 or not sum(counts):
        raise ValueError("its duration of a record, or a number of samples, is not positive")
    claimed = _text(fixed[236:244])
    size = _text(fixed[184:192])
    columns = column(0, 16), column(96, 8), ranges, map(_band, column(136, 80)), counts
    return Header(
        _began(fixed, path),
        seconds,
        int(claimed) if claimed.isdigit() else -1,
        int(size) if size.isdigit() else 0,
        3 if fixed[0] == 255 else 2,
        [Signal(*row) for row in zip(*columns, strict=True)],
    )


def read_header(path: Path) -> Header:
    try:
        return _parse(path)
    except ValueError as error:
        raise InputError(
            f"{path} is not a recording that can be read: {error}. Export it again as EDF or BDF."
        ) from error
