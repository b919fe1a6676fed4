"""Settings of how synaptic parameters are followed over time."""

from dcmstream._core.settings import Positive, Section


class Tracking(Section, frozen=True, kw_only=True):
    volatility: Positive = 0.05
    parameters: list[str] = []
