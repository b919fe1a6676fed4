"""The engine `network`: the model of all channels, without the pair fits."""

from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.bands import BANDS, BandInfluence
from dcmstream._core.errors import InputError
from dcmstream._core.events import OK
from dcmstream._core.messages.base import Values
from dcmstream._core.messages.lists import masked_list
from dcmstream._core.work import Mapper, Parts
from dcmstream._inference.odds import odds_against
from dcmstream._methods.network.message import LISTED, Links, NetworkResult
from dcmstream._methods.network.model import Estimate, estimate, warm_up
from dcmstream._methods.network.posterior import link_probability
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.protocol import WindowEngine
from dcmstream._preprocessing.preprocessor import Window
from dcmstream._registry import Config


class Posterior(NamedTuple):
    probability: Floats  # (n, n), and NaN for a link that was not tested
    drive: Values
    drive_reversed: Values
    density: float | None  # the mean probability


def as_drive(probability: Floats, strength: Floats) -> Values:
    """Return each source's mean of probability times strength, over the links that were tested."""
    counts = np.isfinite(probability).sum(axis=0)
    drive = np.nansum(probability * strength, axis=0) / np.maximum(counts, 1)
    return masked_list(drive.round(6), counts > 0)


def posterior(found: Estimate | None, n: int, against: float, priors: Priors) -> Posterior:
    if found is None:
        nothing: Values = [None] * n
        return Posterior(np.full((n, n), np.nan), nothing, nothing, None)
    chances = [link_probability(each.net, found.mixed, against, priors) for each in found[:2]]
    forward, backward = map(as_drive, chances, (each.strength for each in found[:2]))
    return Posterior(chances[0], forward, backward, round(float(np.nanmean(chances[0])), 5))


def by_band(found: Estimate | None, probability: Floats, fmax: float) -> BandInfluence | None:
    if found is None:
        return None
    bands = [name for name, (low, _) in BANDS.items() if low < fmax]
    target, source = np.nonzero((probability >= LISTED) & found.influence.any(axis=2))
    return BandInfluence(
        bands=bands,
        source=source.tolist(),
        target=target.tolist(),
        influence=found.influence[target, source, : len(bands)].round(3).tolist(),
    )


def prior_odds(window: Window, link_cost: float) -> float:
    n = window.status.count(OK)
    return odds_against(n * (n - 1), link_cost)


def channel_status(window: Window, found: Estimate | None) -> list[str]:
    """Mark the copies, or every usable channel if the fit has failed."""
    status = np.array(window.status, object)
    if found:
        status[found.copies] = "duplicate"
    elif window.status.count(OK) > 1:
        status[status == OK] = "failed"
    return list(status)


def refuse_pairs(config: Config) -> None:
    if config.pairs:
        raise InputError(
            f"The {config.engine} engine fits all channels jointly, and takes no pairs. "
            "Choose channels in place of pairs."
        )


class NetworkEngine(WindowEngine):
    def __init__(self, config: Config, priors: Priors) -> None:
        refuse_pairs(config)
        self.config = config
        self.priors = priors

    def parts(self) -> Parts:
        return Parts([warm_up])

    def analyse(self, window: Window, mapper: Mapper) -> NetworkResult:
        found = estimate(window, self.priors, mapper)
        against = prior_odds(window, self.config.evidence.link_cost)
        belief = posterior(found, len(window.channels), against, self.priors)
        evidence, net, strength, _ = found.forward if found else 4 * [belief.probability]
        target, source = np.nonzero(belief.probability >= LISTED)
        order = np.lexsort((-net[target, source], -belief.probability[target, source]))
        listed = target[order], source[order]
        return NetworkResult(
            engine=self.config.engine,
            t_start=window.t_start,
            t_end=window.t_end,
            band=window.band,
            mains=window.mains,
            channels=list(window.channels),
            channel_status=channel_status(window, found),
            drive=belief.drive,
            drive_reversed=belief.drive_reversed,
            links=Links(
                source=listed[1].tolist(),
                target=listed[0].tolist(),
                probability=belief.probability[listed].round(4).tolist(),
                evidence=evidence[listed].round(2).tolist(),
                discount=(evidence - net)[listed].round(2).tolist(),
                strength=strength[listed].round(3).tolist(),
            ),
            by_band=by_band(found, belief.probability, window.band[1]),
            link_density=belief.density,
            artefacts=[*window.artefacts, *(found.artefacts if found else ())],
        )


def make_engine(config: Config) -> NetworkEngine:
    return NetworkEngine(config, Priors())
