"""The engines `dcm`, `ldcm` and `ddcm`, which differ only in how they search."""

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
from dcmstream._config import Config
from dcmstream._engines import hypotheses as hyp
from dcmstream._engines.assemble import ChannelFit
from dcmstream._engines.pairwise import PairFit, PairwiseEngine, Setting
from dcmstream._engines.spectral import broadband, broadband_search, paper, rhythm, rhythm_search
from dcmstream._engines.spectral.population import (
    SHAPE_VARIANCE,
    OwnSpectrum,
    fit_population,
    population_prior,
    report,
)
from dcmstream._inference.laplace import Stopping
from dcmstream._inference.search import Scheme
from dcmstream._models.base import Parameter, linearise

_N_OWN_FREQS = 98
_DETERMINISTIC = 1e-11  # share of variance left unpredicted, as by a generator's sine wave
_N_DRAWS = 32  # for each sweep of each channel: more than any problem has parameters
_STOPPING = Stopping(tolerance=0.05, max_iterations=48)

# A channel has a rhythm if its mass's power falls this many times within a tenth of its peak
# frequency, which is a quality factor of 10.
_SHARPNESS = 5.0
_RHYTHM_REACH = 0.6  # half the width of a rhythm's band, as a share of its frequency
_RHYTHM_MISMATCH = 0.25  # ln ratio of two frequencies, beyond which they are not one rhythm
_FEWEST_RHYTHM_BINS = 12
_WORST_RHYTHM_MISFIT = 4.0


class _Grids(NamedTuple):
    freqs: Floats  # even, for a channel's own spectrum
    phasors: Complexes
    cosines: Floats
    pair: broadband_search.Grid
    pair_phasors: Complexes
    detrend: Floats  # takes the smooth part out of a log spectrum on the pair's grid
    duration: float  # of the samples that an autoregression predicts


class _Channel(NamedTuple):
    samples: Floats
    mass: Floats  # θ
    transfer: Complexes  # on the pair's grid
    peaks: Floats
    rhythm: float  # its frequency, or NaN
    draws: Floats


@functools.lru_cache(maxsize=8)
def spectral_grids(setting: Setting, order: int) -> _Grids:
    (fmin, fmax), duration = setting.band, (setting.n_times - order) / setting.sfreq
    freqs = fmin + (fmax - fmin) * (np.arange(_N_OWN_FREQS) + 0.5) / _N_OWN_FREQS
    freedom = (2 * order + 1) * 2 * (fmax - fmin) / setting.sfreq
    pair = broadband_search.make_grid(fmin, fmax, duration, freedom)
    return _Grids(
        freqs=freqs,
        phasors=lag_phasors(freqs, setting.sfreq, order),
        cosines=broadband_search.band_cosines(len(SHAPE_VARIANCE), freqs, fmin, fmax),
        pair=pair,
        pair_phasors=lag_phasors(pair.freqs, setting.sfreq, order),
        detrend=np.eye(len(pair.freqs)) - np.linalg.pinv(pair.cosines) @ pair.cosines,
        duration=duration,
    )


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
    """The default method: the rhythm likelihood where it applies and fits, else the broadband."""

    def priors(self) -> Sequence[Parameter]:
        return tuple(self.model.parameters())

    def _rhythm(self, mass: Floats, band: tuple[float, float]) -> float:
        freqs = np.exp(np.arange(np.log(band[0]), np.log(band[1]), 0.01))
        power = abs(linearise(self.model, mass, 0.0, freqs).transfer[0]) ** 2
        peak = int(power.argmax())
        flank = max(power[max(peak - 10, 0)], power[min(peak + 10, len(power) - 1)])
        return float(freqs[peak]) if power[peak] > _SHARPNESS * flank else np.nan

    def own_spectrum(self, setting: Setting, samples: Floats) -> tuple[OwnSpectrum, Floats]:
        """Return the channel's problem, and its log power on the pair's grid."""
        grids = spectral_grids(setting, self.order)
        autoregression = fit_autoregression(samples[None], self.order)
        if not autoregression[1][0, 0] > _DETERMINISTIC:
            raise FloatingPointError("a signal with no noise in it has no likelihood")
        with np.errstate(invalid="raise", divide="raise"):
            own, on_pair = (
                np.log(power_spectrum(*autoregression, phasors, setting.sfreq))
                for phasors in (grids.phasors, grids.pair_phasors)
            )
        bins = grids.duration * (grids.freqs[1] - grids.freqs[0])
        return OwnSpectrum(
            self.model, grids.freqs, own, grids.cosines, bins, self.order + 1.0
        ), on_pair

    def fit_channel(
        self, setting: Setting, samples: Floats, rng: np.random.Generator
    ) -> ChannelFit:
        grids, draws = spectral_grids(setting, self.order), self._draws(rng)
        problem, log_power = self.own_spectrum(setting, samples)
        variance = np.array([parameter.variance for parameter in self.model.parameters()])
        posterior = fit_population(problem, population_prior(variance), self.scheme, draws)
        mass = posterior.mean[: len(variance)].copy()
        transfer = linearise(self.model, mass, 0.0, grids.pair.freqs).transfer[0]
        frequency, peaks = self._rhythm(mass, setting.band), grids.detrend @ log_power
        return report(
            problem, posterior, _Channel(samples, mass, transfer, peaks, frequency, draws)
        )

    def rhythm_problem(
        self, setting: Setting, a: _Channel, b: _Channel, autoregression: tuple[Floats, Floats]
    ) -> tuple[rhythm.Rhythms, Floats] | None:
        """Return the rhythm problem and its spectra's scale, if the two share a rhythm."""
        centre, duration = 0.5 * (a.rhythm + b.rhythm), spectral_grids(setting, self.order).duration
        if not abs(a.rhythm - b.rhythm) < _RHYTHM_MISMATCH * centre:
            return None
        low = max((1 - _RHYTHM_REACH) * centre, setting.band[0])
        high = min((1 + _RHYTHM_REACH) * centre, setting.band[1])
        if (high - low) * duration < _FEWEST_RHYTHM_BINS:
            return None
        masses = np.array([a.mass, b.mass])
        return rhythm_search.pose(
            self.model, masses, autoregression, (low, high), setting.sfreq, duration
        )

    def fit_pair(self, setting: Setting, a: ChannelFit, b: ChannelFit) -> PairFit:
        one, other, grids = a.state, b.state, spectral_grids(setting, self.order)
        autoregression = fit_autoregression(np.array([one.samples, other.samples]), self.order)
        if posed := self.rhythm_problem(setting, one, other, autoregression):
            draws = _join(one.draws, other.draws, rhythm.POPULATION_SIZE)
            comparison = rhythm_search.compare_rhythms(posed[0], self.scheme, draws)
            fits = comparison.details[:, hyp.MISFIT].min() < _WORST_RHYTHM_MISFIT
            if fits and np.isfinite(comparison.log_evidence).all():
                return PairFit(comparison, "rhythm")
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
