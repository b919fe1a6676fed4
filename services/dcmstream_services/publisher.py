"""Publish messages over ZeroMQ, and repeat the latest to whoever joins late."""

from dcmstream._interface import Access, Message, Output, topic
from dcmstream_services.sockets import BoundSocket

_QUEUE = 200  # messages held for a slow subscriber, after which it loses the newest


class Publisher(Output):
    broadcasts = True

    def __init__(self, address: str, access: Access) -> None:
        self._bound = BoundSocket(address, access, _QUEUE)
        self._latest: dict[str, list[bytes]] = {}
        self._run = ""

    def send(self, message: Message, payload: bytes) -> None:
        if message.run != self._run:  # the last file's marker must not pass for this one's
            self._run = message.run
            self._latest = {}
        self.poll()  # or a subscriber that has just joined would get this message twice
        self._latest.pop(message.type, None)
        self._latest[message.type] = frames = [topic(message.type, message.stream), payload]
        self._bound.socket.send_multipart(frames)

    def poll(self) -> None:
        """Answer new subscriptions. ZeroMQ sends the repeats to the other subscribers as well."""
        prefixes = self._bound.new_subscriptions()
        for frames in self._latest.values():
            if frames[0].startswith(prefixes):
                self._bound.socket.send_multipart(frames)

    def close(self) -> None:
        self._bound.close()
