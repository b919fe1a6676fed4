"""The default spectral engine, with each channel's synaptic gains followed from window to window.

Where simulation-based inference applies, its own filter does that. What follows is for other
models and constants, and for parameters that the user names.

The tracked fit is a second one, so it changes no pair's winning model. It holds every
parameter that is not tracked at the model's constant: one spectrum mainly tells how near the mass
is to oscillating, and a free sigmoid slope would take the credit for every change in that.

For the same reason, one filter with every gain free wanders among gains that the data cannot tell
apart. So unless the user names the parameters, there is one filter for each gain, and what is
published is their weighted mixture. A waveform can tell the gains apart, so whenever the Wendling
mass shows its nonlinearity, that feeds a further filter, which sharpens the mixture.

The mixture favours the filter that has explained the last 100 s best. Its weights use a twentieth
of each log evidence, because a mass misfits every window in much the same way.
"""

import contextlib

import numpy as np
from scipy.special import log_softmax, logsumexp

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest
from dcmstream._inference.laplace import Prior
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.pairs.engine import ChannelTask, Setting
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._methods.pairs.tracking import Belief, inform, widen
from dcmstream._methods.spectral.population import (
    SHAPE_VARIANCE,
    fit_population,
    population_prior,
    report,
)
from dcmstream._methods.spectral.robust import RobustEngine
from dcmstream._methods.waveform.engine import gain_information
from dcmstream._models.base import COMMON_PARAMETERS
from dcmstream._registry import Config

_TRACKED_VARIANCE = 0.25  # of a tracked parameter's logarithm, at first and in the long run
_HELD_VARIANCE = 1e-6  # not zero, so that the search can start from a stable mass and return
_INPUT_VOLATILITY = 0.15  # of the input spectrum's terms, for each root second
# A mass errs in the same way in every window, so their evidence for a gain is far from independent.
_EVIDENCE_WEIGHT = 0.05
_MEMORY = 100.0  # s, of that evidence
_N_GAINS = 3  # of the Wendling mass


def _earlier(task: ChannelTask) -> Belief | None:
    return task.earlier if isinstance(task.earlier, Belief) else None


class TrackedEngine(RobustEngine):
    tracks = True

    def __init__(self, config: Config, network_priors: Priors) -> None:
        super().__init__(config, network_priors)
        names = self.parameters()
        named = config.tracking.parameters
        for name in set(named) - set(names):
            raise InputError(f"There is no parameter {name!r} to track. {suggest(name, names)}")
        components = [named] if named else [[name] for name in names[: -len(COMMON_PARAMETERS)]]
        moving = [np.isin(names, component) for component in components]
        self._variances = np.where(moving, _TRACKED_VARIANCE, _HELD_VARIANCE)
        volatility = len(names) * [config.tracking.volatility] + len(SHAPE_VARIANCE) * [
            _INPUT_VOLATILITY
        ]
        self._diffusion = np.square(volatility)

    def _prior(self, task: ChannelTask, component: int) -> Prior:
        prior = population_prior(self._variances[component])
        earlier = _earlier(task)
        if earlier is None:
            return prior
        before = earlier.means[component]
        level = self._variances.shape[1]
        mean, covariance = widen(
            before,
            earlier.covariances[component],
            task.t_end - earlier.t_end,
            self._diffusion,
            1 / prior.precision.diagonal(),
        )
        # The channel's gain stays as it was, although each window is scaled to unit variance.
        mean[level] = before[level] + 2 * (earlier.log_scale - task.log_scale)
        return prior._replace(mean=mean, precision=np.asarray(np.linalg.inv(covariance), float))

    def _log_weights(self, task: ChannelTask) -> Floats:
        kept = np.zeros(len(self._variances))
        if earlier := _earlier(task):
            kept = earlier.log_weights * np.exp((earlier.t_end - task.t_end) / _MEMORY)
        return np.asarray(log_softmax(kept))

    def _nonlinear(
        self, setting: Setting, task: ChannelTask, plain: ChannelFit, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        reach = np.full(_N_GAINS, _TRACKED_VARIANCE)
        belief = np.zeros(_N_GAINS), np.diag(reach)
        if earlier := _earlier(task):
            seconds = task.t_end - earlier.t_end
            belief = widen(*earlier.nonlinear, seconds, self._diffusion[:_N_GAINS], reach)
        if self.model == self.waveform.model:
            with contextlib.suppress(FloatingPointError):
                cycle = plain.state.cycle or self.waveform.fit_channel(setting, task.samples, rng)
                belief = inform(*belief, *gain_information(cycle))
        return belief

    def run_task(self, setting: Setting, task: ChannelTask, rng: np.random.Generator) -> ChannelFit:
        plain = self.fit_channel(setting, task.samples, rng)
        if self.uses_sbi(setting):
            return plain
        problem, _ = self.own_spectrum(setting, task.samples)
        draws = self._draws(rng)
        fits = [
            fit_population(problem, self._prior(task, component), self.scheme, draws, np.zeros(0))[
                0
            ]
            for component in range(len(self._variances))
        ]
        means = np.array([f.mean for f in fits])
        covariances = np.array([f.covariance for f in fits])
        evidence = np.array([f.free_energy for f in fits])
        before = self._log_weights(task)
        log_weights = log_softmax(before + _EVIDENCE_WEIGHT * evidence)
        weights = np.exp(log_weights)
        mean = weights @ means
        # Between so few components, correlations would be an artefact, so only variances are kept.
        spread = np.diag(weights @ (covariances.diagonal(axis1=1, axis2=2) + (means - mean) ** 2))
        nonlinear = self._nonlinear(setting, task, plain, rng)
        precision = np.linalg.inv(nonlinear[1])
        added = precision - np.eye(_N_GAINS) / _TRACKED_VARIANCE
        mean, spread = inform(mean, spread, added, precision @ nonlinear[0])
        mixture = fits[int(evidence.argmax())]._replace(mean=mean, covariance=spread)
        return report(problem, mixture, plain.state)._replace(
            belief=Belief(means, covariances, log_weights, nonlinear, task.t_end, task.log_scale),
            surprise=round(-float(logsumexp(before + evidence)), 3),
            prior_variance=self._variances.max(axis=0).tolist(),
        )
