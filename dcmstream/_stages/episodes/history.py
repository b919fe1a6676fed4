"""The frames and fits that episodes are described from, in bounded memory."""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence

from dcmstream._core.times import after
from dcmstream._stages.episodes.baseline import by_name
from dcmstream._stages.episodes.describe import Stretch
from dcmstream._stages.episodes.fits import Fit
from dcmstream._stages.episodes.frames import LENGTH, STEP, Frame

Span = tuple[float, float]

BASELINE = 60.0  # s before the onset
DESCRIBED = 600.0  # s after it

_RECENT = 180.0  # s, for a baseline before an onset that is found, or marked, late
_LEAD = 1.0  # s
_FULL = round(BASELINE / STEP)


def _among(fits: Iterable[Fit], frames: Sequence[Frame]) -> list[Fit]:
    """Return the fits within which one of the frames ends."""
    times = [*(frame.time for frame in frames), math.inf]
    return [fit for fit in fits if times[bisect.bisect_right(times, fit.t_start)] <= fit.t_end]


class History:
    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self.fits: list[Fit] = []
        self._tidied = -math.inf

    def rename(self, channels: tuple[str, ...]) -> None:
        """Keep the frames of the channels that stay."""
        self.fits = []
        self.frames = [
            dataclasses.replace(
                frame, channels=channels, power=by_name(frame.power, frame.channels, channels)
            )
            for frame in self.frames
        ]

    def rescale(self, gain: float, until: float) -> None:
        """Put earlier frames on the scale of an amplifier whose gain has changed."""
        self.frames = [
            dataclasses.replace(frame, power=frame.power + gain * (frame.time < until))
            for frame in self.frames
        ]

    def leads_up_to(self, onset: float) -> bool:
        """Whether the signal is unbroken for long enough before an onset to have shown it."""
        first = next(frame.time for frame in self.frames if after(frame.time, onset))
        near = (frame for frame in self.frames if onset - _LEAD < frame.time <= first)
        around = (frame for frame in self.frames if -_LEAD < frame.time - onset <= _LEAD + LENGTH)
        return all(frame.follows for frame in near) and not any(frame.spliced for frame in around)

    def _calm(self, onset: float, seizures: Sequence[Span]) -> list[Frame]:
        """Return the last minute that no seizure breaks into, or else the longest such stretch."""
        earlier = [frame for frame in self.frames if not after(frame.time, onset)]
        near = [span for span in seizures if earlier and span[1] + LENGTH > earlier[0].time]

        def place(frame: Frame) -> int:
            """Count the onsets and ends before a frame."""
            return sum(after(frame.time, a) + (frame.time >= b + LENGTH) for a, b in near)

        stretches = (list(frames) for _, frames in itertools.groupby(earlier, place))
        calm = [
            frames[-_FULL:]
            for frames in stretches
            if not any(after(frames[0].time, a) and frames[0].time < b + LENGTH for a, b in near)
        ]
        return max(reversed(calm), key=len, default=[])

    def around(
        self, onset: float, end: float, reach: float, seizures: Sequence[Span]
    ) -> tuple[Stretch, Stretch]:
        """Return an episode's baseline and its own stretch, with the fits that end by `reach`."""
        end = min(end, onset + DESCRIBED)
        before = self._calm(onset, seizures)
        during = [frame for frame in self.frames if onset + STEP / 2 < frame.time <= end + STEP]
        fits = [fit for fit in self.fits if fit.t_end < reach]
        last = min(onset, before[-1].time + STEP) if before else onset
        usual = [fit for fit in _among(fits, before) if not after(fit.t_end, last)]
        own = [fit for fit in fits if onset <= fit.middle and fit.t_end <= end]
        return Stretch(before, usual), Stretch(during, own)

    def forget(self, onsets: Sequence[float], seizures: Sequence[Span]) -> None:
        """Keep what is recent, a baseline before that, and what the open episodes need."""
        now = self.frames[-1].time
        if now - self._tidied < BASELINE:
            return
        self._tidied = now
        recent = self.frames[-round(_RECENT / STEP) :][0].time
        baselines = (self._calm(time, seizures) for time in (recent, *onsets))
        usual = {frame.time for frames in baselines for frame in frames}
        self.frames = [
            frame
            for frame in self.frames
            if frame.time >= recent
            or frame.time in usual
            or any(onset < frame.time <= onset + DESCRIBED + STEP for onset in onsets)
        ]
        self.fits = _among(self.fits, self.frames)
