"""Follow what a run publishes, as any other subscriber would, in a thread that can be stopped."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import zmq

from dcmstream._keys import connect_subscriber
from dcmstream._results.codec import decode
from dcmstream._results.messages import Message

logger = logging.getLogger(__name__)

Taker = Callable[[Message], None]

_POLL_MS = 100


def _follow(socket: Any, takers: Sequence[Taker], stop: threading.Event) -> None:
    seen: dict[str, tuple[str, int]] = {}  # the latest are repeated whenever anyone joins
    while not stop.is_set():
        if not socket.poll(_POLL_MS):
            continue
        try:
            message = decode(socket.recv_multipart()[-1])
            run, seq = seen.get(message.type, ("", -1))
            if run != message.run or seq < message.seq:
                seen[message.type] = message.run, message.seq
                for take in takers:
                    take(message)
        except Exception as error:  # no message may end a week's watch
            logger.warning("Skipped a message that could not be shown: %s", error)


@contextlib.contextmanager
def following(
    address: str, takers: Sequence[Taker], key: Path | None = None, server_key: Path | None = None
) -> Iterator[None]:
    """Pass every message to each of `takers`. The publisher may start later, or restart."""
    with zmq.Context() as context, connect_subscriber(context, address, key, server_key) as socket:
        socket.subscribe(b"")
        stop = threading.Event()
        thread = threading.Thread(target=_follow, args=(socket, takers, stop), name="subscriber")
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
