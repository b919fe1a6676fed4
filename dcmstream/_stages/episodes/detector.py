"""Tell when several contacts have left their baselines and stayed away.

A spike, a pop or a spindle is over too soon, a loose contact is alone, and sleep comes in the
delta band, or slowly enough to be learnt.
"""

import collections
import itertools
import math
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.description import Known
from dcmstream._core.messages.coverage import (
    GAIN_CHANGED,
    LEARNING,
    LOW_SIGNAL,
    NO_SIGNAL,
    WATCHING,
)
from dcmstream._core.times import after
from dcmstream._stages.episodes import gain
from dcmstream._stages.episodes.baseline import FEWEST, Usual, by_name, quantiles, rises, usual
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
_NOISE = 0.5  # of those nats, which make one change point e times as likely as another
_LEAD = 16  # frames
_ALREADY = 5  # frames
_HUM = 3.0  # nats by which the mains rises on a contact that has come loose
_COVERED = 0.7  # the share of a rule's frames that must exist
_SUNK = 0.9  # nats below the usual, of most bands and channels, at which a seizure may be hidden
_DEAF = 3.0  # the same for one band of a few contacts, as when a seizure was learnt
_DOUBT = 60.0  # s for which the baseline is in doubt, after that or a change of gain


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
    Rule("spikes", 1.0, 13, 4),
)
# The skull leaves less of a seizure, and with the gamma band left out there is less else.
SCALP_RULES = (*RULES, Rule("high", 0.8, 15, 2))
_GOING = (Rule("high", RAISED, 7, 3), Rule("rhythm", 1.5, 7, 3, contacts=1))
LAG = 2.0  # s by which that test follows the samples
_PLAIN = RULES[1]  # which must have its frames, for the detector to be watching
VERDICT = (_PLAIN.frames + 1) * STEP  # s that it takes


class Sight(NamedTuple):
    """How well the detector saw a frame."""

    state: str
    unbroken: bool  # there were enough frames before it for the rules
    doubtful: bool  # something is going on, and has not been raised
    raised: bool  # it lies within an episode


class Learnt(NamedTuple):
    """A baseline, as it passes from one detector to another."""

    channels: tuple[str, ...]
    values: Floats  # (n_frames, n_channels, n_bands + 1), with the hum last


class GainStep(NamedTuple):
    time: float  # the end of the first frame after it
    nats: float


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

    A bad contact crackles or hisses, which raises the top about as much. A seizure's slow waves
    raise delta too, so that counts half. Three quarters of a level must be such an excess.
    """
    rise = np.fmax(power - upper, 0.0)
    top = max(np.flatnonzero(np.isfinite(power).any(axis=0)), default=0)
    middle = rise[:, THETA : min(top, GAMMA + 1)].max(axis=1, initial=0.0)
    return np.asarray((middle - np.maximum(rise[:, DELTA] / 2, rise[:, top])) / 0.75).clip(0)


class Detector:
    """Follows one set of channels. `learning` is turned off while an episode lasts."""

    def __init__(
        self, channels: tuple[str, ...], earlier: Learnt | None = None, known: Known = None
    ) -> None:
        """The channels that an `earlier` detector knew keep their baseline."""
        self.channels = channels
        self.scalp = on_scalp(channels, known)
        self._rules = SCALP_RULES if self.scalp else RULES
        self.usual: Usual | None = None
        self._witnesses = witnesses(channels, known)
        self._learnt: collections.deque[Floats] = collections.deque(maxlen=_MEMORY)
        self._waiting: collections.deque[_Seen] = collections.deque()
        self._seen: list[_Seen] = []
        self._rested = -math.inf  # no earlier frame counts towards an episode
        self._held = np.zeros(len(channels), int)
        self._hum = np.full(len(channels), np.nan)
        self._n_taken = 0
        self._doubt = WATCHING, -math.inf  # why the baseline is not trusted, and until when
        if earlier and not set(earlier.channels).isdisjoint(channels):
            self._learnt.extend(by_name(earlier.values, earlier.channels, channels))
        self._n_learnt = len(self._learnt)
        self._refresh()

    def learnt(self) -> Learnt | None:
        return Learnt(self.channels, np.array(self._learnt)) if self.usual else None

    def _refresh(self) -> None:
        if len(self._learnt) >= FEWEST:
            learnt = np.array(self._learnt)
            self.usual = usual(learnt[..., :-1])
            (self._hum,) = quantiles(learnt[..., -1], [0.5])

    def _learn(self, frame: Frame, held: Bools) -> None:
        values = np.column_stack([frame.power, frame.hum])
        self._learnt.append(np.where(held[:, None], np.nan, values))
        self._n_learnt += 1
        if self._n_learnt < 6 * _REFRESH or self._n_learnt % _REFRESH == 0:
            self._refresh()

    def _loose(self, frame: Frame) -> Bools:
        loudest = np.fmax.reduce(frame.power, axis=1)
        return np.asarray(frame.hum > np.maximum(self._hum + _HUM, loudest))

    def _levels(self, frame: Frame) -> dict[str, Floats]:
        if (known := self.usual) is None:
            return {rule.above: np.zeros(len(self.channels)) for rule in RULES}
        loose = self._loose(frame)
        high = ~loose * level(frame.power, known.high, known.low, self.scalp)
        spikes = frame.spike_and_wave * ~loose * np.fmax(frame.power - known.high, 0.0)[:, BETA]
        return {
            "spikes": spikes,
            "high": np.maximum(high, spikes),
            "peak": ~loose * level(frame.power, known.peak, known.low, self.scalp),
            "rhythm": np.minimum(high, rhythm(frame.power, known.high)),
        }

    def _power(self, n_frames: int) -> Floats:
        return np.array([seen.frame.power for seen in self._seen[-n_frames:]])

    def _gain_step(self, known: Usual) -> tuple[int, float]:
        """Return over how many frames the gain has been another, and by how much."""
        if gain.common(self._seen[-1].frame.power - known.middle) > RAISED / 2:
            n_frames, nats = gain.step_up(self._power(_LOOK_BACK // 2), known.middle)
            if nats:
                return n_frames, nats
        if len(self._seen) >= gain.LASTING and self._n_taken % _REFRESH == 0:
            return gain.LASTING, gain.lasting_change(self._power(gain.LASTING), known.middle)
        return 0, 0.0

    def _rescale(self, n_frames: int, nats: float) -> GainStep:
        """Move the baseline, less what it has learnt since the step, and read the frames anew."""
        since = self._seen[-n_frames:][0].frame.time
        unsure = min(max(n_frames - _WAIT, 0), max(len(self._learnt) - FEWEST, 0))
        kept = itertools.islice(self._learnt, len(self._learnt) - unsure)
        self._learnt = collections.deque([values + nats for values in kept], maxlen=_MEMORY)
        self._refresh()
        self._waiting.clear()
        frames = [seen.frame for seen in self._seen if seen.frame.time > since]
        self._seen = [_Seen(frame, self._levels(frame)) for frame in frames]
        self._doubt = GAIN_CHANGED, frames[-1].time + _DOUBT
        return GainStep(since, nats)

    def _has_sunk(self, known: Usual) -> bool:
        """Whether the signal lies so far below the baseline that a seizure might not reach it."""
        if len(self._seen) < _WAIT:
            return False
        power = self._power(_WAIT)
        (high,) = quantiles(power, [0.75])
        below = np.nan_to_num(known.high - high)[:, THETA:].max(axis=1)
        sunk = gain.common(known.middle - np.median(power[-_FIRST:], axis=0))
        return bool(sunk > _SUNK or self._shared(below, 3) > _DEAF)

    def take(self, frame: Frame, learning: bool) -> GainStep | None:
        self._seen = [*self._seen[1 - _LOOK_BACK :], _Seen(frame, self._levels(frame))]
        self._n_taken += 1
        step = None
        if known := self.usual:
            n_frames, nats = self._gain_step(known)
            if nats:
                step = self._rescale(n_frames, nats)
            elif learning and self._n_taken % 4 == 0 and self._has_sunk(known):
                self._doubt = LOW_SIGNAL, frame.time + _DOUBT
        if not learning:
            self._waiting.clear()
        elif np.isnan(frame.power).all():
            pass  # so the baseline outlasts a disconnection
        elif self._n_learnt < _FIRST:
            self._learn(frame, np.zeros(len(self.channels), bool))
        else:
            self._waiting.append(self._seen[-1])
            if len(self._waiting) > _WAIT:
                since = np.array([each.levels["high"] > RAISED for each in self._waiting])
                self._held = (self._held + 1) * (since.mean(axis=0) > 0.75)
                self._learn(self._waiting.popleft().frame, (self._held > 0) & (self._held < _HELD))
        return step

    def sight(self, raised: bool) -> Sight:
        """Tell how well the last frame was seen, given whether it lies within an episode."""
        frame = self._seen[-1].frame
        alive = np.isfinite(frame.power).any(axis=1) & ~self._loose(frame)
        state, until = self._doubt
        if 2 * alive.sum() < len(alive):
            state = NO_SIGNAL
        elif raised:
            state = WATCHING
        elif self.usual is None or np.isnan(self.usual.high[alive]).all(axis=1).any():
            state = LEARNING
        elif after(frame.time, until):
            state = WATCHING
        levels = self._seen[-1].levels
        stirring = any(self._shared(levels[r.above], r.contacts) >= r.level for r in _GOING)
        doubtful = state == WATCHING and not raised and stirring
        return Sight(state, bool(self._reach(_PLAIN, -math.inf)), doubtful, raised)

    def _reach(self, rule: Rule, rested: float) -> list[_Seen]:
        """Return the frames that a rule reads, or none if too many are missing."""
        start = self._seen[-1].frame.time - rule.frames * STEP
        recent = [seen for seen in self._seen[-rule.frames :] if seen.frame.time > start + 1e-6]
        reaches_back = not after(max(self._seen[0].frame.time, rested + STEP), start + STEP)
        return recent if len(recent) >= _COVERED * rule.frames and reaches_back else []

    def _sustained(self, rule: Rule) -> Floats:
        """Return the level that each channel has kept."""
        if not (levels := [seen.levels[rule.above] for seen in self._reach(rule, self._rested)]):
            return np.zeros(len(self.channels))
        return np.asarray(np.sort(levels, axis=0)[rule.lapses * len(levels) // rule.frames])

    def _shared(self, levels: Floats, contacts: int) -> float:
        """Return the level that so many contacts reach, or all but one if there are few."""
        ordered = np.sort(levels[self._witnesses].min(axis=1))
        return float(ordered[-min(contacts, max(len(ordered) - 1, 2), len(ordered))])

    def strength(self) -> float:
        """Return how nearly the best rule is met: 1 is just."""
        return max(self._shared(self._sustained(r), r.contacts) / r.level for r in self._rules)

    def onset(self) -> Frame:
        """Return the frame in which the earliest of the channels that are now raised began to be.

        That is the mean of its likely change points, and never before a gap, or a splice at
        which most of them rise. A lapse of one frame is passed over, since that depends
        on where the frames happen to fall.
        A contact or two that lead the rest by long may be loose, and count only if rhythmic.
        """
        first = max((k for k, seen in enumerate(self._seen) if not seen.frame.follows), default=0)
        recent = [seen for seen in self._seen[first:] if seen.frame.time > self._rested]
        levels = np.array([seen.levels["high"] for seen in recent])
        kept = np.max([self._sustained(rule) for rule in self._rules], axis=0)
        levels[1:-1] = np.maximum(levels[1:-1], np.minimum(levels[:-2], levels[2:]))
        bar = (kept / 2).clip(min(rule.level for rule in self._rules), 2 * RAISED)
        support = (np.minimum(levels, 1.4 * bar) - bar)[::-1].cumsum(axis=0)[::-1]
        chance = np.exp((support - support.max(axis=0)) / _NOISE)
        starts = np.round(np.arange(len(chance)) @ chance / chance.sum(axis=0)).astype(int)
        raised = (kept >= min(kept.max(), RAISED)) | (support.max(axis=0) >= _CONVINCING)
        shared = -self._shared(np.where(raised, -starts, -np.inf), 3)
        rhythms = np.array([seen.levels["rhythm"] for seen in recent])
        rhythmic = [rhythms[start:, k].mean() >= RAISED for k, start in enumerate(starts)]
        credible = raised & ((starts >= shared - _LEAD) | rhythmic)
        earliest = int(starts[credible if credible.any() else raised].min())
        typical = np.median(levels[:, raised], axis=1)
        splices = [
            k
            for k, seen in enumerate(recent)
            if k
            and seen.frame.spliced
            and np.median(typical[k:]) > np.median(typical[:k][-_ALREADY:]) + RAISED / 2
        ]
        return recent[max([earliest, *splices])].frame

    def was_involved(self, time: float) -> bool:
        """Whether channels had been raised for some seconds already, at a time."""
        earlier = [seen for seen in self._seen if not after(seen.frame.time, time)]
        if len(earlier) < _ALREADY or after(time - STEP, earlier[-1].frame.time):
            return False
        kept = (np.min([seen.levels[r.above] for seen in earlier[-_ALREADY:]], 0) for r in _GOING)
        return any(
            self._shared(k, r.contacts) >= r.level for k, r in zip(kept, _GOING, strict=True)
        )

    def active(self, threshold: float) -> bool:
        """Whether anything is going on, by a test that is easier and quicker than the rules."""
        kept = (self._shared(self._sustained(rule), rule.contacts) / rule.level for rule in _GOING)
        return max(kept) >= min(threshold, 1.0)

    def rest(self) -> None:
        """Let nothing seen so far count towards another episode."""
        self._rested = self._seen[-1].frame.time
