"""A subscriber to published messages."""

import logging
import math
import time
from collections.abc import Iterable, Iterator

import zmq

from dcmstream._errors import InputError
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
) -> Iterator[Message]:
    """Yield each message of the given types once, starting with the latest already published.

    No `types` means all. The publisher may start later or restart. Raises `TimeoutError` after
    `timeout` seconds without a new message.
    """
    kinds = [types] if isinstance(types, str) else list(types)
    prefixes = [topic(kind, stream) if stream else f"{kind}/".encode() for kind in kinds]
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 10_000
        for prefix in prefixes or [b""]:
            socket.subscribe(prefix)
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot connect to {address!r}. Use the form {DEFAULT_ADDRESS}."
            ) from error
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
            key = message.stream, "window" if isinstance(message, Result) else message.type
            run, seq = latest.get(key, ("", -1))
            if (run != message.run or seq < message.seq) and stream in (None, message.stream):
                latest[key] = message.run, message.seq
                yield message
                deadline = time.monotonic() + patience
    raise TimeoutError(f"No message came from {address} for {timeout:g} s.")
