"""Count what went wrong in a run, for its report."""

import collections

from dcmstream._conditioning.quality import OK
from dcmstream._plots.network import Fitted
from dcmstream._results.erp_message import ErpResult
from dcmstream._results.evidence import POOR_MISFIT, links_of
from dcmstream._results.messages import Dropped, GapMessage, Message, Status, WindowResult


class Quality:
    def __init__(self) -> None:
        self.counts = collections.Counter({"Results": 0, "Dropped windows": 0, "Gaps": 0})
        self.faults: collections.Counter[tuple[str, str]] = collections.Counter()  # in windows
        self.status: Status | None = None
        self.n_markers = 0

    def _add_result(self, result: Fitted) -> None:
        counts = self.counts
        counts["Results"] += 1
        if isinstance(result, WindowResult):
            pairs = result.pairs
            for status, count in collections.Counter(pairs.status).items():
                counts["Pair fits" if status == OK else f"Pairs with no result ({status})"] += count
            poor = f"Poor fits (misfit above {POOR_MISFIT:g}, or not converged)"
            counts[poor] += int(links_of(result).poor.sum())
            counts["Fits that did not converge"] += pairs.converged.count(False)
        else:
            counts["Fits that did not converge"] += not result.converged
        if isinstance(result, ErpResult):
            counts["Trials rejected"] = result.n_rejected
        else:
            states = zip(result.channels, result.channel_status, strict=True)
            self.faults.update(state for state in states if state[1] != OK)

    def add(self, message: Message) -> None:
        self.n_markers += message.type == "marker"
        if isinstance(message, Fitted):
            self._add_result(message)
        elif isinstance(message, Dropped | GapMessage):
            self.counts["Gaps" if message.type == "gap" else "Dropped windows"] += 1
        elif isinstance(message, Status):
            self.status = message
