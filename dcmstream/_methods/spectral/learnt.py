"""Put gains from simulation-based inference (SBI) in place of those from a channel's spectrum."""

from collections.abc import Sequence

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._methods.pairs.engine import ChannelTask, Setting
from dcmstream._methods.pairs.populations import ChannelFit
from dcmstream._methods.physiology import grid
from dcmstream._methods.physiology.fit import PRIORS, Reading, estimates, interpret, read
from dcmstream._methods.spectral.settings import Tracking


def _update_belief(
    fit: ChannelFit, reading: Reading, task: ChannelTask, tracking: Tracking | None
) -> tuple[ChannelFit, Floats]:
    """Also return the posterior on the grid."""
    evidence = grid.lay_out(reading.mixture)
    if tracking:
        log_size = task.log_scale + reading.log_size
        if isinstance(task.earlier, grid.GridBelief):
            expected = grid.predict(task.earlier, task.t_end, tracking.volatility)
            belief, surprise = grid.update(expected, evidence, log_size, grid.Tempering())
        else:
            belief = grid.begin(evidence, log_size, task.t_end)
            surprise = 0.0
        fit = fit._replace(belief=belief, surprise=round(surprise, 3))
    probability = belief.probability.astype(float) if tracking else evidence.posterior()
    value, log_sd = estimates(reading, probability)
    variance = [prior.variance for prior in PRIORS]
    return fit._replace(value=value, log_sd=log_sd, prior_variance=variance), probability


def with_sbi_gains(
    fits: Sequence[ChannelFit],
    setting: Setting,
    tasks: Sequence[ChannelTask],
    tracking: Tracking | None,
) -> list[ChannelFit]:
    readings = read(np.array([task.samples for task in tasks]), setting.sfreq, setting.band)
    fits, posteriors = zip(
        *map(_update_belief, fits, readings, tasks, len(fits) * [tracking]), strict=True
    )
    meanings = interpret(readings, np.array(posteriors), setting.band, [t.seed for t in tasks])
    return [fit._replace(physiology=each) for fit, each in zip(fits, meanings, strict=True)]
