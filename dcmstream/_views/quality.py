"""Count what went wrong in a run, for its report."""

import collections
import itertools
import operator
from dataclasses import dataclass, field

from dcmstream._core.events import OK
from dcmstream._core.messages.base import Dropped, GapMessage, Message, Status
from dcmstream._core.messages.fitted import Fitted

_TEXT = operator.methodcaller("describe")


@dataclass
class Found:
    """One kind of artefact over a run."""

    first: float  # s
    n_windows: int = 0
    channels: collections.Counter[str] = field(default_factory=collections.Counter)


class Quality:
    def __init__(self) -> None:
        self.counts = collections.Counter({"Results": 0, "Dropped windows": 0, "Gaps": 0})
        self.faults: collections.Counter[tuple[str, str]] = collections.Counter()  # in windows
        self.artefacts: dict[str, Found] = {}
        self.status: Status | None = None
        self.n_markers = 0

    def _add_result(self, result: Fitted) -> None:
        self.counts.update({"Results": 1, **result._tally()})
        if result.bridged:
            self.counts["Results with samples bridged"] += 1
        network = result.network()
        states = zip(network.channels, network.status, strict=True)
        self.faults.update(state for state in states if state[1] != OK)
        for text, alike in itertools.groupby(sorted(result._artefacts(), key=_TEXT), _TEXT):
            found = self.artefacts.setdefault(text, Found(result.t_start))
            found.n_windows += 1
            found.channels.update(name for artefact in alike for name in artefact.channels)

    def add(self, message: Message) -> None:
        self.n_markers += message.type == "marker"
        if isinstance(message, Fitted):
            self._add_result(message)
        elif isinstance(message, Dropped | GapMessage):
            self.counts["Gaps" if message.type == "gap" else "Dropped windows"] += 1
        elif isinstance(message, Status):
            self.status = message
