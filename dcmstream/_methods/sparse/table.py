"""Check a table, fit it, and give the answer in the table's own units."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg, signal, special, stats

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._methods.sparse.em import deconvolve
from dcmstream._methods.sparse.fit import (
    SparseEstimate,
    fit_bold,
    fit_direct,
    independent_columns,
    link_cost,
)
from dcmstream._methods.sparse.hemodynamics import STEP, response_basis
from dcmstream._methods.sparse.settings import Sparse

logger = logging.getLogger(__name__)

_LEAST_ROWS = 30
_MOST_REGIONS = 64  # the information matrix grows as the fourth power
_BOLD_TR = (0.1, 6.0)  # seconds
_EXPLOSIVE = 50.0  # growth of the least-squares model over the length of the table
_MEMORY_LAGS = 3
_MISFIT = 1e-4  # chance of a warning about signals that do follow the model


@dataclass(frozen=True, eq=False)
class SparseFit:
    """A fitted network. Matrices are (n, n), and entry [i, j] is to region i from region j.

    Attributes
    ----------
    names : list of str
        The regions.
    connectivity, connectivity_sd : ndarray
        Each link per second, which is exactly 0 where there is none, and its uncertainty.
    probability, log_bayes_factor : ndarray
        That each link exists, given the rest of the network, and the evidence for it.
    log_evidence : float
        Of this network against one with no links, in nats.
    converged : bool
        Do not rely on a fit that did not converge.
    directed : bool
        False if the activity is too fast for BOLD scans to show any lag.
    """

    names: list[str]
    tr: float
    observation: str
    method: str
    connectivity: Floats  # A, per second; exactly 0 where there is no link
    connectivity_sd: Floats
    probability: Floats  # that each link exists; 1 on the diagonal
    log_bayes_factor: Floats  # for each link against its absence; 0 on the diagonal
    log_evidence: float  # against a network with no links
    converged: bool
    directed: bool  # False if the activity is too fast for BOLD scans to show any lag
    _data: Floats = field(repr=False)  # of unit variance
    _scale: Floats = field(repr=False)
    _network: SparseEstimate = field(repr=False)

    def links(self) -> list[tuple[int, int]]:
        """Return each link as (target, source), the best supported first."""
        found = [(i, j) for i, j in np.argwhere(self.connectivity).tolist() if i != j]
        return sorted(found, key=lambda link: -self.log_bayes_factor[link])

    def response(self) -> tuple[Floats, Floats] | None:
        """Return seconds and each region's hemodynamic response (n, n_steps), of unit area."""
        if self._network.weights is None:
            return None
        basis = response_basis()
        return basis.times, (basis.shapes[0] + self._network.weights @ basis.shapes[1:]) / STEP

    def activity(self) -> Floats:
        """Return the neural activity (n_times, n) about its mean; for BOLD, by smoothing."""
        network = self._network
        if network.weights is None or network.noise is None:
            return self._data * self._scale
        taps = response_basis().taps(self.tr)
        theta = np.concatenate([network.matrix.ravel(), np.log(network.variances)])
        data = signal.detrend(self._data, axis=0)
        state = deconvolve(data, theta, taps[0] + network.weights @ taps[1:], network.noise)
        # The newest sample in the state of scan k is the activity that began at scan k - 1.
        n = len(self.names)
        newest = state.mean[2:, : len(self.names)]
        last = state.mean[-1, :n] @ linalg.expm(network.matrix).T
        return np.asarray(np.vstack([newest, last]) * self._scale)

    def to_dict(self) -> dict[str, Any]:
        """Return the public fields as lists and numbers, ready for JSON."""
        fields = {name: value for name, value in vars(self).items() if name[0] != "_"}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items()}


def _standardise(data: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    n_times, n = data.shape
    if not 2 <= n <= _MOST_REGIONS:
        raise InputError(
            f"A network needs 2 to {_MOST_REGIONS} regions, and the table has {n}. "
            "Give one column to each region and one row to each sample."
        )
    if n_times < (least := max(_LEAST_ROWS, 3 * n)):
        raise InputError(
            f"{n_times} rows are too few for {n} regions. Give at least {least}, or fewer columns."
        )
    if not np.isfinite(data).all():
        row, column = np.argwhere(~np.isfinite(data))[0]
        raise InputError(
            f"Row {row + 1} of {names[column]!r} is {data[row, column]}. Fill it in or cut it out."
        )
    size = abs(data).max(axis=0).clip(np.finfo(float).tiny)  # so that squares cannot overflow
    centred = data / size - np.mean(data / size, axis=0)
    spread = centred.std(axis=0)
    for name, left in zip(names, signal.detrend(centred, axis=0).std(axis=0), strict=True):
        if left < 1e-12:
            raise InputError(f"Column {name!r} is constant or a straight line. Leave it out.")
    if not (independent := independent_columns(centred)).all():
        raise InputError(
            f"Column {names[int(independent.argmin())]!r} is a copy or a weighted sum of "
            "earlier ones, as after an average reference. Leave it out."
        )
    return centred / spread, spread * size


def _check_dynamics(data: Floats, direct: bool) -> None:
    """Refuse growth, and warn if activity has a memory that links would be spent on."""
    before = np.column_stack([data[:-1], np.ones(len(data) - 1)])
    weights = np.linalg.lstsq(before, data[1:])[0]
    if abs(np.linalg.eigvals(weights[:-1])).max() > _EXPLOSIVE ** (2 / len(data)):
        raise InputError(
            "The signals grow without bound, so no stable network describes them. "
            "Remove the trend, or cut the table before it diverges."
        )
    errors = data[1:] - before @ weights
    lagged = [np.sum(errors[k:] * errors[:-k], axis=0) for k in range(1, _MEMORY_LAGS + 1)]
    memory = lagged / np.sum(errors**2, axis=0).clip(np.finfo(float).tiny)
    if direct and len(errors) * np.sum(memory**2) > stats.chi2.isf(_MISFIT, memory.size):
        logger.warning(
            "The signals do not follow a first-order model, as with EEG, BOLD or measurement "
            "noise, so some links may be false. Replay EEG, and fit scans with observation 'bold'."
        )


def fit_table(data: Floats, names: Sequence[str], settings: Sparse) -> SparseFit:
    tr = settings.tr
    observation = settings.observation
    if tr is None or observation is None:
        raise InputError(
            "The sparse engine needs the seconds between rows and what was recorded. "
            "Give tr and observation ('direct' or 'bold'): as keywords in Python, as --tr and "
            "--observation, or under [sparse]."
        )
    if observation == "bold" and not _BOLD_TR[0] <= tr <= _BOLD_TR[1]:
        raise InputError(
            f"A repetition time of {tr:g} s does not suit BOLD. "
            f"Give it in seconds, from {_BOLD_TR[0]:g} to {_BOLD_TR[1]:g}."
        )
    standard, scale = _standardise(data, names)
    _check_dynamics(standard, observation == "direct")
    cost = link_cost(len(names), settings)
    try:
        with np.errstate(all="ignore"):
            if observation == "direct":
                network = fit_direct(standard, scale, settings, cost)
            else:
                network = fit_bold(standard, scale, tr, settings, cost)
            if not all(np.isfinite(part).all() for part in network if part is not None):
                raise FloatingPointError
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise InputError(
            "The model diverges on this table. Check that the signals are noisy, stationary and "
            "not nearly copies of each other."
        ) from error
    with np.errstate(all="ignore"):
        units = scale[:, None] / scale / tr
    if not units.max() < 1e300:
        raise InputError("The links are too large to hold. Check tr, and rescale the columns.")
    probability = special.expit(network.log_bayes_factor - cost)
    np.fill_diagonal(probability, 1.0)
    return SparseFit(
        list(names),
        tr,
        observation,
        settings.method,
        network.matrix * units,
        network.sd * units,
        probability,
        network.log_bayes_factor,
        float(network.log_evidence),
        bool(network.converged),
        network.directed,
        standard,
        scale,
        network,
    )
