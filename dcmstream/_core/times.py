"""Compare the edges of windows and spans, whose times have been rounded."""

_SLACK = 1e-6  # s


def after(first: float, second: float) -> bool:
    """Whether one time is later than another by more than rounding."""
    return first > second + _SLACK
