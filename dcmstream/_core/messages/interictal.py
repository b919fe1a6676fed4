"""The message of spikes and band power in one period."""

from collections.abc import Iterable

from msgspec.structs import replace

from dcmstream._core.messages.base import Message, Values


class Interictal(Message, kw_only=True, tag="interictal"):
    """Lists follow `channels`. The messages of a run follow on without overlap."""

    t_start: float
    t_end: float
    clock: float | None = None  # Unix time of `t_start`
    channels: list[str]
    examined: list[float]  # s; a count says nothing of the rest of the period
    spikes: list[int]
    led: list[int]  # of those, how many came first in a discharge that travelled
    followed: list[int]  # and how many came later in one
    times: list[list[float]]  # of each spike
    power: dict[str, Values]  # mean square in each band, in the recording's unit

    def describe(self) -> str:
        return f"{sum(self.spikes)} spikes" if any(self.examined) else "not examined for spikes"


def outside(period: Interictal, artefacts: Iterable[tuple[float, float]]) -> Interictal:
    """Return a period as not examined if it touches a span that a reviewer marked as artefact."""
    if not any(period.t_start < stop and start < period.t_end for start, stop in artefacts):
        return period
    n = len(period.channels)
    return replace(
        period,
        examined=[0.0] * n,
        spikes=[0] * n,
        led=[0] * n,
        followed=[0] * n,
        times=[[] for _ in range(n)],
        power={band: [None] * n for band in period.power},
    )
