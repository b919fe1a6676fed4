"""The message of sparse network DCM."""

from dcmstream._results.messages import Result, Values

Matrix = list[Values]  # [i][j] is to i from j; None in the row and column of a channel not fitted


class SparseResult(Result, kw_only=True, tag="sparse"):
    """One network over all channels of one window. `docs/sparse.md` explains the fields."""

    band: tuple[float, float]
    mains: float | None  # the nominal frequency that was removed
    channels: list[str]
    channel_status: list[str]  # "ok", "clipped", "flat", "nan", "duplicate" or "failed"
    drive: Values  # each channel's mean of probability x strength over its possible targets
    connectivity: Matrix  # signed gain, or per second with method "paper"; 0 if no link
    probability: Matrix  # that the link exists, given the rest; None on the diagonal
    log_bayes_factor: Matrix  # for the link against its absence, in nats; None on the diagonal
    strength: Matrix  # 0 to 1: root of the share of the target's noise that it explains
    log_evidence: float | None  # of this network against one with no links; None if no fit
    converged: bool
    method: str = "robust"

    def describe(self) -> str:
        """Put the result in one line."""
        links = sorted(
            (-(self.strength[i][j] or 0.0), self.channels[j], self.channels[i])
            for i, row in enumerate(self.connectivity)
            for j, value in enumerate(row)
            if value and i != j
        )
        if not links:
            return "no links" if self.log_evidence is not None else "too few usable channels"
        strongest = ", ".join(f"{source} -> {target}" for _, source, target in links[:3])
        return f"{len(links)} link{'s' * (len(links) > 1)}, strongest: {strongest}"
