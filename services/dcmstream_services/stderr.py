"""Keep a standard error that nobody reads from holding up a service.

The descriptor itself is diverted, because liblsl and the workers write to it too.
"""

import contextlib
import os
import queue
import sys
import threading
import uuid
from collections.abc import Iterator

_STDERR = 2
_MOST_LINES, _LONGEST = 1000, 4096  # held for a reader that has stalled; bytes in one
_FLUSH = 2.0  # s that it is given at the end

_Lines = queue.SimpleQueue[bytes | None]


def _collect(source: int, lines: _Lines, end: bytes) -> None:
    """Never waits for the reader. It stops at `end`, since a child may keep the pipe open."""
    lost = 0
    with open(source, "rb") as pipe:
        while (line := pipe.readline(_LONGEST)) and not line.endswith(end):
            if lines.qsize() >= _MOST_LINES:
                lost += 1
                continue
            if lost:
                lines.put(b"%d lines of this log were lost, because nothing read them.\n" % lost)
            lines.put(line)
            lost = 0
    lines.put(None)


def _forward(lines: _Lines, target: int) -> None:
    while line := lines.get():
        with contextlib.suppress(OSError):  # a reader that has left, or a full disk
            while line:
                line = line[os.write(target, line) :]


@contextlib.contextmanager
def never_blocking() -> Iterator[None]:
    """If the reader is still stalled at the end, standard error stays shut off."""
    real = os.dup(_STDERR)
    (source, sink) = os.pipe()
    lines = _Lines()
    end = f"{uuid.uuid4().hex}\n".encode()
    writer = threading.Thread(target=_forward, args=(lines, real), name="log", daemon=True)
    writer.start()
    threading.Thread(target=_collect, args=(source, lines, end), name="stderr", daemon=True).start()
    os.dup2(sink, _STDERR)
    try:
        with (
            open(_STDERR, "w", 1, sys.stderr.encoding, "backslashreplace", closefd=False) as text,
            contextlib.redirect_stderr(text),
        ):
            yield
    finally:
        os.write(sink, end)
        os.close(sink)
        os.dup2(nowhere := os.open(os.devnull, os.O_WRONLY), _STDERR)
        os.close(nowhere)
        writer.join(_FLUSH)
        if not writer.is_alive():
            os.dup2(real, _STDERR)
            os.close(real)
