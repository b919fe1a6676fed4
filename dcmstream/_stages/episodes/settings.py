"""Settings of how seizures are detected and described."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from dcmstream._core.settings import Section


class Episodes(Section, frozen=True, kw_only=True):
    """The table [episodes]."""

    detect: bool = True
    threshold: Annotated[float, Meta(ge=0.25, le=10)] = 1.0
    markers: str | None = None
    onsets: list[Annotated[float, Meta(ge=0)]] = []
    keep: Literal["all", "episodes"] = "all"
    lsl_outlet: Annotated[str, Meta(min_length=1)] | None = None

    def __post_init__(self) -> None:
        try:
            re.compile(self.markers or "")
        except re.error as error:
            raise ValueError(f"markers is not a regular expression ({error})") from error

    @property
    def wanted(self) -> bool:
        return bool(self.detect or self.markers or self.onsets)
