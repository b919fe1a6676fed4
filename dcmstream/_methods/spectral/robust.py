"""The default spectral method, which holds up on real signals."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dcmstream._conditioning.autoregression import (
    cross_spectrum,
    fit_autoregression,
    power_spectrum,
)
from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.events import OK
from dcmstream._core.settings.config import Config
from dcmstream._methods.pairs.engine import ChannelTask, PairFit, Setting
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._methods.physiology.fit import read, was_learnt
from dcmstream._methods.spectral import broadband, broadband_search
from dcmstream._methods.spectral.grids import spectral_grids
from dcmstream._methods.spectral.learnt import with_learnt_gains
from dcmstream._methods.spectral.population import (
    OwnSpectrum,
    fit_population,
    population_prior,
    report,
)
from dcmstream._methods.spectral.scheme import SpectralEngine, join_draws
from dcmstream._methods.waveform.engine import WaveformEngine, in_shares, promising
from dcmstream._models.base import Parameter, linearise

_DETERMINISTIC = 1e-11  # share of variance left unpredicted, as by a generator's sine wave

# A channel has a rhythm if its power falls this many times within a tenth of its peak
# frequency, which is a quality factor of 10.
_SHARPNESS = 5.0


class _Channel(NamedTuple):
    samples: Floats
    transfer: Complexes  # on the pair's grid
    peaks: Floats
    cycle: ChannelFit | None  # the fit of its waveform, if it has a sharp rhythm
    draws: Floats


def _log_power(autoregression: tuple[Floats, Floats], phasors: Complexes, sfreq: float) -> Floats:
    with np.errstate(invalid="raise", divide="raise"):
        return np.asarray(np.log(power_spectrum(*autoregression, phasors, sfreq)))


def _is_sharp(power: Floats) -> bool:
    """`power` is at frequencies 1% apart."""
    peak = int(power.argmax())
    flank = max(power[max(peak - 10, 0)], power[min(peak + 10, len(power) - 1)])
    return bool(power[peak] > _SHARPNESS * flank)


class RobustEngine(SpectralEngine):
    """The default method: the broadband likelihood, except on limit cycles of the mass itself.

    A linearised mass cannot make a limit cycle, and coherence says little about two of them, so
    those are judged on their waveforms.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        constants = config.constants if config.model == "wendling" else {}
        self.waveform = WaveformEngine(Config(constants=constants))

    def warm_up(self) -> None:
        super().warm_up()
        self.waveform.warm_up()
        noise = np.random.default_rng(0).normal(size=512)
        self._fit_channels(Setting(256.0, 512, (1.0, 100.0)), [ChannelTask(noise, 0, 2, 0, None)])

    def priors(self) -> Sequence[Parameter]:
        return tuple(self.model.parameters())

    def is_learnt(self, setting: Setting) -> bool:
        """Whether the published gains come from the learnt estimator."""
        named = self.config.track and self.config.tracking.parameters
        return not named and was_learnt(self.model, setting.band)

    def _fit_channels(self, setting: Setting, tasks: Sequence[ChannelTask]) -> list[Any]:
        fits = super()._fit_channels(setting, tasks)
        if not self.is_learnt(setting):
            return fits
        readings = read(np.array([task.samples for task in tasks]), setting.sfreq, setting.band)
        tracking = self.config.tracking if self.config.track else None
        return [
            fit and with_learnt_gains(fit, reading, setting, task, tracking)
            for fit, reading, task in zip(fits, readings, tasks, strict=True)
        ]

    def own_spectrum(
        self, setting: Setting, samples: Floats
    ) -> tuple[OwnSpectrum, tuple[Floats, Floats]]:
        """Return the channel's problem, and the autoregression that it was made from."""
        grids = spectral_grids(setting, self.order)
        autoregression = fit_autoregression(samples[None], self.order)
        if not autoregression[1][0, 0] > _DETERMINISTIC:
            raise FloatingPointError("a signal with no noise in it has no likelihood")
        own = _log_power(autoregression, grids.phasors, setting.sfreq)
        bins = grids.duration * (grids.freqs[1] - grids.freqs[0])
        return OwnSpectrum(
            self.model, grids.freqs, own, grids.cosines, bins, self.order + 1.0
        ), autoregression

    def fit_channel(
        self, setting: Setting, samples: Floats, rng: np.random.Generator
    ) -> ChannelFit:
        grids, draws = spectral_grids(setting, self.order), self._draws(rng)
        problem, autoregression = self.own_spectrum(setting, samples)
        log_power = _log_power(autoregression, grids.pair_phasors, setting.sfreq)
        variance = np.array([parameter.variance for parameter in self.model.parameters()])
        posterior = fit_population(problem, population_prior(variance), self.scheme, draws)
        mass = posterior.mean[: len(variance)].copy()
        transfer = linearise(self.model, mass, 0.0, grids.pair.freqs).transfer[0]
        cycle, peaks = None, grids.detrend @ log_power
        if _is_sharp(power_spectrum(*autoregression, grids.fine_phasors, setting.sfreq)):
            with contextlib.suppress(FloatingPointError):
                cycle = self.waveform.fit_channel(setting, samples, rng)
        return report(problem, posterior, _Channel(samples, transfer, peaks, cycle, draws))

    def fit_pair(self, setting: Setting, a: ChannelFit, b: ChannelFit) -> PairFit:
        one, other, grids = a.state, b.state, spectral_grids(setting, self.order)
        if one.cycle and other.cycle and promising(one.cycle, other.cycle):
            fit = self.waveform.fit_pair(setting, one.cycle, other.cycle)
            if fit.status == OK and np.isfinite(fit.comparison.log_evidence).all():
                return in_shares(fit, one.cycle, other.cycle)
        autoregression = fit_autoregression(np.array([one.samples, other.samples]), self.order)
        comparison = broadband_search.compare_broadband(
            grids.pair,
            cross_spectrum(*autoregression, grids.pair_phasors, setting.sfreq),
            np.array([one.transfer, other.transfer]),
            np.array([one.peaks, other.peaks]),
            self.scheme,
            join_draws(one.draws, other.draws, broadband.LINK_SIZE),
            self.config.spectral.shortcuts,
        )
        return PairFit(comparison, "broadband")
