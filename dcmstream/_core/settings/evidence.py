"""Prior odds, and the spans over which evidence is gathered."""

from dcmstream._core.settings import Positive, Section, Span


class Evidence(Section, frozen=True, kw_only=True):
    link_cost: float = 2.5
    return_cost: float = 0.0
    span: Positive | None = None
    epochs: dict[str, Span] = {}
    baseline: Span | None = None
    groups: dict[str, list[str]] = {}

    def __post_init__(self) -> None:
        for name, span in {**self.epochs, "baseline": self.baseline}.items():
            if span and span[0] >= span[1]:
                raise ValueError(f"{name!r} must start before it ends, got {list(span)}")
