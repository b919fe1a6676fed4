"""What a run needs of a place that its messages go to."""

import abc

from dcmstream._core.messages.base import Message


class Output(abc.ABC):
    broadcasts = False  # to listeners that outlast a restart
    resumable = False  # whether an interrupted replay can be carried on in it

    @property
    def problem(self) -> str | None:
        """What is wrong at present, for the heartbeat."""
        return None

    @property
    def lost(self) -> int:
        """The messages that could not be delivered."""
        return 0

    @abc.abstractmethod
    def send(self, message: Message, payload: bytes) -> None:
        """`payload` is the message as JSON."""

    def poll(self) -> None:  # noqa: B027
        """Do what is due although no message has come. It is called many times a second."""
