"""Bind a publishing socket under the rule that nothing leaves this machine unless asked to."""

import contextlib
import errno
import ipaddress
import logging
import threading
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from dcmstream import InputError
from dcmstream._interface import Access, load_keys

logger = logging.getLogger(__name__)

_LINGER_MS = 1000
_MAX_SUBSCRIPTION_BYTES = 4096


def is_local(address: str) -> bool:
    """Whether an address such as tcp://127.0.0.1:5556 can be reached only from this machine."""
    scheme, _, place = address.rpartition("://")
    host = place.rpartition(":")[0] or place
    try:
        return scheme in ("ipc", "inproc") or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


class _Allowed:
    def __init__(self, place: Path) -> None:
        files = sorted(place.glob("*.key")) if place.is_dir() else [place]
        self._keys = {load_keys(file)[0] for file in files}
        if not self._keys:
            raise InputError(
                f"{place} holds no .key file. Copy each subscriber's public key there."
            )

    def enforce(self, context: Any) -> None:
        """Answer ZeroMQ's requests to admit a peer (RFC 27), until the context ends.

        pyzmq's own authenticator needs an event loop that Windows lacks without tornado.
        """
        requests = context.socket(zmq.REP)
        requests.linger = 0
        requests.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._answer, args=(requests,), name="keys", daemon=True).start()

    def _answer(self, requests: Any) -> None:
        with requests, contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, number, _, _, _, mechanism, *key = requests.recv_multipart()
                listed = mechanism == b"CURVE" and z85.encode(key[0]) in self._keys
                requests.send_multipart(
                    [version, number, b"200" if listed else b"400", b"", b"", b""]
                )


class BoundSocket:
    """An XPUB socket that holds at most `queue` messages for a slow subscriber."""

    def __init__(self, address: str, access: Access, queue: int) -> None:
        port = address.rpartition(":")[2] if address.startswith("tcp") else "1"
        if "://" not in address or not (port.isdecimal() and 0 < int(port) < 65536):
            raise InputError(f"Cannot publish on {address!r}. Use the form tcp://127.0.0.1:PORT.")
        if access.allow and not access.key:
            raise InputError(
                "Allowed keys are checked with a secret key of our own. Give --key too."
            )
        if access.key and not (access.allow or access.server_key):
            raise InputError("A key alone would admit anyone. List the allowed keys with --allow.")
        if not (is_local(address) or access.allow or access.insecure):
            raise InputError(
                f"{address} can be read by other machines. Give --key and --allow (see "
                "'dcmstream keygen'), or --insecure, or publish on tcp://127.0.0.1:PORT."
            )
        curve = None
        if access.key and access.allow:
            curve = load_keys(access.key, secret=True), _Allowed(Path(access.allow))
        self._context = zmq.Context()
        self.socket: Any = self._context.socket(zmq.XPUB)
        self.socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self.socket.ipv6 = "://[" in address
        self.socket.sndhwm = queue
        self.socket.linger = _LINGER_MS
        self.socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        if curve:  # without an authenticator, CURVE admits any key
            curve[1].enforce(self._context)
            self.socket.curve_publickey, self.socket.curve_secretkey = curve[0]
            self.socket.curve_server = True
        elif not is_local(address):
            logger.warning("Anyone who can reach %s can read it.", address)
        try:
            self.socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
                problem = "the port is in use. Stop what holds it, or choose another with --publish"
            else:
                problem = f"{zmq.strerror(error.errno or 0)}. Use the form tcp://127.0.0.1:PORT"
            raise InputError(f"Cannot publish on {address}: {problem}.") from error

    def new_subscriptions(self, most: int = 100) -> tuple[bytes, ...]:
        """Return the prefixes asked for since the last call; a flood of them is taken in parts."""
        prefixes = []
        for _ in range(most):
            if not self.socket.poll(0):
                break
            if (request := self.socket.recv())[:1] == b"\x01":
                prefixes.append(request[1:])
        return tuple(prefixes)

    def close(self) -> None:
        self.socket.close()
        self._context.term()
