"""The stage that publishes evidence over the last few seconds."""

import collections
from collections.abc import Iterable

import numpy as np

from dcmstream._core.messages.base import Message
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.messages.lists import masked_list
from dcmstream._core.network import Network
from dcmstream._core.times import after
from dcmstream._inference.accumulation import accumulate
from dcmstream._registry import Config
from dcmstream._stages.persistence.message import TrailingEvidence
from dcmstream._stages.protocol import Note


def _message(networks: list[Network]) -> TrailingEvidence:
    total = accumulate(networks)
    assert total is not None
    index = {name: k for k, name in enumerate(total.channels)}
    seen = total.n_windows > 0
    control = total.drive_reversed
    return TrailingEvidence(
        t_start=total.t_start,
        t_end=total.t_end,
        channels=total.channels,
        drive=masked_list(total.drive.round(6), np.isfinite(total.drive)),
        drive_reversed=masked_list(control.round(6), np.isfinite(control)),
        a=[index[a] for a, _ in total.pairs],
        b=[index[b] for _, b in total.pairs],
        n_windows=total.n_windows.tolist(),
        log_evidence=masked_list(total.log_evidence.round(3), seen),
        frequency=masked_list(total.frequency.round(4), seen),
        protected_exceedance=masked_list(total.protected_exceedance.round(4), seen),
        standing=masked_list(total.standing.round(4), seen),
    )


class Trailing:
    """Evidence over the last `span` seconds, given once for each window that overlaps no other."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._recent: collections.deque[Network] = collections.deque()

    def take(self, item: Message | Note) -> Iterable[TrailingEvidence]:
        recent = self._recent
        if not isinstance(item, Fitted) or item._cumulative:
            return ()
        if recent and after(recent[-1].t_end, item.t_start):
            return ()
        while recent and after(item.t_end - self._span, recent[0].t_start):
            recent.popleft()
        recent.append(item.network())
        return map(_message, [list(recent)])

    def end(self) -> Iterable[Message]:
        return ()


def make_stage(config: Config) -> Trailing | None:
    return Trailing(config.evidence.span) if config.evidence.span else None
