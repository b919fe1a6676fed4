"""Evoked-response DCM, and the Cramér-Rao bounds of a planned recording.

In each call `config` is a TOML file or a `Config`, `channels` names the regions, and the other
keywords are settings of `[erp]`. See `docs/evoked.md` and `docs/bounds.md`.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from dcmstream._core.messages.erp import ErpResult
from dcmstream._core.settings.config import Config, load_config
from dcmstream._methods.erp import planning
from dcmstream._methods.erp.comparison import EvokedComparison
from dcmstream._methods.erp.planning import Bounds
from dcmstream._methods.erp.pooling import from_evoked
from dcmstream._models.evoked_network import responses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Bounds", "Comparison", "ErpResult", "bounds", "fit", "plot", "simulate"]

Comparison = EvokedComparison

_VOLTS_A_MILLIVOLT = 1e-3


def _configure(
    config: Config | str | Path | None, channels: Sequence[str] | None, settings: dict[str, Any]
) -> Config:
    chosen = {} if channels is None else {"channels": channels, "pairs": []}
    return load_config(config, erp=settings, **chosen)


def fit(
    evoked: Any,
    config: Config | str | Path | None = None,
    *,
    channels: Sequence[str] | None = None,
    **settings: Any,
) -> Comparison:
    """Fit each network to an `mne.Evoked`, or to a list with one for each condition."""
    evokeds = list(evoked) if isinstance(evoked, list | tuple) else [evoked]
    if not evokeds or not all(isinstance(item, mne.Evoked) for item in evokeds):
        raise TypeError(f"evoked must be an mne.Evoked or a list of them, got {evoked!r:.80}")
    config = _configure(config, channels, settings)
    return Comparison(from_evoked(evokeds, config), config.erp)


def simulate(
    config: Config | str | Path | None = None,
    *,
    channels: Sequence[str] | None = None,
    network: str | None = None,
    rate: float = 1000.0,
    snr_db: float | None = None,
    seed: int = 0,
    **settings: Any,
) -> list[Any]:
    """Return an `mne.Evoked` for each condition, with every parameter at its `value`.

    `network` is by default the first. With `snr_db`, white noise of one size joins every channel;
    the SNR is that of all of them together, after the stimulus.
    """
    config = _configure(config, channels, settings)
    model, regions, conditions = planning.planned_model(config, network)
    after = planning.sample_times(rate, config.erp.tmax, model)
    waves = responses(model, model.theta(), after)[..., -1]
    waves *= config.erp.channel_gain or _VOLTS_A_MILLIVOLT
    n_before = math.floor(-config.erp.tmin * rate + 1e-9)
    data = np.pad(waves, [(0, 0), (0, 0), (n_before + 1, 0)])
    if snr_db is not None:
        size = planning.noise_ratio(snr_db) * np.sqrt(np.mean(waves**2))
        data += np.random.default_rng(seed).normal(0.0, size, data.shape)
    info = mne.create_info(list(regions), rate, "ecog")
    return [
        mne.EvokedArray(response, info, -n_before / rate, condition, verbose="error")
        for response, condition in zip(data, conditions, strict=True)
    ]


def bounds(
    config: Config | str | Path | None = None,
    *,
    channels: Sequence[str] | None = None,
    snr_db: float | Sequence[float] | None = None,
    rate: float | Sequence[float] | None = None,
    **settings: Any,
) -> Bounds:
    """Return the bounds at each SNR and sampling rate, which default to `[erp.bounds]`."""
    given = {"snr_db": snr_db, "rate": rate}
    plan = {name: np.atleast_1d(value) for name, value in given.items() if value is not None}
    config = _configure(config, channels, settings)
    return planning.cramer_rao(load_config(config, erp={"bounds": plan}))


def plot(result: Comparison | ErpResult | Bounds) -> "Figure":
    """Return a matplotlib figure of a fit, a published result or bounds."""
    from dcmstream._figures import erp as figures

    if isinstance(result, Bounds):
        return figures.draw_bounds(result)
    if isinstance(result, Comparison | ErpResult):
        return figures.draw_fit(result.result if isinstance(result, Comparison) else result)
    raise TypeError(
        f"result must be a Comparison, ErpResult or Bounds, got {type(result).__name__}"
    )
