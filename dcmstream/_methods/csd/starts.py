"""Where a network's fit starts: from each region alone, and from a scan of each link's delay."""

import functools
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from dcmstream._core.arrays import Floats
from dcmstream._inference import laplace
from dcmstream._methods.csd import model
from dcmstream._methods.csd.fits import COARSE, Fit, Start, free_energy, sweep, theta_of
from dcmstream._methods.csd.likelihood import Whittle
from dcmstream._methods.csd.network import CHANGE, Model, build
from dcmstream._methods.csd.settings import Csd
from dcmstream._methods.csd.spectra import Data, power_of
from dcmstream._methods.erp.priors import CONNECTIONS

_N_DRAWS = 1024  # from a mass's prior
_REACH = 1.3  # of those, in prior standard deviations
_N_KEPT = 3
_N_UPDATES = 20  # of each draw's amplitudes
_MOST_COUNTS = 4.0  # in a bin, when draws are ranked: they have no residual to absorb a misfit
_MOST_SHIFT = 3.0  # prior standard deviations by which a start's input and noise may move
_DELAYS = np.linspace(-2.0, 1.8, 12)  # prior standard deviations


@functools.cache
def _draws(n: int) -> Floats:
    return np.random.default_rng(0).normal(0.0, _REACH, (_N_DRAWS, n))


def _resonances(problem: Whittle) -> Iterator[Floats]:
    """Yield the draws from a region's prior that best suit its power, at fitted amplitudes."""
    network = problem.model
    circuit = network.circuit
    (data,) = problem.spectra
    power = power_of(data.density)[0]
    kinds = [p.kind for p in network.parameters]
    spread = np.sqrt(network.variances())
    z = _draws(len(kinds)) * np.isin(kinds, list(circuit.mass.kinds)) * (spread > 0)
    thetas = network.theta() + np.vstack([0 * spread, z]) * spread
    n_local = len(circuit.mass.kinds) + len(model.OF_SOURCES)
    local = thetas @ network.loads[0, :n_local].T
    stable = model.mass_margins(circuit.mass, local) > 0
    sources = model.source_power(circuit, local[stable], data.freqs)
    shapes = np.dstack([sources, np.ones(sources.shape[:2])])  # input, background, noise
    amplitudes = np.min(power[:, None] / shapes, axis=1)
    for _ in range(_N_UPDATES):  # multiplicative updates, for the Itakura-Saito divergence
        fitted = np.matvec(shapes, amplitudes)
        amplitudes *= np.vecmat(power / fitted**2, shapes) / np.vecmat(1 / fitted, shapes)
    cost = (power / fitted + np.log(fitted)) @ np.minimum(data.counts, _MOST_COUNTS)
    cost += 0.5 * np.append(0.0, np.sum(z**2, axis=1))[stable]
    drive, gain, noise = map(kinds.index, ("input", "channel", "noise"))
    for k in np.argsort(cost)[:_N_KEPT]:
        theta = thetas[stable][k]
        own, background, floor = np.log(amplitudes[k] + 1e-300)
        shift = np.clip(own - background, *(_MOST_SHIFT * spread[drive] * np.array([-1, 1])))
        theta[drive] += shift
        theta[gain] = max(background, own - shift)
        theta[noise] = max(floor, theta[noise] - spread[noise])
        yield np.where(spread > 0, theta, network.theta())


def fit_region(settings: Csd, data: Data, k: int, condition: str) -> list[Fit]:
    """Fit one channel alone: from its prior, and then from anywhere."""
    whole = data.spectra[condition]
    own = whole._replace(density=whole.density[:, k, None, k, None])
    alone = replace(settings, networks={}, design={})
    network = build(alone, "unconnected", [data.regions[k]], {condition: own}, data.band)
    problem = Whittle(network, [own])
    plain = sweep(problem, network.theta(), COARSE)
    others = (sweep(problem, theta, COARSE) for theta in _resonances(problem))
    return [plain, max(plain, *others, key=free_energy)]


def with_delays(problem: Whittle, theta: Floats) -> Floats:
    """Give each link the delay at which a score test favours it most."""
    parameters = problem.model.estimated()
    free = np.flatnonzero(problem.model.variances())
    ends = [(p.source, p.target) if p.kind == "delay" else None for p in parameters]
    links = [k for k, p in enumerate(parameters) if p.kind in CONNECTIONS and p[2:4] in ends]
    if not links:
        return theta
    delays = free[[ends.index(parameters[k][2:4]) for k in links]]
    variances = problem.model.variances()
    options = problem.model.theta()[delays] + np.outer(_DELAYS, np.sqrt(variances[delays]))
    terms = laplace.empty_terms(1, len(links))
    theta = theta.copy()
    scores = []
    for z, option in zip(_DELAYS, options, strict=True):
        theta[delays] = option
        laplace.evaluate(problem, theta, free[links], terms)
        precision = terms.information[0].diagonal() + 1 / variances[free[links]]
        scores.append(terms.gradient[0] ** 2 / precision - z**2)
    theta[delays] = options[np.argmax(scores, axis=0), range(len(links))]
    return theta


def with_changes(network: Model, data: Data, start: Start) -> Floats:
    """Start each condition's power and noise where its own spectra put them."""
    theta = theta_of(network, start)
    log_power = np.log([power_of(each.density) for each in data.spectra.values()])
    for kind, levels in ("power", log_power.mean(axis=2)), ("noise", log_power.min(axis=2)):
        for region, wanted in zip(data.regions, (levels - levels[0]).T, strict=True):
            own = [p.kind == f"{CHANGE} {kind}" and p.target == region for p in network.parameters]
            design = network.loads[..., own].sum(axis=1)
            theta[own] = np.linalg.lstsq(design - design[0], wanted)[0]
    return theta
