"""Follow what a run publishes, as any other subscriber would, in a thread that can be stopped."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import zmq

from dcmstream._errors import InputError
from dcmstream._keys import connect_subscriber
from dcmstream._results.codec import decode
from dcmstream._results.messages import Message
from dcmstream_services.dashboard.live import LiveBoard

logger = logging.getLogger(__name__)

Taker = Callable[[Message], None]

_POLL_MS = 100
_RETRY = 1.0  # s after a refusal
_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


def _hang_up(socket: Any, address: str) -> None:
    with contextlib.suppress(zmq.ZMQError):  # it may have done so by itself
        socket.disconnect(address)


def _drain(monitor: Any) -> bool:
    """Tell whether there have been refusals since the last call."""
    refused = bool(monitor.poll(0))
    while monitor.poll(0):
        monitor.recv_multipart()
    return refused


def _payloads(socket: Any, monitor: Any, board: LiveBoard, stop: threading.Event) -> Iterator[Any]:
    """ZeroMQ gives up for good on a publisher that refused it once, so we connect again."""
    while not stop.is_set():
        ready, refused = socket.poll(_POLL_MS), _drain(monitor)
        if ready:
            board.refused = False
            yield socket.recv_multipart()[-1]
        elif refused:
            if not board.refused:
                logger.warning("%s refuses us. Check --key and --server-key.", board.source)
            board.refused = True
            _hang_up(socket, board.source)
            stop.wait(_RETRY)
            _drain(monitor)
            socket.connect(board.source)


def _follow(payloads: Iterator[bytes], takers: Sequence[Taker]) -> None:
    seen: dict[str, tuple[str, int, float]] = {}  # the latest are repeated whenever anyone joins
    for payload in payloads:
        try:
            message = decode(payload)
            run, seq, published = seen.get(message.type, ("", -1, 0.0))
            # A replay that resumes after a crash numbers its heartbeats again from an earlier one.
            if run != message.run or seq < message.seq or published < message.wall_time:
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
    if key and not server_key:
        raise InputError("Our key is used with the publisher's. Give --server-key as well.")
    with (
        zmq.Context() as context,
        connect_subscriber(context, board.source, key, server_key) as socket,
        socket.get_monitor_socket(_REFUSALS) as monitor,
    ):
        _hang_up(socket, board.source)  # the monitor may have missed the first handshake
        socket.connect(board.source)
        socket.subscribe(b"")
        stop = threading.Event()
        work = _payloads(socket, monitor, board, stop), (board.add, *takers)
        thread = threading.Thread(target=_follow, args=work, name="subscriber")
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            socket.disable_monitor()
