"""Index an XDF file, and read one chunk of it at a time. pyxdf can only load a file whole."""

import array
import functools
import logging
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.text import decode_leniently
from dcmstream._io.clocks import robust_line

logger = logging.getLogger(__name__)

_HEADER = 2
_SAMPLES = 3
_CLOCK_OFFSET = 4
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_SEARCHED = 2**20  # bytes at a time
RESET = 1.0  # s by which a clock's offset must change to be a new clock
_DAMAGE = ValueError, LookupError, struct.error, ElementTree.ParseError
_DTYPES = {"float32": "<f4", "double64": "<f8"} | {f"int{8 * n}": f"<i{n}" for n in (1, 2, 4, 8)}


def _length(content: bytes, at: int) -> tuple[int, int]:
    """Return a number of 1, 4 or 8 bytes that is preceded by its width, and where it ends."""
    if content[at] not in (1, 4, 8):
        raise ValueError("a length is damaged")
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end


@dataclass
class Stream:
    path: Path
    header: ElementTree.Element
    # Of each chunk: where it starts, its size, and the number of samples up to its end.
    index: "array.array[int]" = field(default_factory=lambda: array.array("q"))
    # Of each reading of the clock: the chunks before it, the sender's time, and the offset to ours.
    offsets: "array.array[float]" = field(default_factory=lambda: array.array("d"))

    def text(self, name: str) -> str:
        return (self.header.findtext(name) or "").strip()

    @property
    def sfreq(self) -> float:
        return float(self.text("nominal_srate").replace(",", ".") or 0)

    @property
    def n_channels(self) -> int:
        return int(self.text("channel_count"))

    @property
    def numeric(self) -> bool:
        return self.text("channel_format") in _DTYPES

    @property
    def n_times(self) -> int:
        return self.index[-1] if self.index else 0

    def _one_by_one(self, content: bytes, at: int, n: int) -> tuple[Any, Floats]:
        dtype = _DTYPES.get(self.text("channel_format"))
        count = self.n_channels
        samples = list[Any]()
        stamps = np.full(n, np.nan)
        for k in range(n):
            if content[at] not in (0, 8):
                raise ValueError("a timestamp is damaged")
            if content[at]:
                (stamps[k],) = struct.unpack_from("<d", content, at + 1)
            at += 9 if content[at] else 1
            samples.append(np.frombuffer(content, dtype, count, at) if dtype else [])
            at += samples[-1].nbytes if dtype else 0
            for _ in range(0 if dtype else count):
                size, start = _length(content, at)
                samples[-1].append(content[start : (at := start + size)])
        if at != len(content):
            raise ValueError("a chunk's samples do not fill it")
        return np.array(samples) if dtype else samples, stamps

    def read(self, file: BinaryIO, chunk: int) -> tuple[Any, Floats]:
        """Return samples [time][channel], and timestamps that are NaN where the file has none."""
        file.seek(self.index[3 * chunk])
        content = file.read(self.index[3 * chunk + 1])
        n, at = _length(content, 0)
        if self.numeric:
            values = ("values", _DTYPES[self.text("channel_format")], (self.n_channels,))
            stamped = np.dtype([("width", "u1"), ("stamp", "<f8"), values])
            if len(content) - at == n * stamped.itemsize:
                rows = np.frombuffer(content, stamped, n, at)
                if (rows["width"] == 8).all():
                    return rows["values"], rows["stamp"].copy()
        return self._one_by_one(content, at, n)

    def add_chunk(self, file: BinaryIO, start: int, size: int, n_samples: int) -> None:
        """Raises unless the chunk can be read."""
        if n_samples > size:
            raise ValueError("a count of samples is damaged")
        self.index.extend((start, size, self.n_times + n_samples))
        try:
            self.read(file, len(self.index) // 3 - 1)
        except _DAMAGE:
            del self.index[-3:]
            raise

    def chunks(self) -> Iterator[tuple[Any, Floats]]:
        """Yield every chunk. A sample with no timestamp follows the last at the declared rate."""
        last = 0.0
        period = 1 / self.sfreq if self.sfreq > 0 else 0.0
        with self.path.open("rb") as file:
            for chunk in range(len(self.index) // 3):
                samples, stamps = self.read(file, chunk)
                known = np.concatenate([[last], stamps])
                steps = np.arange(len(stamps) + 1)
                latest = np.maximum.accumulate(np.where(np.isnan(known), 0, steps))
                stamps = (known[latest] + (steps - latest) * period)[1:]
                last = stamps[-1]
                yield samples, stamps

    @functools.cached_property
    def _readings(self) -> tuple[Floats, bool]:
        """The offsets are put on a robust line, from each reset of the clock to the next."""
        readings = np.array(self.offsets).reshape(-1, 3).T.copy()
        resets = (np.diff(readings[1]) < 0) | (abs(np.diff(readings[2])) > RESET)
        for _, times, offsets in np.hsplit(readings, np.flatnonzero(resets) + 1):
            offsets[:] = robust_line(times, offsets) if len(times) else []
        return readings, bool((np.diff(readings[1]) >= 0).all())

    def offset(self, chunk: int, stamp: float) -> float:
        """Return the clock's offset by the nearest reading.

        A clock that was reset shows a time twice, so then it has to be near in the file too.
        """
        readings, steady = self._readings
        k = int(
            readings[1].searchsorted(stamp) if steady else readings[0].searchsorted(chunk + 0.5)
        )
        near = readings.T[max(k - 2, 0) : k + 2]
        return float(near[abs(near[:, 1] - stamp).argmin(), 2]) if len(near) else 0.0


def _take(streams: dict[int, Stream], path: Path, file: BinaryIO, start: int, size: int) -> None:
    file.seek(start)
    content = file.read(min(size, 32))
    tag, number = struct.unpack_from("<HI", content.ljust(6))
    if tag == _HEADER:
        text = decode_leniently(content[6:] + file.read(size - len(content)))
        streams[number] = Stream(path, ElementTree.fromstring(text[text.index("<info") :]))
    elif tag == _SAMPLES and (n := _length(content, 6)[0]):
        streams[number].add_chunk(file, start + 6, size - 6, n)
    elif tag == _CLOCK_OFFSET:
        before = len(streams[number].index) // 3
        streams[number].offsets.extend((before, *struct.unpack_from("<dd", content, 6)))


def _after_boundary(file: BinaryIO, start: int) -> int | None:
    """Return where the next Boundary chunk ends."""
    while True:
        file.seek(start)
        content = file.read(_SEARCHED + len(_BOUNDARY))
        if (found := content.find(_BOUNDARY)) >= 0:
            return start + found + len(_BOUNDARY)
        if len(content) <= _SEARCHED:
            return None
        start += _SEARCHED


def index_streams(path: Path) -> list[Stream]:
    """After any damage, as when the recorder crashed, go on from the next Boundary chunk."""
    streams = dict[int, Stream]()
    at = 4
    end = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise ValueError("it does not begin as XDF does")
        while at < end:
            try:
                file.seek(at)
                size, skipped = _length(file.read(9), 0)
                if at + skipped + size > end:
                    raise ValueError("it is cut short")
                _take(streams, path, file, at + skipped, size)
                at += skipped + size
            except _DAMAGE as error:
                resumed = _after_boundary(file, at) or end
                logger.warning("%s: bytes %d to %d are skipped: %s.", path, at, resumed, error)
                at = resumed
    return list(streams.values())
