"""The message that tells whether the detector examined a span, and the tally of those."""

import bisect
import collections
import copy
import math
from collections.abc import Iterable, Iterator

from dcmstream._core.messages.base import ENDED, GapMessage, Message, Result, Status
from dcmstream._core.times import after

# The detector's states. In any but the first, a seizure may go unnoticed.
WATCHING = "watching"
OFF = "off"
LEARNING = "learning"
NO_SIGNAL = "no signal"
INTERRUPTED = "interrupted"
LOW_SIGNAL = "low signal"
GAIN_CHANGED = "gain changed"
PROLONGED = "prolonged episode"
NO_RECORD = "no record"  # of a span that no message tells of
STATES = (WATCHING, OFF, LEARNING, NO_SIGNAL, INTERRUPTED, LOW_SIGNAL, GAIN_CHANGED, PROLONGED)
BLIND = (NO_SIGNAL, INTERRUPTED)  # the states that will not pass unless the stream is mended

COVERAGE_TYPES = ("coverage", "status", "gap")  # which `Examined` needs, besides the results

Span = tuple[float, float]
Lapse = tuple[float, float, str]

_MOST_SENT = 100  # spans of each kind in a status
_MOST_NAMED = 5


class Coverage(Message, kw_only=True, tag="coverage"):
    """The detector's state through a span. The messages of a run follow on without overlap."""

    t_start: float
    t_end: float
    state: str

    def describe(self) -> str:
        return "examined" if self.state == WATCHING else f"not examined ({self.state})"


def _seconds(time: float) -> str:
    return f"{round(time, 1):.10g}"


def _length(spans: Iterable[Span | Lapse]) -> float:
    return round(math.fsum(span[1] - span[0] for span in spans), 6)


def _joined(spans: Iterable[Lapse]) -> list[Lapse]:
    joined: list[Lapse] = []
    for start, stop, state in spans:
        if joined and joined[-1][2] == state and not after(start, joined[-1][1]):
            joined[-1] = joined[-1][0], max(joined[-1][1], stop), state
        else:
            joined.append((start, stop, state))
    return joined


class Examined:
    """What one run says that its detector examined. Any other time was not."""

    def __init__(self, messages: Iterable[Message] = ()) -> None:
        self._spans: list[Lapse] = []  # in order, with neighbours of one state joined
        self._start = math.inf
        self._stop = -math.inf
        self._off = False
        for message in messages:
            self.add(message)

    def add(self, message: Message) -> None:
        if isinstance(message, Status):
            self._off = message.config.get("episodes", {}).get("detect") is False
        elif isinstance(message, Coverage | Result | GapMessage):
            self.extend(message.t_start, message.t_end)
        if isinstance(message, Coverage):
            new = message.t_start, message.t_end, message.state
            first = max(bisect.bisect(self._spans, new) - 1, 0)
            self._spans[first:] = _joined(sorted([*self._spans[first:], new]))

    def extend(self, start: float, stop: float) -> None:
        """Count a span as part of the recording, whether or not anything tells of it."""
        self._start = min(self._start, start)
        self._stop = max(self._stop, stop)

    @property
    def span(self) -> Span:
        return self._start, self._stop

    @property
    def known(self) -> bool:
        """False for a run of an earlier release, which kept no record."""
        return bool(self._spans) or self._off

    def spans(self) -> list[Span]:
        return [(start, stop) for start, stop, state in self._spans if state == WATCHING]

    def lapses(self) -> Iterator[Lapse]:
        """Yield the spans that were not examined, and why."""
        reached = self._start
        for start, stop, state in (*self._spans, (self._stop, self._stop, WATCHING)):
            if after(start, reached):
                yield reached, start, OFF if self._off else NO_RECORD
            if state != WATCHING:
                yield start, stop, state
            reached = max(reached, stop)

    def fill(self, status: Status, settled: bool = True) -> None:
        """Put the tally in a status. Unless `settled`, the last seconds are yet to be told."""
        spans = self.spans()
        told = self._spans[-1][1] if self._spans else -math.inf
        lapses = [each for each in self.lapses() if settled or self._off or each[0] < told]
        status.examined = spans[-_MOST_SENT:]
        status.unexamined = lapses[-_MOST_SENT:]
        status.examined_seconds = _length(spans)
        status.unexamined_seconds = _length(lapses)

    def describe(self) -> str:
        if self._off:
            return "The detector was off during the run."
        if not self._spans:
            return "The run holds no record of what the detector examined."
        text = (
            f"The detector examined {_seconds(_length(self.spans()))} s of the span from "
            f"{_seconds(self._start)} to {_seconds(self._stop)} s."
        )
        longest = sorted(self.lapses(), key=lambda lapse: lapse[0] - lapse[1])
        named = [
            f"{_seconds(start)} to {_seconds(stop)} s ({why})"
            for start, stop, why in sorted(longest[:_MOST_NAMED])
        ]
        if rest := longest[_MOST_NAMED:]:
            named.append(f"and {_seconds(_length(rest))} s in {len(rest)} more")
        return f"{text} Not examined: {', '.join(named)}." if named else text


def recounted(messages: Iterable[Message]) -> Iterator[Message]:
    """Yield a selection of messages, with each status claiming no more than they tell."""
    tallies: dict[str, Examined] = collections.defaultdict(Examined)
    for message in messages:
        tallies[message.run].add(message)
        if isinstance(message, Status) and message.examined_seconds is not None:
            status = copy.copy(message)
            tallies[message.run].fill(status, settled=status.state in ENDED)
            yield status
        else:
            yield message
