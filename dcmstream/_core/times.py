"""Compare the edges of windows and spans, whose times have been rounded."""

_SLACK = 1e-6  # s


def after(first: float, second: float) -> bool:
    """Whether one time is later than another by more than rounding."""
    return first > second + _SLACK


class Disjoint:
    """Chooses the windows that count towards a span: those within it that do not overlap."""

    def __init__(self, start: float, stop: float) -> None:
        self.free_from = start
        self._stop = stop

    def take(self, t_start: float, t_end: float) -> bool:
        """Tell whether a window counts. Offer them in order of time."""
        if after(self.free_from, t_start) or after(t_end, self._stop):
            return False
        self.free_from = t_end
        return True
