"""Turn a window's pairwise evidence into the probability that each link is direct."""

from typing import NamedTuple

import numpy as np

from dcmstream._conditioning.conditioner import Window
from dcmstream._conditioning.quality import find_duplicates
from dcmstream._conditioning.resample import PASSBAND, resample
from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.events import OK
from dcmstream._core.network import PairTests
from dcmstream._core.work import Mapper
from dcmstream._inference.odds import learnt_posterior, odds_against
from dcmstream._methods.direct import discount
from dcmstream._methods.direct.fit import candidates, condition, screened

_FASTEST = 256.0  # Hz
_FIRMNESS = 0.25  # how much the expected density weighs, beside the window's own links
_BELIEVED = 3.0  # nats, from which the first source of a limit cycle is believed


class DirectLinks(NamedTuple):
    """Each array is (n_pairs, 2), for a to b and b to a, and NaN for a pair that has no result."""

    probability: Floats
    log_bayes_factor: Floats  # given the other channels
    discount: Floats  # nats taken off it before the probability was worked out
    density: float | None  # the share of links that exist, as learnt from this window


def _in_band(window: Window, usable: Bools) -> tuple[Floats, float]:
    """Lower the rate until little lies above the band, since a regression sees every frequency."""
    sfreq = min(window.band[1] / PASSBAND, _FASTEST)
    if sfreq > 0.9 * window.sfreq:
        return window.data[usable], window.sfreq
    return resample(window.data[usable], window.sfreq, sfreq), sfreq


def _for_cycles(given: Floats, pairwise: Floats) -> Floats:
    """Average the linear model with the waveform, which sees more of a link between limit cycles.

    The waveform knows of no third channel, so it speaks only for a target's best source.
    """
    best = np.nan_to_num(pairwise, nan=-np.inf).max(axis=1, keepdims=True)
    first = (pairwise == best) | (best < _BELIEVED)
    either = np.logaddexp(np.nan_to_num(pairwise), given) - np.log(2)
    return np.asarray(np.where(first, either, np.minimum(either, given)))


def direct_links(
    window: Window, tests: PairTests, cycles: Bools, link_cost: float, mapper: Mapper
) -> DirectLinks:
    """`cycles` are the pairs that were judged on their waveforms."""
    tested = np.isfinite(tests.log_evidence[:, 0])
    first, second, third = np.full((3, len(tested), 2), np.nan)
    found = DirectLinks(first, second, third, None)
    if not tested.any():
        return found
    usable = np.array(window.status) == OK
    index, (data, sfreq) = np.cumsum(usable) - 1, _in_band(window, usable)
    n, evidence = len(data), tests.log_evidence[tested]
    pairs = PairTests(index[tests.a[tested]], index[tests.b[tested]], evidence, np.zeros(4))
    pairwise = pairs.spread(n, pairs.log_odds(), np.nan)

    rough = screened(data, sfreq)
    promise = discount.unmixed(rough.evidence.alone, rough.evidence, pairwise)
    chosen = dict(enumerate(candidates(promise, ~find_duplicates(data))))
    for k in window.skipped:  # which may still be the source that explains a link away
        del chosen[index[k]]
    fit = condition(data, sfreq, rough, chosen, mapper)
    unforeseen = discount.unforeseen(data, sfreq)
    clockwork = discount.locking(unforeseen)
    seepage = discount.seepage(fit, discount.unmixed(fit.given, fit, pairwise))
    net = discount.widened(fit.given, seepage + clockwork)
    net = discount.unmixed(net, fit, pairwise)

    waveform = pairs.spread(n, cycles[tested, None], False)
    gross = np.where(waveform, _for_cycles(fit.given, pairwise), fit.given)
    net = np.where(waveform, discount.widened(_for_cycles(net, pairwise), clockwork), net)
    net = discount.held_in_rhythm(net, pairwise, unforeseen, waveform)
    gross, net = pairs.gather(gross), pairs.gather(net)
    against = odds_against(net.size, n, link_cost)
    probability, density = learnt_posterior(
        net.ravel(), against, max(_FIRMNESS * net.size / against, 1.0)
    )
    found.probability[tested] = probability.reshape(-1, 2)
    found.log_bayes_factor[tested], found.discount[tested] = gross, gross - net
    return found._replace(density=density)
