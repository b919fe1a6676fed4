"""The default spectral engine, with each channel's synaptic gains followed from window to window.

The tracked fit is a second one, so verdicts are the same with and without it. It holds every
parameter that is not tracked at the model's constant: one spectrum mainly tells how near the mass
is to oscillating, and a free `responsiveness` would take the credit for every change in that.
"""

import numpy as np

from dcmstream._config import Config
from dcmstream._engines import Cutter
from dcmstream._engines.assemble import ChannelFit
from dcmstream._engines.pairwise import ChannelTask, Setting
from dcmstream._engines.spectral.engine import RobustEngine
from dcmstream._engines.spectral.population import (
    SHAPE_VARIANCE,
    fit_population,
    population_prior,
    report,
)
from dcmstream._engines.tracking import Belief, widen
from dcmstream._engines.windowed import TrackingCutter
from dcmstream._errors import InputError, suggest
from dcmstream._models.base import COMMON_PARAMETERS

_TRACKED_VARIANCE = 0.25  # of a tracked parameter's logarithm, at first and in the long run
_HELD_VARIANCE = 1e-6  # not zero, so that the search can start from a stable mass and return
_INPUT_VOLATILITY = 0.15  # of the input spectrum's terms, for each root second


class TrackedEngine(RobustEngine):
    tracks = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        names = self.parameters()
        tracked = config.tracking.parameters or names[: -len(COMMON_PARAMETERS)]
        for name in set(tracked) - set(names):
            raise InputError(f"There is no parameter {name!r} to track. {suggest(name, names)}")
        self._variance = np.where(np.isin(names, tracked), _TRACKED_VARIANCE, _HELD_VARIANCE)
        volatility = len(names) * [config.tracking.volatility] + len(SHAPE_VARIANCE) * [
            _INPUT_VOLATILITY
        ]
        self._diffusion = np.square(volatility)

    def cutter(self) -> Cutter:
        return TrackingCutter(self.config, self)

    def run_task(self, setting: Setting, task: ChannelTask, rng: np.random.Generator) -> ChannelFit:
        plain = self.fit_channel(setting, task.samples, rng)
        prior, earlier, level = population_prior(self._variance), task.earlier, len(self._variance)
        if earlier is not None:
            reach = 1 / prior.precision.diagonal()
            mean, covariance = widen(earlier, task.t_end - earlier.t_end, self._diffusion, reach)
            # The channel's gain stays as it was, although each window is scaled to unit variance.
            mean[level] = earlier.mean[level] + 2 * (earlier.log_scale - task.log_scale)
            prior = prior._replace(
                mean=mean, precision=np.asarray(np.linalg.inv(covariance), float)
            )
        problem, _ = self.own_spectrum(setting, task.samples)
        posterior = fit_population(problem, prior, self.scheme, self._draws(rng))
        return report(problem, posterior, plain.state)._replace(
            belief=Belief(posterior.mean, posterior.covariance, task.t_end, task.log_scale),
            surprise=round(-posterior.free_energy, 3),
        )
