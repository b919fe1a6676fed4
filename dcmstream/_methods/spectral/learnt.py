"""Put the learnt estimates of the gains in place of those from a channel's spectrum."""

import numpy as np

from dcmstream._core.settings.tracking import Tracking
from dcmstream._methods.pairs.engine import ChannelTask, Setting
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._methods.physiology import grid
from dcmstream._methods.physiology.fit import PRIORS, Reading, estimates, interpret


def with_learnt_gains(
    fit: ChannelFit,
    reading: Reading,
    setting: Setting,
    task: ChannelTask,
    tracking: Tracking | None,
) -> ChannelFit:
    evidence = grid.lay_out(reading.mixture)
    probability = evidence.posterior()
    if tracking:
        log_size = task.log_scale + reading.log_size
        if isinstance(task.earlier, grid.GridBelief):
            expected = grid.predict(task.earlier, task.t_end, tracking.volatility)
            belief, surprise = grid.update(expected, evidence, log_size)
        else:
            belief, surprise = grid.begin(evidence, log_size, task.t_end), 0.0
        fit = fit._replace(belief=belief, surprise=round(surprise, 3))
        probability = belief.probability.astype(float)
    value, log_sd = estimates(reading, probability)
    rng = np.random.default_rng([task.seed, 1])
    return fit._replace(
        value=value,
        log_sd=log_sd,
        prior_variance=[prior.variance for prior in PRIORS],
        physiology=interpret(reading, probability, setting.band, rng),
    )
