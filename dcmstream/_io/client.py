"""A subscriber to published messages."""

import contextlib
import logging
import math
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import zmq

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Message, Result
from dcmstream._io.keys import connect_subscriber
from dcmstream._registry.codec import decode, topic

logger = logging.getLogger(__name__)

DEFAULT_ADDRESS = "tcp://127.0.0.1:5556"
_POLL_MS = 100  # lets Ctrl-C through on Windows
_RETRY = 1.0  # s after a refusal
_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Listener:
    """ZeroMQ gives up for good on a publisher that refused it once, so this connects again."""

    def __init__(self, address: str, socket: Any, monitor: Any) -> None:
        self._address = address
        self._socket = socket
        self._monitor = monitor
        self._retry_at = math.inf
        self.refused = False
        self._reconnect()  # the monitor may have missed the first handshake

    def _reconnect(self) -> None:
        with contextlib.suppress(zmq.ZMQError):  # it may have hung up by itself
            self._socket.disconnect(self._address)
        self._socket.connect(self._address)

    def receive(self) -> bytes | None:
        """Return the next message's payload, or None after a short wait."""
        ready = self._socket.poll(_POLL_MS)
        refused = False
        while self._monitor.poll(0):
            refused = bool(self._monitor.recv_multipart())
        if ready:
            self.refused = False
            self._retry_at = math.inf
            return bytes(self._socket.recv_multipart()[-1])
        if refused:
            if not self.refused:
                logger.warning("%s refuses us. Check --key and --server-key.", self._address)
            self.refused = True
            self._retry_at = min(self._retry_at, time.monotonic() + _RETRY)
        if time.monotonic() >= self._retry_at:
            self._retry_at = math.inf
            self._reconnect()
        return None


@contextlib.contextmanager
def listening(
    address: str, prefixes: Iterable[bytes], key: str | Path | None, server_key: str | Path | None
) -> Iterator[Listener]:
    if key and not server_key:
        raise InputError("Our key is used with the publisher's. Give --server-key as well.")
    with (
        zmq.Context() as context,
        connect_subscriber(context, address, key, server_key) as socket,
        socket.get_monitor_socket(_REFUSALS) as monitor,
    ):
        listener = Listener(address, socket, monitor)
        for prefix in prefixes:
            socket.subscribe(prefix)
        try:
            yield listener
        finally:
            socket.disable_monitor()


def is_new(message: Message, last: tuple[str, int, float] | None) -> bool:
    """Tell a message from a repeat, given the run, number and time of the last of its kind.

    A replay that resumes after a crash numbers its heartbeats again from an earlier one.
    """
    run, seq, published = last or ("", -1, 0.0)
    return run != message.run or seq < message.seq or published < message.wall_time


def subscribe(
    address: str = DEFAULT_ADDRESS,
    types: Iterable[str] = ("window",),
    *,
    stream: str | None = None,
    timeout: float | None = None,
    key: str | Path | None = None,
    server_key: str | Path | None = None,
) -> Iterator[Message]:
    """Receive the messages of a live run, each once, starting with the latest already published.

    The publisher may start later, or restart.

    Parameters
    ----------
    address
        Where the run publishes.
    types
        The types of message to receive, such as `"window"` and `"episode"`. Empty means all.
        `"window"` also brings the windows of the engine `network`, whose type is `"network"`.
    stream
        The name of the one stream to follow. By default, all are followed.
    timeout
        The seconds to wait for a new message. By default there is no limit.
    key, server_key
        For a publisher that checks keys: our secret key, and its public one. Both are files from
        `dcmstream keygen`.

    Yields
    ------
    Message
        For example, a `WindowResult`.

    Raises
    ------
    TimeoutError
        If no new message comes within `timeout`.
    """
    kinds = [types] if isinstance(types, str) else list(types)
    kinds += ["network"] * ("window" in kinds)
    prefixes = [topic(kind, stream) if stream else f"{kind}/".encode() for kind in kinds]
    with listening(address, prefixes or [b""], key, server_key) as listener:
        patience = math.inf if timeout is None else timeout
        latest: dict[tuple[str, str], tuple[str, int, float]] = {}
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            if (payload := listener.receive()) is None:
                continue
            try:
                message = decode(payload)
            except ValueError as error:
                logger.debug("Skipped a message: %s", error)
                continue
            # The publisher repeats its latest messages whenever anyone joins.
            kind = message.stream, "window" if isinstance(message, Result) else message.type
            if is_new(message, latest.get(kind)) and stream in (None, message.stream):
                latest[kind] = message.run, message.seq, message.wall_time
                yield message
                deadline = time.monotonic() + patience
    raise TimeoutError(f"No message came from {address} for {timeout:g} s.")
