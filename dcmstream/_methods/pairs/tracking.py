"""Bayesian belief updating (Cooray et al. 2016): each window's posterior is the next one's prior.

Between windows the parameters follow an Ornstein-Uhlenbeck process rather than a random walk, so
that whatever the data do not constrain stays bounded over a week.
"""

from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.times import after
from dcmstream._methods.physiology.grid import GridBelief


class Belief(NamedTuple):
    """A Gaussian mixture, with a component for each choice of which parameters move."""

    means: Floats  # (n_components, n)
    covariances: Floats  # (n_components, n, n)
    log_weights: Floats  # (n_components,)
    nonlinear: tuple[Floats, Floats]  # mean and covariance of the gains, from waveforms alone
    t_end: float  # of the window that gave it
    log_scale: float  # of what that window's channel was divided by


Carried = Belief | GridBelief
# For each channel, its beliefs from the windows that overlap the latest, and one from before them.
History = dict[str, list[Carried]]


def widen(
    mean: Floats, covariance: Floats, seconds: float, diffusion: Floats, reach: Floats
) -> tuple[Floats, Floats]:
    """Return mean and covariance after `seconds`, given variance a second and in the long run."""
    kept = np.exp(-0.5 * seconds * diffusion / reach)
    covariance = np.outer(kept, kept) * covariance + np.diag((1 - kept**2) * reach)
    return kept * mean, covariance


def inform(
    mean: Floats, covariance: Floats, precision: Floats, shift: Floats
) -> tuple[Floats, Floats]:
    """Multiply a Gaussian by exp(shift' x - x' precision x / 2), in its first few dimensions."""
    n = len(shift)
    gain = covariance[:, :n] @ np.linalg.inv(np.eye(n) + precision @ covariance[:n, :n])
    return mean + gain @ (shift - precision @ mean[:n]), covariance - gain @ precision @ covariance[
        :n
    ]


def latest_before(beliefs: list[Carried], t_start: float) -> Carried | None:
    """Pass over windows that overlap this one, so that no sample is counted twice."""
    return next((belief for belief in reversed(beliefs) if not after(belief.t_end, t_start)), None)


def remember(beliefs: list[Carried], fresh: Carried, t_start: float) -> list[Carried]:
    oldest = latest_before(beliefs, t_start)
    return [*(b for b in beliefs if oldest is None or b.t_end >= oldest.t_end), fresh]


class CarriedState:
    """Hands the history from one window's job to the next, whichever threads they run in."""

    def __init__(self, previous: "CarriedState | None") -> None:
        self._incoming = previous._outgoing if previous else None
        # A job that is dropped hands on the future that it was waiting for.
        self._outgoing: Future[Any] = Future()

    def take(self) -> Any:
        handed: Any = self._incoming
        while isinstance(handed, Future):
            handed = handed.result()
        return handed or {}

    def give(self, history: object) -> None:
        self._outgoing.set_result(history)

    def pass_on(self) -> None:
        """Hand on what comes in, unchanged and without waiting, if nothing has been given."""
        if not self._outgoing.done():
            self._outgoing.set_result(self._incoming)
