"""Fit one sparse network to a table of time series."""

from typing import NamedTuple

import numpy as np
from scipy import signal, special, stats

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.errors import InputError
from dcmstream._inference.scoring import Likelihood
from dcmstream._inference.sparsity import Estimate, Family, SparseSearch
from dcmstream._methods.sparse.dynamics import Transitions
from dcmstream._methods.sparse.em import expectation_maximisation
from dcmstream._methods.sparse.hemodynamics import N_COMPONENTS, response_basis
from dcmstream._methods.sparse.likelihood import BoldSpectrum
from dcmstream._methods.sparse.orientation import orient
from dcmstream._methods.sparse.settings import Sparse

_BOLD_RATE = 0.5  # per second: the size of a link, and of a region's own decay
_RESPONSE_VARIANCE = 9.0  # of α; Balloon constants in common use lie far out in the priors
_RESPONSE_SPREAD = (0.25, 1.0)  # between regions, at first and at most; the priors' own is 1
_TOLERANCE = 5e-3  # relative change of A at which reweighting ends
_LEAST_BINS = 16
_FASTEST = 2.0  # mean rate of the modes, per scan, at which BOLD still shows which way links go
_CANDIDATES = 7  # partners of each region in a first BOLD network
_MOST_STATES = 160  # beyond which EM costs more than a second start is worth
_DEPENDENT = 1e-4  # of a column's length, left once the earlier columns are regressed out


class SparseEstimate(NamedTuple):
    """Rates are per sample, between signals of unit variance."""

    matrix: Floats  # A
    sd: Floats
    log_bayes_factor: Floats
    log_evidence: float  # against a network with no links
    converged: bool
    variances: Floats  # σ²
    weights: Floats | None = None  # α: (n, N_COMPONENTS)
    noise: Floats | None = None  # the variance of the observation noise
    directed: bool = True


def link_cost(n: int, settings: Sparse) -> float:
    """Return the log prior odds against any one link."""
    return float(np.log(max(1.0, (n - 1) / settings.expected_inputs - 1)))


def independent_columns(data: Floats) -> Bools:
    """Return which columns of `data` (n_times, n) are not sums of multiples of earlier ones."""
    basis = np.zeros((len(data), 0))
    independent = []
    for column in data.T:
        rest = column - basis @ (basis.T @ column)
        independent.append(np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(column))
        if independent[-1]:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return np.array(independent)


def _candidates(data: Floats) -> Bools:
    """Return the pairs to start from: each region's strongest partial correlations."""
    n = data.shape[1]
    precision = np.linalg.inv(np.corrcoef(data.T) + 0.1 * np.eye(n))
    partial = abs(precision) / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    close = partial >= np.sort(partial)[:, -min(n, _CANDIDATES + 1), None]
    return np.asarray(close | close.T)


def _dynamics(scale: Floats, rate: float, variance: float) -> tuple[list[Family], Floats]:
    """Return the priors on decay and on ln σ², and a θ with no links.

    σ is expected to be the same for all regions in the table's own units, as in the paper.
    """
    n = len(scale)
    units = -2 * (np.log(scale) - np.log(scale).mean())
    families = [
        Family(np.arange(n) * (n + 1), np.full(n, -rate), rate**2, rate**2 / 16),
        Family(n * n + np.arange(n), np.log(variance) + units, 16.0, 0.01 + units.var()),
    ]
    return families, np.concatenate([-rate * np.eye(n).ravel(), np.full(n, np.log(variance))])


def _conclude(
    search: SparseSearch,
    likelihood: Likelihood,
    starts: list[Estimate],
    cost: float,
    scans: Floats | None = None,
) -> tuple[SparseEstimate, Floats]:
    """Select the links. Also return the parameters that follow A, as (n_families - 1, n).

    BOLD `scans` orient the links anew if the activity is too fast for them.
    """
    chosen = max(
        (search.select(likelihood, start, cost) for start in starts),
        key=lambda one: one.worth,
    )
    n = len(chosen.estimate.variances)
    directed = True
    modes = np.linalg.eigvals(chosen.estimate.theta[: n * n].reshape(n, n))
    if scans is not None and abs(modes).mean() > _FASTEST:
        present = chosen.estimate.variances > 0
        present, log_odds = orient(scans, present, chosen.log_bayes_factor - cost)
        refitted = search.refit(likelihood, chosen.estimate, present)
        chosen = search.selection(refitted, log_odds, cost)
        directed = False
    theta = chosen.estimate.theta
    null = chosen.free_energy
    if chosen.estimate.variances.any():
        null = search.evidence_without_links(likelihood, chosen.estimate)
    rows = theta[n * n :].reshape(-1, n)
    network = SparseEstimate(
        theta[: n * n].reshape(n, n) + 0.0,  # no negative zeros
        chosen.sd[: n * n].reshape(n, n),
        chosen.log_bayes_factor,
        chosen.free_energy - null,
        chosen.estimate.converged,
        np.exp(rows[0]),
        directed=directed,
    )
    return network, rows


def fit_direct(data: Floats, scale: Floats, settings: Sparse, cost: float) -> SparseEstimate:
    """Fit activity (n_times, n) that has been centred and divided by `scale` (Algorithm 1)."""
    transitions = Transitions.of(data)
    memory = transitions.cross.diagonal() / transitions.past.diagonal()
    rate = float(np.mean(-np.log(memory.clip(0.15, 0.999))))
    families, theta = _dynamics(scale, rate, 2 * rate)
    # An oscillation turns faster than it decays, so links are scaled by the size of a step.
    slab = max(rate**2, min(rate, 1.0))
    search = SparseSearch(len(scale), families, slab)
    estimate = search.reweight(
        transitions, search.start(theta), settings.max_iterations, _TOLERANCE
    )
    return _conclude(search, transitions, [estimate], cost)[0]


def _fit_sampled(
    data: Floats, scale: Floats, tr: float, settings: Sparse, cost: float
) -> SparseEstimate:
    """Fit BOLD signals as a filter on the sampled activity (Algorithm 3)."""
    n = len(scale)
    rate = _BOLD_RATE * tr
    families, theta = _dynamics(scale, rate, rate)
    search = SparseSearch(n, families, rate**2)
    found = expectation_maximisation(
        signal.detrend(data, axis=0),
        response_basis().taps(tr),
        _RESPONSE_VARIANCE,
        search,
        search.start(theta),
        settings.max_iterations,
    )
    return _conclude(search, found.transitions, [found.estimate], cost, data)[0]._replace(
        converged=found.estimate.converged,
        weights=np.tile(found.weights, (n, 1)),
        noise=found.noise,
    )


def _gaussianise(data: Floats) -> Floats:
    """Give each column a Gaussian's quantiles, which undoes saturation and tames spikes."""
    ranks = stats.rankdata(signal.detrend(data, axis=0), axis=0)
    return np.asarray(special.ndtri((ranks - 0.5) / len(data)))


def _fit_spectrum(
    spectrum: BoldSpectrum,
    data: Floats,
    scale: Floats,
    rate: float,
    sampled: SparseEstimate | None,
    settings: Sparse,
    cost: float,
) -> SparseEstimate:
    """The evidence has several peaks, so climb it from no links and from EM's network."""
    n = len(scale)
    families, theta = _dynamics(scale, rate, rate)
    units = families[1].mean - families[1].mean.mean()
    priors = [(np.log(0.02) + units, 16.0, 0.1 + units.var(), np.inf)] * 2
    priors += [(np.zeros(n), _RESPONSE_VARIANCE, *_RESPONSE_SPREAD)] * N_COMPONENTS
    for prior in priors:
        families.append(Family(len(theta) + np.arange(n), *prior))
        theta = np.concatenate([theta, np.full(n, prior[0].mean())])
    search = SparseSearch(n, families, rate**2)
    theta = search.refit(spectrum, search.start(theta), np.zeros((n, n), bool)).estimate.theta
    start = search.start(theta, _candidates(_gaussianise(data)))
    starts = [search.reweight(spectrum, start, settings.max_iterations, _TOLERANCE)]
    if sampled:
        theta = np.concatenate(
            [sampled.matrix.ravel(), np.log(sampled.variances), theta[n * n + n :]]
        )
        starts.append(Estimate(theta, sampled.matrix**2 * (1 - np.eye(n)), start.spreads / 10))
    network, rows = _conclude(search, spectrum, starts, cost, data)
    return network._replace(weights=rows[3:].T, noise=np.exp(rows[1]))


def fit_bold(
    data: Floats, scale: Floats, tr: float, settings: Sparse, cost: float
) -> SparseEstimate:
    """Fit BOLD signals (n_times, n) that have been centred and divided by `scale`."""
    if settings.method == "paper":
        return _fit_sampled(data, scale, tr, settings, cost)
    straight = _gaussianise(data)
    band = (settings.fmin, settings.fmax or 0.5 / tr)
    spectrum = BoldSpectrum(straight, tr, band)
    if spectrum.n_bins < _LEAST_BINS:
        raise InputError(
            f"{len(data)} rows give only {spectrum.n_bins} frequencies from {band[0]:g} to "
            f"{band[1]:g} Hz, and {_LEAST_BINS} are needed. Use a longer table or a wider band."
        )
    small = len(scale) * response_basis().taps(tr).shape[1] <= _MOST_STATES
    sampled = _fit_sampled(straight, scale, tr, settings, cost) if small else None
    return _fit_spectrum(spectrum, data, scale, _BOLD_RATE * tr, sampled, settings, cost)
