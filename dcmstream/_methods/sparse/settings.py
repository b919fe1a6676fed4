"""Settings of sparse network DCM."""

from typing import Annotated, Literal

from msgspec import Meta

from dcmstream._core.settings import Count, Positive, Section


class Sparse(Section, frozen=True, kw_only=True):
    method: Literal["robust", "paper"] = "robust"
    expected_inputs: Positive = 2.0  # links into a region, before the data are seen
    max_iterations: Count = 100
    # Tables only.
    tr: Positive | None = None  # seconds between rows
    observation: Literal["direct", "bold"] | None = None
    fmin: Annotated[float, Meta(ge=0)] = 0.008  # Hz; slower BOLD changes are drift
    fmax: Positive | None = None  # Hz; for BOLD that has been low-pass filtered
    # Streams only.
    link_cost: float = 2.5  # further nats of prior odds against each link
    max_delay: Annotated[float, Meta(ge=0.004, le=0.2)] = 0.04  # seconds
