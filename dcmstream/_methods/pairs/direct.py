"""Add the network of all channels to the results of a window's pairs."""

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.events import OK
from dcmstream._core.messages.lists import filled_array, masked_list
from dcmstream._core.network import PairTests
from dcmstream._methods.network.engine import by_band, posterior, prior_odds
from dcmstream._methods.network.model import Estimate
from dcmstream._methods.network.posterior import Direction
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.pairs.message import WindowResult, poor_fits
from dcmstream._preprocessing.preprocessor import Window


def _with_pairs(
    links: Direction, pairwise: Floats, cycles: Bools, against: float, n_times: int
) -> Direction:
    """Judge links between limit cycles by the pair's evidence, as a regression sees little there.

    A pair knows of no third channel, so a target's sources compete as they do for one effect.
    """
    odds = np.where(cycles, pairwise - np.log(against), -np.inf)
    best = odds == odds.max(axis=1, keepdims=True)
    best &= best.cumsum(axis=1) == 1
    rest = np.logaddexp.reduce(np.where(best, 0.0, odds), axis=1, keepdims=True)
    total = np.logaddexp(rest, odds.max(axis=1, keepdims=True))
    evidence = pairwise - np.where(best, rest, total + np.log1p(-np.exp(odds - total) * ~best))
    net = np.where(cycles, np.maximum(evidence, np.minimum(pairwise, links.net)), links.net)
    strength = np.sqrt(-np.expm1(-2 * pairwise.clip(0) / n_times))
    return links._replace(
        evidence=np.where(cycles, pairwise, links.evidence),
        net=net,
        strength=np.where(cycles, strength, links.strength),
    )


def with_direct_links(
    result: WindowResult, window: Window, found: Estimate | None, link_cost: float, priors: Priors
) -> WindowResult:
    """Fill in each channel's outflow, and each link's probability conditional on the others."""
    pairs = result.pairs
    n = len(window.channels)
    against = prior_odds(window, link_cost)
    a, b = window.pairs.T
    tests = PairTests(a, b, filled_array(pairs.log_evidence, 4), np.zeros(4))
    if found:
        trusted = (np.array(pairs.likelihood, object) == "waveform") & ~poor_fits(pairs)
        cycles = tests.spread(n, trusted[:, None], False) & np.isfinite(found.forward.net)
        pairwise = tests.spread(n, tests.log_odds(), 0.0)
        forward = _with_pairs(found.forward, pairwise, cycles, against, window.data.shape[1])
        found = found._replace(forward=forward)
        result.artefacts += found.artefacts
    belief = posterior(found, n, against, priors)
    evidence, net = found.forward[:2] if found else 2 * [belief.probability]
    ok = np.array([status in (OK, "skipped") for status in pairs.status], bool) & np.isfinite(
        net[b, a]
    )
    pairs.direct = masked_list(tests.gather(belief.probability).round(4), ok)
    pairs.direct_evidence = masked_list(tests.gather(evidence).round(2), ok)
    pairs.direct_discount = masked_list(tests.gather(evidence - net).round(2), ok)
    result.drive = belief.drive
    result.drive_reversed = belief.drive_reversed
    result.link_density = belief.density
    result.by_band = by_band(found, belief.probability, window.band[1])
    return result
