"""The engine for the method of Xiang et al. (2017)."""

from collections.abc import Sequence

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._methods.pairs.engine import PairFit, Setting
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._methods.spectral import paper
from dcmstream._methods.spectral.scheme import SpectralEngine, join_draws
from dcmstream._models.base import Parameter
from dcmstream._preprocessing.autoregression import cross_spectrum, fit_autoregression, lag_phasors


class PaperEngine(SpectralEngine):
    """The method of Xiang et al. Every parameter is fitted anew for each pair and hypothesis."""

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
        samples_a, draws_a = a.state
        samples_b, draws_b = b.state
        freqs = np.arange(setting.band[0], setting.band[1] + 1e-9, 1.0)
        autoregression = fit_autoregression(np.array([samples_a, samples_b]), self.order)
        phasors = lag_phasors(freqs, setting.sfreq, self.order)
        spectra = cross_spectrum(*autoregression, phasors, setting.sfreq)
        draws = join_draws(draws_a, draws_b, len(self.model.parameters()) + 2)
        problem = paper.Published(self.model, 0, freqs, spectra, setting.n_times / setting.sfreq)
        return PairFit(paper.compare(problem, self.scheme, draws), "paper")
