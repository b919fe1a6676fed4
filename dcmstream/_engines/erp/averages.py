"""Averaged responses, and how they are made ready for a fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._arrays import Floats, Ints
from dcmstream._conditioning.mains import NOMINAL, find_mains, remove_mains
from dcmstream._config import Config
from dcmstream._errors import InputError
from dcmstream._settings.erp import Erp

_MIN_SAMPLES = 12  # beyond those that the drift uses up
_ROUNDING = 1e-3  # of a sample


class Averages(NamedTuple):
    regions: Sequence[str]
    conditions: Sequence[str]
    n_trials: Sequence[int]
    times: Floats  # s after the marker
    data: Floats  # (n_conditions, n_regions, n_times)
    spread: float = 0.0  # standard deviation of the times that went into one sample


def bins(times: Floats, sfreq: float, settings: Erp) -> Ints:
    """Return the samples (n_bins, n_in_a_bin) that are averaged into each one that is fitted."""
    slack = _ROUNDING / sfreq
    inside = np.flatnonzero((times > slack) & (times < settings.tmax + slack))
    size = max(1, math.floor(sfreq / settings.sfreq + _ROUNDING))
    if (count := len(inside) // size) < (needed := _MIN_SAMPLES + settings.drift):
        raise InputError(
            f"There are {count} samples to fit from 0 to {settings.tmax:g} s, and {needed} are "
            "needed. Use longer epochs, or raise erp.tmax or erp.sfreq."
        )
    return inside[: count * size].reshape(count, size)


def prepare(averages: Averages, sfreq: float, config: Config) -> Averages:
    """Remove the mains and the baseline, and lower the rate.

    Plain means of neighbouring samples leave white noise white and need no margin. The model's
    output is smoothed to match.
    """
    times, data, settings = averages.times, averages.data, config.erp
    groups = bins(times, sfreq, settings)
    inside = (times >= settings.tmin - _ROUNDING / sfreq) & (np.arange(len(times)) <= groups.max())
    for k, region in enumerate(averages.regions):
        if not np.isfinite(data[:, k, inside]).all():
            raise InputError(f"Channel {region!r} has values that are not numbers. Leave it out.")
        if not np.ptp(data[:, k, groups.ravel()], axis=-1).any():
            raise InputError(f"Channel {region!r} is flat. Leave it out.")
    data = data.copy()
    if config.mains != "off" and sfreq > 2.5 * max(NOMINAL):
        rows = data[..., inside].reshape(-1, inside.sum())
        known = None if isinstance(config.mains, str) else float(config.mains)
        if (mains := find_mains(rows, sfreq, known)) is not None:
            data[..., inside] = remove_mains(rows, sfreq, mains, 0.0).reshape(*data.shape[:2], -1)
    if (before := inside & (times < -_ROUNDING / sfreq)).any():
        data -= data[..., before].mean(axis=-1, keepdims=True)
    return averages._replace(
        times=times[groups].mean(axis=1),
        data=data[..., groups].mean(axis=-1),
        spread=float(times[groups[0]].std()),
    )
