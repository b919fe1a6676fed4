"""One channel's fit, and the table of them that a window's message carries."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from dcmstream._core.arrays import Floats
from dcmstream._core.messages.populations import Populations
from dcmstream._methods.pairs.tracking import Carried
from dcmstream._methods.physiology.fit import Physiology
from dcmstream._models.conductance import PUBLISHED


class ChannelFit(NamedTuple):
    value: Floats  # of each of the engine's parameters
    log_sd: Floats
    misfit: float
    converged: bool
    state: Any  # whatever the engine's pair fits need
    belief: Carried | None = None  # when tracking
    surprise: float | None = None
    prior_variance: Sequence[float] | None = None  # of each logarithm
    physiology: Physiology | None = None
    synapses: "ChannelFit | None" = None  # of the conductance-based mass

    def shrinkage(self) -> list[float] | None:
        if self.prior_variance is None:
            return None
        return list(np.clip(1 - self.log_sd**2 / self.prior_variance, 0, 1).round(3).tolist())


def _rounded(value: float | str) -> float | str:
    return value if isinstance(value, str) else round(value, 3)


def tabulate(names: list[str], n_channels: int, fits: dict[int, ChannelFit]) -> Populations:
    rows = [fits.get(k) for k in range(n_channels)]
    extras: dict[str, Any] = {}
    if any(fit.surprise is not None for fit in fits.values()):
        extras["surprise"] = [fit and fit.surprise for fit in rows]
    if any(fit.physiology for fit in fits.values()):
        extras["estimator"] = "learnt"
        for k, name in enumerate(Physiology._fields):
            extras[name] = [fit and fit.physiology and _rounded(fit.physiology[k]) for fit in rows]
    return Populations(
        parameters=names,
        value=[fit and fit.value.round(4).tolist() for fit in rows],
        log_sd=[fit and fit.log_sd.round(4).tolist() for fit in rows],
        misfit=[fit and round(float(fit.misfit), 3) for fit in rows],
        converged=[fit and bool(fit.converged) for fit in rows],
        shrinkage=[fit and fit.shrinkage() for fit in rows],
        **extras,
    )


def tabulate_synapses(n_channels: int, fits: dict[int, ChannelFit]) -> Populations:
    found = {k: fit.synapses for k, fit in fits.items() if fit.synapses}
    names = [parameter.name for parameter in PUBLISHED]
    # Times are in seconds, so a fixed number of decimals could round one to 0.
    values = {k: [float(f"{x:.4g}") for x in fit.value] for k, fit in found.items()}
    table = tabulate(names, n_channels, found)
    return replace(table, estimator="csd", value=list(map(values.get, range(n_channels))))
