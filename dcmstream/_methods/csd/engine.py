"""The engine `csd`: update each network's posterior with every window, and forget the old ones.

Whittle's likelihood depends on the data only through their cross-spectra. So the past is carried
as those, with its weight decaying, and the update needs no Gaussian approximation of the last one.
"""

import math
from typing import NamedTuple

import numpy as np

from dcmstream._core.errors import InputError
from dcmstream._core.events import OK
from dcmstream._core.messages.base import Dropped, Result
from dcmstream._core.work import Mapper
from dcmstream._methods.csd import search, spectra
from dcmstream._methods.csd.comparison import SpectralComparison
from dcmstream._methods.csd.network import ONGOING
from dcmstream._methods.csd.settings import Csd
from dcmstream._methods.pairs.tracking import CarriedState
from dcmstream._methods.protocol import Engine
from dcmstream._models.linear_masses import find_mass
from dcmstream._preprocessing.preprocessor import Window
from dcmstream._registry import Config


class Belief(NamedTuple):
    past: spectra.CrossSpectra
    t_end: float
    fits: dict[str, search.Fit]
    t_searched: float  # when those were last sought afresh


def _fit(task: tuple[Csd, search.Data, dict[str, search.Fit] | None]) -> dict[str, search.Fit]:
    """Search afresh if there are no earlier fits, or if they cannot be followed."""
    settings, data, earlier = task
    if earlier and _are_usable(fits := search.refit(settings, data, earlier)):
        return fits
    return search.search(settings, data)


def _are_usable(fits: dict[str, search.Fit]) -> bool:
    return all(math.isfinite(search.free_energy(fit)) for fit in fits.values())


class CrossSpectralEngine(Engine):
    tracks = True

    def __init__(self, config: Config) -> None:
        self._config = config

    def _updated(self, window: Window, belief: Belief | None) -> spectra.CrossSpectra:
        """Windows that overlap share their weight, so that no sample counts twice."""
        config = self._config
        signals = window.data * window.scale[:, None]
        new = spectra.measure(signals, window.sfreq, window.band, config.mains)
        if belief is None or not np.array_equal(belief.past.freqs, new.freqs):
            return new
        elapsed = window.t_end - belief.t_end
        past = belief.past.weighted(math.exp(-elapsed / config.csd.memory))
        return spectra.pool([past, new.weighted(min(elapsed / config.window, 1.0))])

    def analyse(self, window: Window, mapper: Mapper, carried: CarriedState) -> Result:
        """A window with a faulty channel is dropped, and the beliefs pass it by."""
        settings = self._config.csd
        reason = next((status for status in window.status if status != OK), None)
        if reason is None and spectra.are_dependent(window.data):
            reason = "duplicate"
        if reason is None:
            belief: Belief | None = carried.take() or None
            pooled = self._updated(window, belief)
            span = window.t_start, window.t_end
            data = search.prepare(list(window.channels), {ONGOING: pooled}, span)
            # A fit that only follows its optimum could stay in a poor one for good.
            if belief is None or window.t_end - belief.t_searched >= settings.memory:
                belief = None
            (fits,) = mapper(_fit, [(settings, data, belief.fits if belief else None)])
            if _are_usable(fits):
                searched = belief.t_searched if belief else window.t_end
                carried.give(Belief(pooled, window.t_end, fits, searched))
                return SpectralComparison(data, fits, settings.model).result
        carried.pass_on()
        return Dropped(
            engine="csd", t_start=window.t_start, t_end=window.t_end, reason=reason or "failed"
        )


def make_engine(config: Config) -> CrossSpectralEngine:
    settings = config.csd
    if settings.labels():
        raise InputError(
            "On a stream the engine 'csd' follows one ongoing state. Leave out csd.conditions and "
            "csd.spans, or use dcmstream fit."
        )
    find_mass(settings.model)
    return CrossSpectralEngine(config)
