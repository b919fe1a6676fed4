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
from dcmstream._methods.network.fit import fit_links
from dcmstream._methods.network.mixing import find_mixing, rotated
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


@np.errstate(all="ignore")  # a fit that is not finite is refused below
def _fit(window: Window, used: Bools, priors: Priors) -> Estimate | None:
    names = [name for name, use in zip(window.channels, used, strict=True) if use]
    data, sfreq = within_band(window.data[used], window.sfreq, window.band[1])
    reference = find_reference(data, window.scale[used])
    targets = reference.targets(data) if reference else data
    artefacts = []
    try:
        background = fit_background(targets, sfreq, priors)
        if not reference and (skews := find_skews(background)).any():
            data = targets = advanced(data, skews)
            background = fit_background(data, sfreq, priors)
            artefacts.append(
                Artefact(kind="skew", channels=[names[k] for k in np.flatnonzero(skews)])
            )
        mixing = find_mixing(background, sharing_contacts(tuple(names)), reference, priors)
        mixing = rotated(mixing, targets, sfreq, priors)
        fits = [fit_links(each, sfreq, mixing, priors) for each in (data, data[:, ::-1])]
        surprise = forecast_error(background, data, round(priors.horizon * sfreq))
    except np.linalg.LinAlgError:
        logger.debug("A window's network could not be fitted", exc_info=True)
        return None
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
    influence = found.influence[cells]
    return Estimate(
        forward, backward, found.mixed[cells], usable & ~used, found.artefacts, influence
    )
