"""The engines `dcm`, `ldcm` and `ddcm`, which differ only in how they search."""

import contextlib
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._arrays import Complexes, Floats
from dcmstream._conditioning.autoregression import (
    cross_spectrum,
    fit_autoregression,
    lag_phasors,
    power_spectrum,
)
from dcmstream._conditioning.quality import OK
from dcmstream._config import Config
from dcmstream._engines.assemble import ChannelFit
from dcmstream._engines.pairwise import PairFit, PairwiseEngine, Setting
from dcmstream._engines.spectral import broadband, broadband_search, paper
from dcmstream._engines.spectral.population import (
    SHAPE_VARIANCE,
    OwnSpectrum,
    fit_population,
    population_prior,
    report,
)
from dcmstream._engines.waveform.engine import WaveformEngine, in_shares, promising
from dcmstream._inference.laplace import Stopping
from dcmstream._inference.search import Scheme
from dcmstream._models.base import Parameter, linearise

_N_OWN_FREQS = 98
_DETERMINISTIC = 1e-11  # share of variance left unpredicted, as by a generator's sine wave
_N_DRAWS = 32  # for each sweep of each channel: more than any problem has parameters
_STOPPING = Stopping(tolerance=0.05, max_iterations=48)

# A channel has a rhythm if its power falls this many times within a tenth of its peak
# frequency, which is a quality factor of 10.
_SHARPNESS = 5.0


class _Grids(NamedTuple):
    freqs: Floats  # even, for a channel's own spectrum
    phasors: Complexes
    cosines: Floats
    pair: broadband_search.Grid
    pair_phasors: Complexes
    fine_phasors: Complexes  # at frequencies 1% apart
    detrend: Floats  # takes the smooth part out of a log spectrum on the pair's grid
    duration: float  # of the samples that an autoregression predicts


class _Channel(NamedTuple):
    samples: Floats
    transfer: Complexes  # on the pair's grid
    peaks: Floats
    cycle: ChannelFit | None  # the fit of its waveform, if it has a sharp rhythm
    draws: Floats


@functools.lru_cache(maxsize=8)
def spectral_grids(setting: Setting, order: int) -> _Grids:
    (fmin, fmax), duration = setting.band, (setting.n_times - order) / setting.sfreq
    freqs = fmin + (fmax - fmin) * (np.arange(_N_OWN_FREQS) + 0.5) / _N_OWN_FREQS
    freedom = (2 * order + 1) * 2 * (fmax - fmin) / setting.sfreq
    pair = broadband_search.make_grid(fmin, fmax, duration, freedom)
    fine = np.exp(np.arange(np.log(fmin), np.log(fmax), 0.01))
    return _Grids(
        freqs=freqs,
        phasors=lag_phasors(freqs, setting.sfreq, order),
        cosines=broadband_search.band_cosines(len(SHAPE_VARIANCE), freqs, fmin, fmax),
        pair=pair,
        pair_phasors=lag_phasors(pair.freqs, setting.sfreq, order),
        fine_phasors=lag_phasors(fine, setting.sfreq, order),
        detrend=np.eye(len(pair.freqs)) - np.linalg.pinv(pair.cosines) @ pair.cosines,
        duration=duration,
    )


def _log_power(autoregression: tuple[Floats, Floats], phasors: Complexes, sfreq: float) -> Floats:
    with np.errstate(invalid="raise", divide="raise"):
        return np.asarray(np.log(power_spectrum(*autoregression, phasors, sfreq)))


def _is_sharp(power: Floats) -> bool:
    """`power` is at frequencies 1% apart."""
    peak = int(power.argmax())
    flank = max(power[max(peak - 10, 0)], power[min(peak + 10, len(power) - 1)])
    return bool(power[peak] > _SHARPNESS * flank)


class _SpectralEngine(PairwiseEngine):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        settings = config.spectral
        self.order = settings.order
        self.scheme = Scheme(
            sweeps=settings.sweeps if config.engine == "ldcm" else 1,
            deviation=float(np.sqrt(settings.perturbation)),
            misfit=float(settings.misfit),
            temperatures=settings.temperatures if config.engine == "ddcm" else 1,
            stopping=_STOPPING,
        )

    def _draws(self, rng: np.random.Generator) -> Floats:
        return rng.normal(size=(self.scheme.sweeps - 1, _N_DRAWS))


class RobustEngine(_SpectralEngine):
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

    def priors(self) -> Sequence[Parameter]:
        return tuple(self.model.parameters())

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
            _join(one.draws, other.draws, broadband.LINK_SIZE),
            self.config.spectral.shortcuts,
        )
        return PairFit(comparison, "broadband")


class PaperEngine(_SpectralEngine):
    """The method as published. Every parameter is fitted anew for each pair and hypothesis."""

    @property
    def signed(self) -> bool:
        return False

    def priors(self) -> Sequence[Parameter]:
        return ()

    def fit_channel(
        self, setting: Setting, samples: Floats, rng: np.random.Generator
    ) -> ChannelFit:
        return ChannelFit(np.zeros(0), np.zeros(0), 0.0, True, (samples, self._draws(rng)))

    def fit_pair(self, setting: Setting, a: ChannelFit, b: ChannelFit) -> PairFit:
        (samples_a, draws_a), (samples_b, draws_b) = a.state, b.state
        freqs = np.arange(setting.band[0], setting.band[1] + 1e-9, 1.0)
        autoregression = fit_autoregression(np.array([samples_a, samples_b]), self.order)
        phasors = lag_phasors(freqs, setting.sfreq, self.order)
        spectra = cross_spectrum(*autoregression, phasors, setting.sfreq)
        draws = _join(draws_a, draws_b, len(self.model.parameters()) + 2)
        return PairFit(paper.compare(self.model, freqs, spectra, self.scheme, draws), "paper")


def _join(a: Floats, b: Floats, size: int) -> Floats:
    """Give the first `size` parameters a's draws, and the rest b's."""
    return np.concatenate([a[:, :size], b], axis=1)


def make_engine(config: Config) -> PairwiseEngine:
    if config.spectral.method == "paper":
        return PaperEngine(config)
    if config.track:
        from dcmstream._engines.spectral.tracked import TrackedEngine

        return TrackedEngine(config)
    return RobustEngine(config)
