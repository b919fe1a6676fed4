"""The engines `dcm`, `ldcm` and `ddcm`."""

from dcmstream._methods.network.priors import Priors
from dcmstream._methods.pairs.engine import PairwiseEngine
from dcmstream._methods.spectral.published import PaperEngine
from dcmstream._methods.spectral.robust import RobustEngine
from dcmstream._methods.spectral.tracked import TrackedEngine
from dcmstream._registry import Config


def make_engine(config: Config) -> PairwiseEngine:
    if config.spectral.method == "paper":
        return PaperEngine(config, Priors())
    return TrackedEngine(config, Priors()) if config.track else RobustEngine(config, Priors())
