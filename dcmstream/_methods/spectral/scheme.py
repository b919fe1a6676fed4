"""How `dcm`, `ldcm` and `ddcm` search, which is all that they differ in."""

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._inference.laplace import Stopping
from dcmstream._inference.search import Scheme
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.pairs.engine import PairwiseEngine
from dcmstream._registry import Config

_N_DRAWS = 32  # for each sweep of each channel: more than any problem has parameters
_STOPPING = Stopping(tolerance=0.05, max_iterations=48)


class SpectralEngine(PairwiseEngine):
    def __init__(self, config: Config, network_priors: Priors) -> None:
        super().__init__(config, network_priors)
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


def join_draws(a: Floats, b: Floats, size: int) -> Floats:
    """Give the first `size` parameters a's draws, and the rest b's."""
    return np.concatenate([a[:, :size], b], axis=1)
