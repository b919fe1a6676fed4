"""Search for each network's posterior, by iterated local search.

Resonances, delays and zero-lag mixing all make local optima, which on real signals lie tens of nats
apart. So a fit is shaken again and again, and the best is kept.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from dcmstream._inference import laplace
from dcmstream._methods.csd.fits import (
    COARSE,
    FINAL,
    Fit,
    Start,
    best_of,
    free_energy,
    score,
    sweep,
    theta_of,
)
from dcmstream._methods.csd.likelihood import Whittle
from dcmstream._methods.csd.network import CHANGE, build, candidates, with_tilt
from dcmstream._methods.csd.settings import Csd
from dcmstream._methods.csd.spectra import Data
from dcmstream._methods.csd.starts import fit_region, with_changes, with_delays
from dcmstream._methods.csd.uncertainty import missed
from dcmstream._methods.erp.priors import CONNECTIONS

_ROUNDS = 4  # or one for each region, if that is more
_HOT = laplace.Stopping(0.2, 10)
_COLDNESS = 0.25  # of a shaken fit, until it has settled
_ZERO_LAG = ("mixing", "loading", "common")
_HOPELESS = 40.0  # nats behind the best, from which a network is not shaken
_UNLIKELY = 5.0  # and from which its posterior is left as Laplace's


def _problems(settings: Csd, data: Data) -> dict[str, Whittle]:
    spectra = list(data.spectra.values())
    return {
        name: Whittle(build(settings, name, data.regions, data.spectra, data.band), spectra)
        for name in candidates(settings, data.regions)
    }


def _shaken(problem: Whittle, fit: Fit, part: str | None, rng: np.random.Generator) -> Fit:
    """Start a region afresh, or with no `part` what joins the regions. Then cool the fit down.

    While it is hot the prior is shifted by a draw from itself, which moves all the rest a little.
    """
    network = problem.model
    kinds = [p.kind for p in network.parameters]
    spread = np.sqrt(network.variances())
    if part is None:
        reach = spread / 2 * np.isin(kinds, _ZERO_LAG)
        reset = np.isin(kinds, [*_ZERO_LAG, *CONNECTIONS])
    else:
        drawn = np.isin(kinds, [*network.circuit.mass.kinds, "input"])
        reach = spread * drawn
        own = np.array([p.target == part for p in network.parameters])
        reset = own & (drawn | np.isin(kinds, ["residual", "tilt"]))
    theta = np.where(reset, rng.normal(network.theta(), reach), fit.posterior.mean)
    if part is None:
        theta = with_delays(problem, theta)
    elif not problem.is_stable(theta):
        theta = fit.posterior.mean
    hot = sweep(problem, theta, _HOT, rng.normal(0.0, spread), _COLDNESS)
    return sweep(problem, hot.posterior.mean, COARSE)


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
            again = best_of(problems[name], [theta_of(fit.model, links | improved[best].start())])
            improved[name] = max(fit, again, key=free_energy)
    for name, other in itertools.permutations(fits, 2):
        fit = improved[name]
        start = improved[other].start()
        behind = free_energy(fit) < free_energy(improved[other])
        if behind and other not in shared and start.keys() < fit.start().keys():
            again = best_of(problems[name], [theta_of(fit.model, start)])
            improved[name] = max(fit, again, key=free_energy)
    return improved


def _improve(
    problems: Mapping[str, Whittle],
    fits: dict[str, Fit],
    rounds: Sequence[Sequence[str | None]],
    seed: int,
) -> dict[str, Fit]:
    """Shake the parts that each round names, in every network that could still win."""
    optima = {name: [fit] for name, fit in fits.items()}
    for k, parts in enumerate(rounds):
        least = max(map(score, fits.values())) - _HOPELESS
        for name in (name for name, fit in fits.items() if score(fit) > least):
            rng = np.random.default_rng([seed, k])
            for part in parts:
                optima[name].append(_shaken(problems[name], fits[name], part, rng))
                fits[name] = max(optima[name], key=free_energy)
    fits = {name: sweep(problems[name], fit.posterior.mean, FINAL) for name, fit in fits.items()}
    fits = _share(problems, fits)
    least = max(map(score, fits.values())) - _UNLIKELY
    for name, fit in fits.items():
        if score(fit) > least:
            fits[name] = fit._replace(spread=missed(problems[name], fit, optima[name]))
    return fits


@np.errstate(all="ignore")  # a step that overflows is refused
def search(settings: Csd, data: Data, n_rounds: int | None = None) -> dict[str, Fit]:
    """Fit every network, from the fits of each region alone."""
    settings = with_tilt(settings, data.regions)
    first = next(iter(data.spectra))
    alone = [fit_region(settings, data, k, first) for k in range(len(data.regions))]
    starts: Sequence[Start] = [
        {name: value for fit in fits for name, value in fit.start().items()}
        for fits in zip(*alone, strict=True)
    ]
    problems = _problems(settings, data)
    fits = {}
    for name, problem in problems.items():
        thetas = (with_changes(problem.model, data, start) for start in starts)
        fits[name] = best_of(problem, (with_delays(problem, theta) for theta in thetas))
    regions = itertools.cycle(data.regions)
    n_rounds = n_rounds or max(_ROUNDS, len(data.regions))
    rounds = [[None, next(regions), next(regions)] for _ in range(n_rounds)]
    return _improve(problems, _share(problems, fits), rounds, 0)


@np.errstate(all="ignore")
def refit(settings: Csd, data: Data, earlier: Mapping[str, Fit], turn: int) -> dict[str, Fit]:
    """Go on with the search, after the data have changed a little. Regions take turns."""
    settings = with_tilt(settings, data.regions)
    k = turn % len(data.regions)
    fresh = fit_region(settings, data, k, next(iter(data.spectra)))[-1].start()
    problems = _problems(settings, data)
    fits = {}
    for name, problem in problems.items():
        start = earlier[name].start()
        fits[name] = best_of(problem, (theta_of(problem.model, x) for x in (start, start | fresh)))
    return _improve(problems, fits, [[None, data.regions[k - 1]]], turn)
