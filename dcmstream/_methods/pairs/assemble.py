"""Gather a window's fits into its message."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.events import OK
from dcmstream._core.messages.base import HYPOTHESES
from dcmstream._core.messages.lists import masked_list
from dcmstream._methods.pairs import hypotheses as hyp
from dcmstream._methods.pairs.message import Pairs, WindowResult
from dcmstream._methods.pairs.populations import ChannelFit, tabulate
from dcmstream._preprocessing.preprocessor import Window

_LINK_COLUMNS = (hyp.COUPLING, hyp.COUPLING_SD, hyp.DELAY)


class PairFits(NamedTuple):
    status: NDArray[np.object_]
    likelihood: NDArray[np.object_]
    log_evidence: Floats  # (n_pairs, 4)
    details: Floats  # (n_pairs, 4, N_DETAILS)

    @classmethod
    def empty(cls, n_pairs: int) -> "PairFits":
        return cls(
            np.full(n_pairs, "failed", object),
            np.full(n_pairs, None, object),
            np.zeros((n_pairs, 4)),
            np.zeros((n_pairs, 4, hyp.N_DETAILS)),
        )

    def put(
        self, rows: int | Ints, found: hyp.PairComparison, likelihood: str, status: str
    ) -> None:
        self.status[rows] = status
        self.likelihood[rows] = likelihood
        self.log_evidence[rows] = found.log_evidence
        self.details[rows] = found.details

    def swap(self, which: Bools) -> None:
        """Exchange a and b in the chosen pairs."""
        order = [hyp.NONE, hyp.B_TO_A, hyp.A_TO_B, hyp.BOTH]
        columns = np.arange(hyp.N_DETAILS)
        for first in _LINK_COLUMNS:
            columns[[first, first + 1]] = first + 1, first
        self.log_evidence[which] = self.log_evidence[which][:, order]
        self.details[which] = self.details[which][:, order][:, :, columns]


def assemble(
    window: Window,
    labels: tuple[str, str, list[str]],
    log_prior: Floats,
    channel_status: list[str],
    channels: dict[int, ChannelFit],
    fits: PairFits,
) -> WindowResult:
    """`labels` are the engine, the model and the names of a channel's parameters."""
    finite = np.isfinite(fits.log_evidence).all(axis=1) & np.isfinite(fits.details).all(axis=(1, 2))
    fits.status[(fits.status == OK) & ~finite] = "failed"
    ok = fits.status == OK
    fits.log_evidence[~ok] = 0.0
    fits.details[~ok] = 0.0
    probability = softmax(fits.log_evidence + log_prior, axis=1)
    winner = probability.argmax(axis=1)
    rows = np.arange(len(ok))
    details = fits.details[rows, winner]

    def links(first: int) -> Floats:
        """Take each link from the winning hypothesis, with that link added if it lacks it."""
        return np.stack(
            [fits.details[rows, hyp.WITH_LINK[winner, k], first + k] for k in (0, 1)], axis=1
        )

    engine, model, parameters = labels
    return WindowResult(
        engine=engine,
        t_start=window.t_start,
        t_end=window.t_end,
        model=model,
        band=window.band,
        mains=window.mains,
        log_prior=log_prior.round(8).tolist(),
        channels=list(window.channels),
        channel_status=channel_status,
        drive=[],
        pairs=Pairs(
            a=window.pairs[:, 0].tolist(),
            b=window.pairs[:, 1].tolist(),
            status=fits.status.tolist(),
            verdict=masked_list(np.array(HYPOTHESES)[winner], ok),
            log_evidence=masked_list(fits.log_evidence.round(4), ok),
            probability=masked_list(probability.round(8), ok),
            coupling=masked_list(links(hyp.COUPLING).round(4), ok),
            coupling_sd=masked_list(links(hyp.COUPLING_SD).round(4), ok),
            delay=masked_list(links(hyp.DELAY).round(4), ok),
            likelihood=masked_list(fits.likelihood, ok),
            zero_lag=masked_list(
                np.array(hyp.ZERO_LAG)[details[:, hyp.EXPLANATION].astype(int)], ok
            ),
            misfit=masked_list(details[:, hyp.MISFIT].round(3), ok),
            converged=masked_list(details[:, hyp.CONVERGED] > 0, ok),
        ),
        artefacts=list(window.artefacts),
        skipped=[window.channels[k] for k in window.skipped],
        populations=tabulate(parameters, len(window.channels), channels),
    )
