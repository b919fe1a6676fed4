"""A subscriber to published messages."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import zmq

from dcmstream._keys import connect_subscriber
from dcmstream._results.codec import decode, topic
from dcmstream._results.messages import Message, Result

logger = logging.getLogger(__name__)

DEFAULT_ADDRESS = "tcp://127.0.0.1:5556"
_POLL_MS = 200  # lets Ctrl-C through on Windows


def subscribe(
    address: str = DEFAULT_ADDRESS,
    types: Iterable[str] = ("window",),
    *,
    stream: str | None = None,
    timeout: float | None = None,
    key: str | Path | None = None,
    server_key: str | Path | None = None,
) -> Iterator[Message]:
    """Yield each message of the given types once, starting with the latest already published.

    No `types` means all. The publisher may start later or restart. Raises `TimeoutError` after
    `timeout` seconds without a new message. A publisher that checks keys needs our secret `key`
    and its public `server_key`, both files from `dcmstream keygen`.
    """
    kinds = [types] if isinstance(types, str) else list(types)
    prefixes = [topic(kind, stream) if stream else f"{kind}/".encode() for kind in kinds]
    with zmq.Context() as context, connect_subscriber(context, address, key, server_key) as socket:
        for prefix in prefixes or [b""]:
            socket.subscribe(prefix)
        patience = math.inf if timeout is None else timeout
        latest: dict[tuple[str, str], tuple[str, int]] = {}
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            if not socket.poll(_POLL_MS):
                continue
            try:
                message = decode(socket.recv_multipart()[-1])
            except ValueError as error:
                logger.debug("Skipped a message: %s", error)
                continue
            # The publisher repeats its latest messages whenever anyone joins.
            kind = message.stream, "window" if isinstance(message, Result) else message.type
            run, seq = latest.get(kind, ("", -1))
            if (run != message.run or seq < message.seq) and stream in (None, message.stream):
                latest[kind] = message.run, message.seq
                yield message
                deadline = time.monotonic() + patience
    raise TimeoutError(f"No message came from {address} for {timeout:g} s.")
