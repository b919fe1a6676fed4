"""Count a run's time as MNE and BIDS do: in stored samples, and so without the pauses."""

import numpy as np

from dcmstream._core.messages.base import GapMessage
from dcmstream._io.store.reader import Run


class StoredTime:
    def __init__(self, run: Run) -> None:
        pauses = (run._meta["source"] or {}).get("pauses")
        if pauses is None:  # an earlier release kept only those within the run
            gaps = (gap for gap in run.messages(["gap"]) if isinstance(gap, GapMessage))
            pauses = [(gap.t_start, gap.t_end) for gap in gaps if gap.reason == "not recorded"]
        self._starts, ends = np.array(pauses, float).reshape(-1, 2).T
        self._lengths = ends - self._starts

    def __call__(self, time: float) -> float:
        return time - float((time - self._starts).clip(0, self._lengths).sum())

    def span(self, start: float, stop: float) -> tuple[float, float]:
        """Return the onset and the duration."""
        return self(start), self(stop) - self(start)
