"""Tell when several contacts have left their baselines and stayed away.

A spike, a pop or a spindle is over too soon, a loose contact is alone, and sleep comes in the
delta band, or slowly enough to be learnt.
"""

import collections
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.times import after
from dcmstream._stages.episodes.baseline import FEWEST, Usual, quantiles, rises, usual
from dcmstream._stages.episodes.contacts import on_scalp, witnesses
from dcmstream._stages.episodes.frames import ALPHA, BETA, DELTA, GAMMA, STEP, THETA, Frame

RAISED = 1.0  # nats above the usual, from which a channel counts as taking part

_MEMORY = 600  # frames in the baseline; counted, so that a gap takes nothing from it
_FIRST = 8  # frames that are learnt at once
_WAIT = 20  # frames that pass before any other is learnt, in case it began a seizure
_HELD = 120  # frames for which a channel that stays raised is not learnt
_REFRESH = 10  # frames between updates of the quantiles, once the baseline has grown
_LOOK_BACK = 120  # frames in which the onset is sought
_CONVINCING = 3.0  # nats that a channel has gathered since its change point
_LEAD = 16  # frames
_HUM = 3.0  # nats by which the mains rises on a contact that has come loose
_COVERED = 0.7  # the share of a rule's frames that must exist


class Rule(NamedTuple):
    """So many contacts stay at a level for so many frames, but for a few lapses."""

    above: str  # which of the channels' levels
    level: float  # nats
    frames: int
    lapses: int
    contacts: int = 3


RULES = (
    Rule("peak", 1.8, 11, 0),
    Rule("high", 1.4, 19, 2),
    Rule("high", 1.0, 41, 6),
    Rule("rhythm", 2.0, 19, 1, contacts=1),
)
# The skull leaves less of a seizure, and with the gamma band left out there is less else.
SCALP_RULES = (*RULES, Rule("high", 0.8, 15, 2))
_GOING = (Rule("high", RAISED, 7, 3), Rule("rhythm", 1.5, 7, 3, contacts=1))
LAG = 2.0  # s by which that test follows the samples


class _Seen(NamedTuple):
    frame: Frame
    levels: dict[str, Floats]  # of each channel, above each rule's quantile


def level(power: Floats, upper: Floats, lower: Floats, scalp: bool) -> Floats:
    """Return the largest rise of any band, less what ordinary physiology explains."""
    rise = rises(power, upper, lower)
    slow = rise[..., THETA:BETA]
    slow -= (rise[..., DELTA, None] - slow).clip(0)  # the harmonics of larger slow waves
    if scalp:
        rise[..., ALPHA] /= 2  # closing the eyes
        rise[..., BETA] -= rise[..., GAMMA]  # muscle
        rise[..., GAMMA:] = 0.0
    return np.asarray(rise[..., THETA:].max(axis=-1).clip(0))


def rhythm(power: Floats, upper: Floats) -> Floats:
    """Return how far a middle band's rise exceeds those at both ends of the spectrum.

    A bad contact crackles or hisses, which raises one end or the other at least as much.
    """
    rise = np.fmax(power - upper, 0.0)
    top = max(np.flatnonzero(np.isfinite(power).any(axis=0)), default=0)
    middle = rise[:, THETA : min(top, GAMMA + 1)].max(axis=1, initial=0.0)
    return np.asarray(middle - np.maximum(rise[:, DELTA], rise[:, top])).clip(0)


class Detector:
    """Follows one set of channels. `learning` is turned off while an episode lasts."""

    def __init__(self, channels: tuple[str, ...]) -> None:
        self.channels, self.scalp = channels, on_scalp(channels)
        self._rules = SCALP_RULES if self.scalp else RULES
        self.usual: Usual | None = None
        self._witnesses = witnesses(channels)
        self._learnt: collections.deque[Floats] = collections.deque(maxlen=_MEMORY)
        self._waiting: collections.deque[_Seen] = collections.deque()
        self._seen: collections.deque[_Seen] = collections.deque(maxlen=_LOOK_BACK)
        self._held, self._n_learnt = np.zeros(len(channels), int), 0
        self._hum = np.full(len(channels), np.nan)

    def _learn(self, frame: Frame, held: Bools) -> None:
        values = np.column_stack([frame.power, frame.hum])
        self._learnt.append(np.where(held[:, None], np.nan, values))
        self._n_learnt += 1
        count = self._n_learnt
        if count >= FEWEST and (count < 6 * _REFRESH or count % _REFRESH == 0):
            learnt = np.array(self._learnt)
            self.usual, (self._hum,) = usual(learnt[..., :-1]), quantiles(learnt[..., -1], [0.5])

    def _levels(self, frame: Frame) -> dict[str, Floats]:
        if (known := self.usual) is None:
            return {rule.above: np.zeros(len(self.channels)) for rule in RULES}
        loose = frame.hum > np.maximum(self._hum + _HUM, np.fmax.reduce(frame.power, axis=1))
        high = ~loose * level(frame.power, known.high, known.low, self.scalp)
        return {
            "high": high,
            "peak": ~loose * level(frame.power, known.peak, known.low, self.scalp),
            "rhythm": np.minimum(high, rhythm(frame.power, known.high)),
        }

    def take(self, frame: Frame, learning: bool) -> None:
        self._seen.append(seen := _Seen(frame, self._levels(frame)))
        if not learning:
            self._waiting.clear()
        elif self._n_learnt < _FIRST:
            self._learn(frame, np.zeros(len(self.channels), bool))
        else:
            self._waiting.append(seen)
            if len(self._waiting) > _WAIT:
                since = np.array([each.levels["high"] > RAISED for each in self._waiting])
                self._held = (self._held + 1) * (since.mean(axis=0) > 0.75)
                self._learn(self._waiting.popleft().frame, (self._held > 0) & (self._held < _HELD))

    def _sustained(self, rule: Rule) -> Floats:
        """Return the level that each channel has kept."""
        start = self._seen[-1].frame.time - rule.frames * STEP
        recent = list(self._seen)[-rule.frames :]
        levels = [seen.levels[rule.above] for seen in recent if after(seen.frame.time, start)]
        reaches_back = not after(self._seen[0].frame.time, start + STEP)
        if len(levels) < _COVERED * rule.frames or not reaches_back:
            return np.zeros(len(self.channels))
        return np.asarray(np.sort(levels, axis=0)[rule.lapses * len(levels) // rule.frames])

    def _shared(self, levels: Floats, contacts: int) -> float:
        """Return the level that so many contacts reach, or all but one if there are few."""
        ordered = np.sort(levels[self._witnesses].min(axis=1))
        return float(ordered[-min(contacts, max(len(ordered) - 1, 2), len(ordered))])

    def strength(self) -> float:
        """Return how nearly the best rule is met: 1 is just."""
        return max(self._shared(self._sustained(r), r.contacts) / r.level for r in self._rules)

    def onset(self) -> float:
        """Return when the earliest of the channels that are now raised began to be.

        That is the change point which makes the most of its levels since, and never before a gap.
        A contact or two that lead the rest by long may be loose, and count only if rhythmic.
        """
        first = max((k for k, seen in enumerate(self._seen) if not seen.frame.follows), default=0)
        recent = list(self._seen)[first:]
        levels = np.array([seen.levels["high"] for seen in recent])
        kept = np.max([self._sustained(rule) for rule in self._rules], axis=0)
        bar = (kept / 2).clip(min(rule.level for rule in self._rules), 2 * RAISED)
        gain = (np.minimum(levels, 1.4 * bar) - bar)[::-1].cumsum(axis=0)[::-1]
        starts, raised = gain.argmax(axis=0), kept >= min(kept.max(), RAISED)
        raised |= gain.max(axis=0) >= _CONVINCING
        shared = -self._shared(np.where(raised, -starts, -np.inf), 3)
        rhythms = np.array([seen.levels["rhythm"] for seen in recent])
        rhythmic = [rhythms[start:, k].mean() >= RAISED for k, start in enumerate(starts)]
        credible = raised & ((starts >= shared - _LEAD) | rhythmic)
        return recent[int(starts[credible if credible.any() else raised].min())].frame.began

    def active(self, threshold: float) -> bool:
        """Whether anything is going on, by a test that is easier and quicker than the rules."""
        kept = (self._shared(self._sustained(rule), rule.contacts) / rule.level for rule in _GOING)
        return max(kept) >= min(threshold, 1.0)

    def rest(self, anew: bool) -> None:
        """Let nothing seen so far count towards another episode, and if `anew` learn afresh."""
        self._seen.clear()
        if anew:
            self._learnt.clear()
            self.usual, self._n_learnt = None, 0
