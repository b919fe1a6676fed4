"""From a window to the probability of each link.

A fitted link is not yet a true one. Where there is none, its score still varies by 1 + λ, with

    λ = what the target's other inputs leave, as each source is seen through noise
      + what unmixing leaves between two channels that share a contact
      + what any two rhythms that keep time make of each other

Mixing can also make one channel predict another, but it then does so in reversed time as well. So
the whole fit is repeated on the reversed samples, and only the excess counts.
"""

import functools
import logging
from typing import NamedTuple

import numpy as np
from scipy import special

from dcmstream._conditioning.conditioner import Window
from dcmstream._conditioning.quality import find_duplicates
from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.electrodes import sharing_contacts
from dcmstream._core.events import OK
from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.work import Mapper
from dcmstream._inference.odds import learnt_posterior
from dcmstream._methods.network.amplifier import advanced, find_skews, within_band
from dcmstream._methods.network.background import fit_background, forecast_error
from dcmstream._methods.network.fit import Fit, fit_links
from dcmstream._methods.network.mixing import find_mixing
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.network.reference import find_reference

logger = logging.getLogger(__name__)

_OCCAM = 3.0  # nats that a link with no effect at all loses


class Direction(NamedTuple):
    """The links with time running one way. Matrices are (n, n), to row from column."""

    evidence: Floats  # log Bayes factors, given the other links
    net: Floats  # the same, less what could be there without the link
    strength: Floats  # root of the share of the target's prediction error that it explains
    gain: Floats


class Estimate(NamedTuple):
    """All that a window tells. A channel that was not fitted has NaN, as has the diagonal."""

    forward: Direction
    backward: Direction
    mixed: Bools
    rhythms: Bools  # the pairs in which both channels are mostly a steady rhythm
    copies: Bools  # the channels that repeat another, and were given its links
    artefacts: list[Artefact]


def _widened(evidence: Floats, excess: Floats | float) -> Floats:
    """Return the log Bayes factor if the score's variance is 1 + `excess`."""
    return np.asarray(np.minimum(evidence, (evidence + _OCCAM) / (1 + excess) - _OCCAM))


def _direction(
    fit: Fit, control: Fit, correlation: Floats, spread: Floats, n_times: int, priors: Priors
) -> Direction:
    others = 1 - np.eye(len(correlation))
    power = n_times * fit.share / (1 - fit.share) * special.expit(fit.evidence - _OCCAM)
    alike = priors.residue + (1 - priors.residue) * abs(correlation)
    net = _widened(fit.evidence, spread + priors.misfit * power @ (alike * others))
    # Mixing shows with no delay too. Beyond that, a link in reversed time is the one that returns.
    mixing = np.clip(control.unrivalled, 0, priors.lagged_mixing * n_times * correlation**2)
    size = np.sqrt(np.maximum(net + _OCCAM, 0)) - np.sqrt(mixing + _OCCAM) + np.sqrt(_OCCAM)
    net = np.minimum(net, size.clip(0) ** 2 - _OCCAM)
    return Direction(fit.evidence, net, np.sqrt(fit.share), fit.gain)


@np.errstate(all="ignore")  # a fit that is not finite is refused below
def _fit(window: Window, used: Bools, priors: Priors) -> Estimate | None:
    names = [name for name, use in zip(window.channels, used, strict=True) if use]
    data, sfreq = within_band(window.data[used], window.sfreq, window.band[1])
    reference, artefacts = find_reference(data, window.scale[used]), []
    joined, log_prior = sharing_contacts(tuple(names)), -np.log(max(len(data) - 1, 7))
    try:
        background = fit_background(reference.targets(data) if reference else data, sfreq, priors)
        if not reference and (skews := find_skews(background)).any():
            data = advanced(data, skews)
            background = fit_background(data, sfreq, priors)
            artefacts.append(Artefact(kind="skew", channels=np.compress(skews, names).tolist()))
        mixing = find_mixing(background, joined, reference, priors)
        fits = [fit_links(each, sfreq, mixing, log_prior, priors) for each in (data, data[:, ::-1])]
        surprise = forecast_error(background, data, round(priors.horizon * sfreq))
    except np.linalg.LinAlgError:
        logger.debug("A window's network could not be fitted", exc_info=True)
        return None
    n_times, surprise = data.shape[1], np.maximum.outer(surprise, surprise)
    spread = priors.contact * n_times * mixing.correlation**2 * joined + priors.locking / surprise
    forward, backward = (
        _direction(fit, control, mixing.correlation, spread, n_times, priors)
        for fit, control in (fits, fits[::-1])
    )
    if not np.isfinite([*forward, *backward]).all():
        return None
    return Estimate(forward, backward, mixing.mixed, surprise < 0.5, ~used[used], artefacts)


def estimate(window: Window, priors: Priors, mapper: Mapper) -> Estimate | None:
    """Return None if there are not two channels to fit, or if the fit fails."""
    n, usable = len(window.channels), np.array(window.status) == OK
    by_name = np.argsort(window.channels)
    same = (find_duplicates(window.data) | np.eye(n, dtype=bool)) & usable
    first = by_name[same[:, by_name].argmax(axis=1)]
    used = usable & (first == np.arange(n))
    if used.sum() < 2:
        return None
    (found,) = mapper(functools.partial(_fit, used=used, priors=priors), [window])
    if found is None:
        return None
    cells = np.ix_(*2 * [(np.cumsum(used) - 1)[first]])
    tested = np.outer(*2 * [usable & used[first]]) & (first[:, None] != first)
    forward, backward = (
        Direction(*(np.where(tested, matrix[cells], np.nan) for matrix in direction))
        for direction in found[:2]
    )
    mixed, rhythms = found.mixed[cells] & tested, found.rhythms[cells] & tested
    return Estimate(forward, backward, mixed, rhythms, usable & ~used, found.artefacts)


def link_probability(net: Floats, mixed: Bools, against: float, priors: Priors) -> Floats:
    """Return each link's posterior probability, at prior odds of 1 to `against` on average.

    How common links are is learnt from the window, for neighbours and for the other pairs apart.
    A score may also be a coincidence of spikes or rhythms, which has a wider distribution.
    """
    known = np.nan_to_num(net)
    coincidence = np.log(priors.coincidence) - _widened(known, 2.0)
    known = np.minimum(known, -np.logaddexp(-known, coincidence))
    probability = np.full(net.shape, np.nan)
    for kind in (mixed, ~mixed):
        chosen = kind & np.isfinite(net)
        probability[chosen] = learnt_posterior(known[chosen], against, priors.firmness)[0]
    return probability


def outflow(probability: Floats, strength: Floats) -> Floats:
    """Return drive: each source's mean of probability times strength, or NaN if it has no link."""
    counts = np.isfinite(probability).sum(axis=0)
    return np.asarray(np.nansum(probability * strength, axis=0) / np.where(counts, counts, np.nan))
