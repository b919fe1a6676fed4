"""Settings of DCM for cross-spectral densities. `docs/csd.md` explains each."""

from typing import Annotated

from msgspec import Meta

from dcmstream._core.settings import Positive, Span
from dcmstream._methods.erp.settings import Connections, Experiment


class Csd(Experiment, frozen=True, kw_only=True):
    model: str = "conductance"
    networks: dict[str, Connections] = {}
    spans: dict[str, Span] = {}  # conditions that are given by their times
    link_cost: Annotated[float, Meta(ge=0, le=100)] = 2.0  # prior log odds against a connection
    memory: Positive = 10.0  # s in which a stream's past loses all but 1/e of its weight

    def __post_init__(self) -> None:
        if self.spans and self.conditions:
            raise ValueError("spans and conditions both name the conditions; give only one")
        for name, (start, stop) in self.spans.items():
            if not 0 <= start < stop:
                raise ValueError(f"the span {name!r} must start at 0 or later, and before it stops")
        if self.design and not self.labels():
            raise ValueError("a design needs conditions or spans, to give its numbers an order")
        super().__post_init__()
        for name, sizes in self.design.items():
            if len(set(sizes)) == 1:
                raise ValueError(f"the effect {name!r} must differ between the conditions")

    def labels(self) -> dict[str, list[str]]:
        """Return the labels of each condition. A span's is its name."""
        return {name: [name] for name in self.spans} or super().labels()
