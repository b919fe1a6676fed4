"""Search for each network's posterior. Resonances and delays both make local optima."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from dcmstream._core.arrays import Floats
from dcmstream._inference import interpreted, laplace
from dcmstream._methods.csd import model
from dcmstream._methods.csd.likelihood import Whittle
from dcmstream._methods.csd.network import CHANGE, Model, build, candidates
from dcmstream._methods.csd.settings import Csd
from dcmstream._methods.csd.spectra import CrossSpectra, power_of
from dcmstream._methods.csd.widening import missed
from dcmstream._methods.erp.priors import CONNECTIONS

Start = Mapping[str, float]  # θ by name; the rest start at their priors

_COARSE = laplace.Stopping(0.2, 24)
_FINAL = laplace.Stopping(0.05, 200)
_N_DRAWS = 1024  # from a mass's prior
_REACH = 1.3  # of those, in prior standard deviations
_N_KEPT = 3
_N_UPDATES = 20  # of each draw's amplitudes
_MOST_COUNTS = 4.0  # in a bin, when draws are ranked: they have no residual to absorb a misfit
_MOST_SHIFT = 3.0  # prior standard deviations by which a start's input and noise may move
_RESTARTS = 3  # for each region of the best network
_UNLIKELY = 5.0  # nats behind the best, from which a network's posterior is left as Laplace's
_DELAYS = np.linspace(-2.0, 1.8, 12)  # prior standard deviations


class Data(NamedTuple):
    regions: list[str]
    band: tuple[float, float]
    span: tuple[float, float]
    spectra: dict[str, CrossSpectra]  # of each condition


def prepare(
    regions: list[str], spectra: dict[str, CrossSpectra], span: tuple[float, float]
) -> Data:
    """Drop the bins that short segments or a low-pass filter have left empty."""
    used = np.all([each.counts > 0 for each in spectra.values()], axis=0)
    kept = {
        name: CrossSpectra(each.freqs[used], each.density[used], each.counts[used], each.seconds)
        for name, each in spectra.items()
    }
    freqs = next(iter(kept.values())).freqs
    return Data(regions, (float(freqs[0]), float(freqs[-1])), span, kept)


class Fit(NamedTuple):
    model: Model
    posterior: laplace.Posterior
    spread: Floats | float = 0.0  # the covariance that Laplace's misses; see `widening.py`

    def start(self) -> dict[str, float]:
        names = (parameter.name for parameter in self.model.parameters)
        return dict(zip(names, self.posterior.mean.tolist(), strict=True))


def free_energy(fit: Fit) -> float:
    return fit.posterior.free_energy


def score(fit: Fit) -> float:
    """Return the log posterior odds of a network, but for a constant."""
    return free_energy(fit) - fit.model.prior_cost


def _theta(network: Model, start: Start) -> Floats:
    return np.array(
        [start.get(p.name, p.mean) if p.variance else p.mean for p in network.parameters]
    )


def _sweep(problem: Whittle, theta: Floats, stopping: laplace.Stopping) -> Fit:
    network = problem.model
    fixed = np.zeros(1)
    prior = laplace.independent_prior(network.theta(), network.variances(), fixed, fixed)
    return Fit(network, interpreted.fit(problem, prior, theta, stopping))


def _best(problem: Whittle, starts: Iterable[Floats]) -> Fit:
    leader = max((_sweep(problem, theta, _COARSE) for theta in starts), key=free_energy)
    return _sweep(problem, leader.posterior.mean, _FINAL)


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


def _region(settings: Csd, data: Data, k: int, condition: str) -> list[Fit]:
    """Fit one channel alone: from its prior, and then from anywhere."""
    whole = data.spectra[condition]
    own = whole._replace(density=whole.density[:, k, None, k, None])
    alone = replace(settings, networks={}, design={})
    network = build(alone, "unconnected", [data.regions[k]], {condition: own}, data.band)
    problem = Whittle(network, [own])
    plain = _sweep(problem, network.theta(), _COARSE)
    others = (_sweep(problem, theta, _COARSE) for theta in _resonances(problem))
    return [plain, max(plain, *others, key=free_energy)]


def _with_delays(problem: Whittle, theta: Floats) -> Floats:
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


def _with_changes(network: Model, data: Data, start: Start) -> Floats:
    """Start each condition's power and noise where its own spectra put them."""
    theta = _theta(network, start)
    log_power = np.log([power_of(each.density) for each in data.spectra.values()])
    for kind, levels in ("power", log_power.mean(axis=2)), ("noise", log_power.min(axis=2)):
        for region, wanted in zip(data.regions, (levels - levels[0]).T, strict=True):
            own = [p.kind == f"{CHANGE} {kind}" and p.target == region for p in network.parameters]
            design = network.loads[..., own].sum(axis=1)
            theta[own] = np.linalg.lstsq(design - design[0], wanted)[0]
    return theta


def _problems(settings: Csd, data: Data) -> dict[str, Whittle]:
    spectra = list(data.spectra.values())
    return {
        name: Whittle(build(settings, name, data.regions, data.spectra, data.band), spectra)
        for name in candidates(settings, data.regions)
    }


def _restarts(problem: Whittle, fit: Fit, regions: Sequence[str]) -> list[Fit]:
    """Return the optima that follow from drawing one region's mass afresh, the best first."""
    network = fit.model
    rng = np.random.default_rng(0)
    kinds = [p.kind for p in network.parameters]
    of_mass = np.isin(kinds, list(network.circuit.mass.kinds))
    reset = of_mass | np.isin(kinds, ["input", "residual"])
    optima = [fit]
    for region in _RESTARTS * list(regions):
        own = np.array([p.target == region for p in network.parameters])
        drawn = rng.normal(network.theta(), of_mass * np.sqrt(network.variances()))
        theta = np.where(own & reset, drawn, max(optima, key=free_energy).posterior.mean)
        optima.append(_sweep(problem, theta, _COARSE))
    best, *others = sorted(optima, key=free_energy, reverse=True)
    return [_sweep(problem, best.posterior.mean, _FINAL), *others]


def _share(problems: Mapping[str, Whittle], fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """Start each network again from the best, and from any better one that it contains.

    Otherwise one could win only by a luckier search.
    """
    improved = dict(fits)
    shared = []
    while (best := max(improved, key=lambda name: free_energy(improved[name]))) not in shared:
        shared.append(best)
        for name in (name for name in fits if name != best):
            fit = improved[name]
            links = {k: x for k, x in fit.start().items() if not k.startswith(CHANGE)}
            again = _best(problems[name], [_theta(fit.model, links | improved[best].start())])
            improved[name] = max(fit, again, key=free_energy)
    for name, other in itertools.permutations(fits, 2):
        fit = improved[name]
        start = improved[other].start()
        behind = free_energy(fit) < free_energy(improved[other])
        if behind and other not in shared and start.keys() < fit.start().keys():
            again = _best(problems[name], [_theta(fit.model, start)])
            improved[name] = max(fit, again, key=free_energy)
    return improved


@np.errstate(all="ignore")  # a step that overflows is refused
def search(settings: Csd, data: Data) -> dict[str, Fit]:
    """Fit every network, from the fits of each region alone."""
    first = next(iter(data.spectra))
    alone = [_region(settings, data, k, first) for k in range(len(data.regions))]
    starts: Sequence[Start] = [
        {name: value for fit in fits for name, value in fit.start().items()}
        for fits in zip(*alone, strict=True)
    ]
    problems = _problems(settings, data)
    fits = {}
    for name, problem in problems.items():
        thetas = (_with_changes(problem.model, data, start) for start in starts)
        fits[name] = _best(problem, (_with_delays(problem, theta) for theta in thetas))
    leader = max(fits, key=lambda name: free_energy(fits[name]))
    fits[leader], *rivals = _restarts(problems[leader], fits[leader], data.regions)
    fits = _share(problems, fits)
    least = max(map(score, fits.values())) - _UNLIKELY
    for name, fit in fits.items():
        if score(fit) > least:
            others = [each.posterior for each in rivals if name == leader]
            fits[name] = fit._replace(spread=missed(problems[name], fit.posterior, others))
    return fits


@np.errstate(all="ignore")
def refit(settings: Csd, data: Data, earlier: Mapping[str, Fit]) -> dict[str, Fit]:
    """Fit every network from where it stood, after the data have changed a little."""
    fits = {}
    for name, problem in _problems(settings, data).items():
        fit = _sweep(problem, _theta(problem.model, earlier[name].start()), _FINAL)
        fits[name] = fit._replace(spread=earlier[name].spread)
    return fits
