"""Follow an LSL marker stream, which may start late, restart, or vanish without a word."""

import collections
import logging
import threading
from typing import Any, NamedTuple

from dcmstream._io.metadata import MarkerReader

logger = logging.getLogger(__name__)

_POLL = 0.02  # s
_OPENING = 1.0  # s
_SYNCING = 5.0  # s
_PATIENCE = 5.0  # s before a stream that is not there is mentioned
_MOST_HELD = 100_000  # markers, while there are no samples to place them among


class Heard(NamedTuple):
    label: str
    stamp: float  # on our LSL clock, if the sender dates by its own
    arrival: float  # on our LSL clock


class _Sender(NamedTuple):
    inlet: Any
    source_id: str
    reader: MarkerReader


class MarkerFollower:
    """Listens in a thread, so that markers and samples never wait for each other's sender."""

    def __init__(self, pylsl: Any, name: str) -> None:
        self._pylsl = pylsl
        self._name = name
        self._errors = pylsl.util.LostError, pylsl.util.TimeoutError
        self._heard: collections.deque[Heard] = collections.deque(maxlen=_MOST_HELD)
        self._senders: dict[str, _Sender] = {}  # by uid
        self._said: set[str] = set()
        self.joined = threading.Event()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="markers", daemon=True)
        self._thread.start()

    def _warn(self, news: str) -> None:
        if news not in self._said:
            self._said.add(news)
            logger.warning("The marker stream %r %s.", self._name, news)

    def _join(self, info: Any) -> None:
        inlet = self._pylsl.StreamInlet(info, recover=False)
        try:
            inlet.open_stream(_OPENING)
            inlet.time_correction(_SYNCING)
        except self._errors:
            self._warn("is listed but does not answer. Check the firewall")
            return
        reader = MarkerReader(info.nominal_srate())
        self._senders[info.uid()] = _Sender(inlet, info.source_id(), reader)
        self._said.clear()
        logger.info("Reading markers from %r.", self._name)
        self.joined.set()

    def _look(self, listed: dict[str, Any]) -> None:
        """A sender that loses power never hangs up: it only ceases to be listed."""
        for uid, info in listed.items():
            if uid in self._senders:
                continue
            present = {sender.source_id for k, sender in self._senders.items() if k in listed}
            if present and info.source_id() not in present:
                self._warn(f"has a namesake from {info.source_id()!r}, which is not read")
            else:
                self._join(info)
        if self._senders.keys() & listed.keys():
            self._senders = {k: sender for k, sender in self._senders.items() if k in listed}
        elif self._senders:  # kept until there is another, in case only the listing has failed
            self._warn("has vanished. Waiting for it to come back")

    def _pull(self) -> None:
        for uid, sender in list(self._senders.items()):
            try:
                correction = sender.inlet.time_correction(_SYNCING)
                samples, stamps = sender.inlet.pull_chunk(as_numpy=True)
            except self._errors:
                del self._senders[uid]
                self._warn("was lost. Waiting for it to come back")
                continue
            now = self._pylsl.local_clock()
            for stamp, label in sender.reader.read(samples, stamps):
                self._heard.append(Heard(label, stamp + correction, now))

    def _follow(self) -> None:
        resolver = self._pylsl.ContinuousResolver()
        began = self._pylsl.local_clock()
        while not self._closed.wait(_POLL):
            self._pull()
            self._look({s.uid(): s for s in resolver.results() if s.name() == self._name})
            if not self.joined.is_set() and self._pylsl.local_clock() - began > _PATIENCE:
                self._warn("has not been joined. Check its name, the firewall and KnownPeers")
        self._pull()
        self._senders.clear()

    def take(self) -> list[Heard]:
        return [self._heard.popleft() for _ in range(len(self._heard))]

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
