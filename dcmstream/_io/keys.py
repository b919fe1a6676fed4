"""CURVE keys, for ZeroMQ sockets that reach beyond this machine."""

from pathlib import Path
from typing import Any

import zmq
import zmq.auth
import zmq.utils.z85

from dcmstream._core.errors import InputError

MAX_MESSAGE_BYTES = 256_000_000


def load_keys(path: str | Path, *, secret: bool = False) -> tuple[bytes, bytes | None]:
    """Return a key file's public key, and its secret key if it has one."""
    try:
        public, private = zmq.auth.load_certificate(path)
        if any(len(zmq.utils.z85.decode(key)) != 32 for key in (public, private or public)):
            raise ValueError("a key has the wrong length")
    except (OSError, ValueError, KeyError, IndexError) as error:
        raise InputError(
            f"Cannot read the key {path}: {error}. Make one with 'dcmstream keygen'."
        ) from error
    if secret and private is None:
        raise InputError(f"{path} holds no secret key. Give the file that ends in .key_secret.")
    return public, private


def connect_subscriber(
    context: Any, address: str, key: str | Path | None, server_key: str | Path | None
) -> Any:
    """Return a SUB socket with no subscriptions yet, encrypted if there is a `server_key`."""
    if server_key and not key:
        raise InputError("A server's key is used with a secret key of our own. Give --key as well.")
    keys = (*load_keys(key, secret=True), load_keys(server_key)[0]) if key and server_key else None
    socket = context.socket(zmq.SUB)
    socket.ipv6 = "://[" in address
    socket.linger = 0
    socket.maxmsgsize = MAX_MESSAGE_BYTES
    # TCP notices a publisher that lost power. ZeroMQ's own heartbeats would abort the process
    # when they time out on a full receive queue (zeromq/libzmq#3937).
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 4
    socket.tcp_keepalive_intvl = 2
    socket.tcp_keepalive_cnt = 3
    if keys:
        socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"Cannot connect to {address!r}. Use the form tcp://HOST:PORT.") from error
    return socket
