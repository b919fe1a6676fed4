"""Settings of how spikes are sought."""

from typing import Annotated

from msgspec import Meta

from dcmstream._core.settings import Section


class Spikes(Section, frozen=True, kw_only=True):
    """The table [interictal]."""

    detect: bool = True
    threshold: Annotated[float, Meta(ge=2, le=20)] = 3.65
    period: Annotated[int, Meta(ge=1, le=3600)] = 30

    def __post_init__(self) -> None:
        if not self.detect and (self.threshold, self.period) != self.__struct_defaults__[1:]:
            raise ValueError("threshold and period have no effect unless detect is true")
