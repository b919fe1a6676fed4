"""Follow what a run publishes, as any other subscriber would, in a thread that can be stopped."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from dcmstream._interface import Listener, LiveBoard, Message, decode, is_new, listening

logger = logging.getLogger(__name__)

Taker = Callable[[Message], None]


def _payloads(listener: Listener, board: LiveBoard, stop: threading.Event) -> Iterator[bytes]:
    while not stop.is_set():
        payload = listener.receive()
        board.refused = listener.refused
        if payload is not None:
            yield payload


def _follow(payloads: Iterator[bytes], takers: Sequence[Taker]) -> None:
    seen: dict[str, tuple[str, int, float]] = {}  # the latest are repeated whenever anyone joins
    for payload in payloads:
        try:
            message = decode(payload)
            if is_new(message, seen.get(message.type)):
                seen[message.type] = message.run, message.seq, message.wall_time
                for take in takers:
                    take(message)
        except Exception as error:  # no message may end a week's watch
            logger.warning("Skipped a message that could not be shown: %s", error)


@contextlib.contextmanager
def following(
    board: LiveBoard,
    takers: Sequence[Taker] = (),
    key: Path | None = None,
    server_key: Path | None = None,
) -> Iterator[None]:
    """Pass every message to a board, and to `takers`. The publisher may start later, or restart."""
    with listening(board.source, [b""], key, server_key) as listener:
        stop = threading.Event()
        work = _payloads(listener, board, stop), (board.add, *takers)
        thread = threading.Thread(target=_follow, args=work, name="subscriber")
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
