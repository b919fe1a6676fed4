"""The default spectral method, which holds up on real signals."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Complexes, Floats, Ints
from dcmstream._core.events import OK
from dcmstream._core.work import Parts
from dcmstream._methods.csd.channels import fit_channels
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.pairs.assemble import PairFits
from dcmstream._methods.pairs.engine import ChannelTask, PairFit, Setting
from dcmstream._methods.pairs.hypotheses import PairComparison, empty_comparison
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._methods.physiology.fit import is_trained_for
from dcmstream._methods.spectral import broadband
from dcmstream._methods.spectral.broadband_search import Channels, compare_broadband
from dcmstream._methods.spectral.grids import spectral_grids
from dcmstream._methods.spectral.learnt import with_sbi_gains
from dcmstream._methods.spectral.population import (
    OwnSpectrum,
    fit_population,
    population_prior,
    report,
)
from dcmstream._methods.spectral.scheme import SpectralEngine
from dcmstream._methods.waveform.engine import WaveformEngine, in_shares, promising
from dcmstream._models.base import Parameter
from dcmstream._preprocessing.autoregression import fit_autoregression, power_spectrum
from dcmstream._registry import Config

_WARMING = Setting(256.0, 512, (1.0, 100.0))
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

    def __init__(self, config: Config, network_priors: Priors) -> None:
        super().__init__(config, network_priors)
        constants = config.constants if config.model == "wendling" else {}
        self.waveform = WaveformEngine(Config(constants=constants), network_priors)
        # Whoever chooses a mass or its constants, or tracks its gains, wants to see those.
        self.fits_synapses = config.model == "wendling" and not (config.track or config.constants)

    def _warm_channel(self) -> None:
        noise = np.random.default_rng(0).normal(size=512)
        self._fit_channels(_WARMING, [ChannelTask(noise, 0, 2, 0, None)])

    def _warm_pair(self) -> None:
        rng = np.random.default_rng(0)
        flat = np.ones(broadband.N_FREQS)
        a, b = (
            ChannelFit(
                flat,
                flat,
                0.0,
                True,
                _Channel(x, flat.astype(complex), flat, None, self._draws(rng)),
            )
            for x in rng.normal(size=(2, 512))
        )
        self.fit_pair(_WARMING, a, b)

    def parts(self) -> Parts:
        (exact, network), rare = self.waveform.parts()
        return Parts([self._warm_pair, self._warm_channel, network], [exact, *rare])

    def priors(self) -> Sequence[Parameter]:
        return tuple(self.model.parameters())

    def uses_sbi(self, setting: Setting) -> bool:
        """Whether the published gains come from simulation-based inference."""
        named = self.config.track and self.config.tracking.parameters
        return not named and is_trained_for(self.model, setting.band)

    def _fit_channels(self, setting: Setting, tasks: Sequence[ChannelTask]) -> list[Any]:
        config = self.config
        every = super()._fit_channels(setting, tasks)
        fits = list(filter(None, every))
        kept = [task for task, fit in zip(tasks, every, strict=True) if fit]
        if fits and self.uses_sbi(setting):
            fits = with_sbi_gains(fits, setting, kept, config.tracking if config.track else None)
        if fits and self.fits_synapses:
            data = np.array([task.samples for task in kept])
            found = fit_channels(data, setting.sfreq, setting.band, config.mains)
            fits = [fit._replace(synapses=each) for fit, each in zip(fits, found, strict=True)]
        replaced = iter(fits)
        return [fit and next(replaced) for fit in every]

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
        grids = spectral_grids(setting, self.order)
        draws = self._draws(rng)
        problem, autoregression = self.own_spectrum(setting, samples)
        log_power = _log_power(autoregression, grids.pair_phasors, setting.sfreq)
        variance = np.array([parameter.variance for parameter in self.model.parameters()])
        prior = population_prior(variance)
        # Where the gains can be learnt, this fit gives only one of a link's possible routes.
        quick = self.config.spectral.shortcuts and is_trained_for(self.model, setting.band)
        posterior, transfer = fit_population(
            problem, prior, self.scheme, draws, grids.pair.freqs, quick
        )
        cycle = None
        peaks = grids.detrend @ log_power
        if _is_sharp(power_spectrum(*autoregression, grids.fine_phasors, setting.sfreq)):
            with contextlib.suppress(FloatingPointError):
                cycle = self.waveform.fit_channel(setting, samples, rng)
        return report(problem, posterior, _Channel(samples, transfer, peaks, cycle, draws))

    def _by_waveform(self, setting: Setting, one: _Channel, other: _Channel) -> PairFit | None:
        if one.cycle and other.cycle and promising(one.cycle, other.cycle):
            with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
                fit = self.waveform.fit_pair(setting, one.cycle, other.cycle)
                if fit.status == OK and np.isfinite(fit.comparison.log_evidence).all():
                    return in_shares(fit, one.cycle, other.cycle)
        return None

    def _broadband(
        self, setting: Setting, channels: Sequence[ChannelFit], pairs: Ints
    ) -> PairComparison:
        """Return a stack, with a row for each of `pairs` (n_pairs, 2)."""
        grids = spectral_grids(setting, self.order)
        found = empty_comparison(broadband.N_PARAMETERS, (len(pairs),))
        states = [fit.state for fit in channels]
        compare_broadband(
            grids.pair,
            grids.pair_phasors,
            setting.sfreq,
            Channels(*(np.array([getattr(s, name) for s in states]) for name in Channels._fields)),
            pairs,
            self.scheme,
            self.config.spectral.shortcuts,
            found,
        )
        return found

    def fit_pairs(
        self, setting: Setting, channels: Mapping[int, ChannelFit], pairs: Sequence[tuple[int, int]]
    ) -> PairFits:
        fits = PairFits.empty(len(pairs))
        for k, (a, b) in enumerate(pairs):
            if fit := self._by_waveform(setting, channels[a].state, channels[b].state):
                fits.put(k, *fit)
        rest = np.flatnonzero(fits.status != OK)
        ends, places = np.unique(pairs, return_inverse=True)
        found = self._broadband(setting, [channels[k] for k in ends], places.reshape(-1, 2)[rest])
        fits.put(rest, found, "broadband", OK)
        return fits

    def fit_pair(self, setting: Setting, a: ChannelFit, b: ChannelFit) -> PairFit:
        if fit := self._by_waveform(setting, a.state, b.state):
            return fit
        found = self._broadband(setting, [a, b], np.array([[0, 1]]))
        return PairFit(PairComparison(*(part[0] for part in found)), "broadband")
