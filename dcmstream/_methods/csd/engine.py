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
from dcmstream._core.work import Mapper, Parts
from dcmstream._methods.csd import spectra
from dcmstream._methods.csd.comparison import SpectralComparison
from dcmstream._methods.csd.fits import Fit, free_energy
from dcmstream._methods.csd.network import ONGOING
from dcmstream._methods.csd.search import refit, search
from dcmstream._methods.csd.settings import Csd
from dcmstream._methods.pairs.tracking import CarriedState
from dcmstream._methods.protocol import Engine
from dcmstream._models.linear_masses import find_mass
from dcmstream._preprocessing.preprocessor import Window
from dcmstream._registry import Config


class Belief(NamedTuple):
    past: spectra.CrossSpectra
    t_end: float
    fits: dict[str, Fit]
    n_updates: int


def _fit(task: tuple[Csd, spectra.Data, Belief | None]) -> dict[str, Fit]:
    """Search afresh if there are no earlier fits, or if they cannot be followed."""
    settings, data, belief = task
    if belief and _are_usable(fits := refit(settings, data, belief.fits, belief.n_updates)):
        return fits
    return search(settings, data, n_rounds=1)  # later windows go on with it


def _are_usable(fits: dict[str, Fit]) -> bool:
    return all(math.isfinite(free_energy(fit)) for fit in fits.values())


def _warm_up() -> None:
    noise = np.random.default_rng(0).normal(size=(1, 512))
    measured = {ONGOING: spectra.measure(noise, 256.0, (1.0, 20.0), "off")}
    search(Csd(), spectra.prepare(["A"], measured, (0.0, 2.0)), n_rounds=1)


class CrossSpectralEngine(Engine):
    tracks = True

    def __init__(self, config: Config) -> None:
        self._config = config

    def parts(self) -> Parts:
        return Parts([_warm_up])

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
            data = spectra.prepare(list(window.channels), {ONGOING: pooled}, span)
            (fits,) = mapper(_fit, [(settings, data, belief)])
            if _are_usable(fits):
                carried.give(
                    Belief(pooled, window.t_end, fits, belief.n_updates + 1 if belief else 0)
                )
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
