"""Compare the edges of windows and spans, whose times have been rounded."""

import bisect
import math
import numbers

from dcmstream._core.errors import InputError

_SLACK = 1e-6  # s


def after(first: float, second: float) -> bool:
    """Whether one time is later than another by more than rounding."""
    return first > second + _SLACK


def require_seconds(**edges: object) -> None:
    """Refuse an edge that is neither a number nor None."""
    for name, value in edges.items():
        if value is not None and (not isinstance(value, numbers.Real) or math.isnan(value)):
            raise InputError(f"{name} must be a number of seconds, got {value!r:.40}.")


class Disjoint:
    """Chooses the windows that count towards a span: those within it that do not overlap."""

    def __init__(self, start: float, stop: float) -> None:
        self._start = start
        self._stop = stop
        self._edges: dict[str, list[float]] = {}  # of each run: where taken time starts and stops

    def take(self, t_start: float, t_end: float, run: str = "") -> bool:
        """Tell whether a window counts. Windows of different runs never overlap."""
        if after(self._start, t_start) or after(t_end, self._stop):
            return False
        edges = self._edges.setdefault(run, [])
        k = bisect.bisect(edges, t_start + _SLACK)
        if k % 2 or (k < len(edges) and after(t_end, edges[k])):
            return False
        edges[k:k] = t_start, t_end
        for gap in (k + 1, k - 1):  # close those that no window fits in, to keep the list short
            if 0 < gap < len(edges) - 1 and after(t_end - t_start, edges[gap + 1] - edges[gap]):
                del edges[gap : gap + 2]
        return True

    def extent(self) -> tuple[float, float]:
        """Return the first and last moments that were taken."""
        runs = self._edges.values()
        return min(edges[0] for edges in runs), max(edges[-1] for edges in runs)
