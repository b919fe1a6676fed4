"""Fit the network model to one window, forwards and backwards in time."""

import functools
import logging
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.electrodes import sharing_contacts
from dcmstream._core.events import OK
from dcmstream._core.messages.artefacts import Artefact
from dcmstream._core.work import Mapper
from dcmstream._methods.network.amplifier import advanced, find_skews, within_band
from dcmstream._methods.network.background import fit_background, forecast_error
from dcmstream._methods.network.fit import Fit, fit_links
from dcmstream._methods.network.mixing import Mixing, find_mixing, rotated
from dcmstream._methods.network.posterior import Direction, discounted
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.network.reference import find_reference
from dcmstream._methods.network.senders import listed_scores
from dcmstream._preprocessing.preprocessor import Window
from dcmstream._preprocessing.quality import find_duplicates

logger = logging.getLogger(__name__)


class Estimate(NamedTuple):
    """All that a window tells. A channel that was not fitted has NaN, as has the diagonal."""

    forward: Direction
    backward: Direction
    mixed: Bools
    copies: Bools  # the channels that repeat another, and were given its links
    artefacts: list[Artefact]
    influence: Floats  # forwards: (n, n, n_bands)


class _Unmixed(NamedTuple):
    """What the two directions of time share."""

    data: Floats
    sfreq: float
    mixing: Mixing
    surprise: Floats  # the error of each channel's forecast
    artefacts: list[Artefact]


@np.errstate(all="ignore")  # a fit that is not finite is refused in the end
def _unmix(window: Window, used: Bools, priors: Priors) -> _Unmixed:
    names = [name for name, use in zip(window.channels, used, strict=True) if use]
    data, sfreq = within_band(window.data[used], window.sfreq, window.band[1])
    reference = find_reference(data, window.scale[used])
    targets = reference.targets(data) if reference else data
    artefacts = []
    background = fit_background(targets, sfreq, priors)
    if not reference and (skews := find_skews(background)).any():
        data = targets = advanced(data, skews)
        background = fit_background(data, sfreq, priors)
        artefacts.append(Artefact(kind="skew", channels=[names[k] for k in np.flatnonzero(skews)]))
    mixing = find_mixing(background, sharing_contacts(tuple(names)), reference, priors)
    surprise = forecast_error(background, data, round(priors.horizon * sfreq))
    return _Unmixed(data, sfreq, rotated(mixing, targets, sfreq, priors), surprise, artefacts)


@np.errstate(all="ignore")
def _fit_one_way(step: int, unmixed: _Unmixed, priors: Priors) -> Fit:
    return fit_links(unmixed.data[:, ::step], unmixed.sfreq, unmixed.mixing, priors)


@np.errstate(all="ignore")
def _fit(window: Window, used: Bools, priors: Priors, mapper: Mapper) -> Estimate | None:
    try:
        (unmixed,) = mapper(functools.partial(_unmix, used=used, priors=priors), [window])
        work = functools.partial(_fit_one_way, unmixed=unmixed, priors=priors)
        fits = list(mapper(work, [1, -1]))
    except np.linalg.LinAlgError:
        logger.debug("A window's network could not be fitted", exc_info=True)
        return None
    data, _, mixing, surprise, artefacts = unmixed
    forward, backward = (
        discounted(fit, control, mixing, surprise, data.shape[1], priors)
        for fit, control in (fits, fits[::-1])
    )
    if not np.isfinite([*forward, *backward]).all():
        return None
    return Estimate(forward, backward, mixing.mixed, ~used[used], artefacts, fits[0].influence)


def warm_up() -> None:
    """Reach every kernel."""
    priors = Priors()
    data = np.random.default_rng(0).normal(size=(3, 512))
    background = fit_background(data, 256.0, priors)
    fit_links(data, 256.0, find_mixing(background, np.zeros((3, 3), bool), None, priors), priors)
    scores = np.zeros((1, 1, 1), "f4")
    listed_scores(scores, scores[0], np.zeros((1, 1), int), np.zeros(1, int))


def estimate(window: Window, priors: Priors, mapper: Mapper) -> Estimate | None:
    """Return None if there are not two channels to fit, or if the fit fails."""
    n = len(window.channels)
    usable = np.array(window.status) == OK
    by_name = np.argsort(window.channels)
    same = (find_duplicates(window.data) | np.eye(n, dtype=bool)) & usable
    first = by_name[same[:, by_name].argmax(axis=1)]
    used = usable & (first == np.arange(n))
    if used.sum() < 2:
        return None
    found = _fit(window, used, priors, mapper)
    if found is None:
        return None
    cells = np.ix_(*2 * [(np.cumsum(used) - 1)[first]])
    tested = np.outer(*2 * [usable & used[first]]) & (first[:, None] != first)
    forward, backward = (
        Direction(*(np.where(tested, matrix[cells], np.nan) for matrix in direction))
        for direction in found[:2]
    )
    influence = found.influence[cells]
    return Estimate(
        forward, backward, found.mixed[cells], usable & ~used, found.artefacts, influence
    )
