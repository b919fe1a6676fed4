"""Settings of the spectral engines."""

from typing import Annotated, Literal

from msgspec import Meta

from dcmstream._core.settings import Positive, Section


class Spectral(Section, frozen=True, kw_only=True):
    method: Literal["robust", "paper"] = "robust"
    fmin: Positive = 1.0
    fmax: Positive = 100.0
    order: Annotated[int, Meta(ge=2, le=32)] = 12
    sweeps: Annotated[int, Meta(ge=1, le=100)] = 6
    perturbation: Positive = 0.1
    misfit: Positive = 0.1
    temperatures: Annotated[int, Meta(ge=1, le=12)] = 4
    shortcuts: bool = True


class Tracking(Section, frozen=True, kw_only=True):
    """How synaptic parameters are followed over time."""

    volatility: Positive = 0.05
    parameters: list[str] = []
