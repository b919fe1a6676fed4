"""Publish messages over ZeroMQ, and repeat the latest to whoever joins late."""

import errno
import ipaddress

import zmq

from dcmstream._errors import InputError
from dcmstream._results.codec import topic
from dcmstream._results.messages import Message

_QUEUE = 200  # messages held for a slow subscriber, after which it loses the newest
_LINGER_MS = 1000
_MAX_SUBSCRIPTION_BYTES = 4096
_MAX_JOINS = 100  # handled at a time, so that subscribers cannot keep the pipeline busy


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


class Publisher:
    def __init__(self, address: str) -> None:
        scheme, _, place = address.partition("://")
        if scheme == "tcp" and not is_loopback(place.rpartition(":")[0] or "localhost"):
            raise InputError(
                f"{address} would let other machines read the results. Publish on tcp://127.0.0.1:PORT."
            )
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self._socket.sndhwm, self._socket.linger = _QUEUE, _LINGER_MS
        self._socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        self._latest: dict[bytes, bytes] = {}
        try:
            self._socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
                problem = "the port is in use. Stop what holds it, or choose another with --publish"
            else:
                problem = f"{zmq.strerror(error.errno or 0)}. Use the form tcp://127.0.0.1:PORT"
            raise InputError(f"Cannot publish on {address}: {problem}.") from error

    def send(self, message: Message, payload: bytes) -> None:
        self.poll()  # or a subscriber that has just joined would get this message twice
        name = topic(message.type, message.stream)
        self._latest.pop(name, None)
        self._latest[name] = payload
        self._socket.send_multipart([name, payload])

    def poll(self) -> None:
        """Answer new subscriptions. ZeroMQ sends the repeats to the other subscribers as well."""
        prefixes = []
        for _ in range(_MAX_JOINS):
            if not self._socket.poll(0):
                break
            if (request := self._socket.recv())[:1] == b"\x01":
                prefixes.append(request[1:])
        for name, payload in self._latest.items():
            if name.startswith(tuple(prefixes)):
                self._socket.send_multipart([name, payload])

    def close(self) -> None:
        self._socket.close()
        self._context.term()
