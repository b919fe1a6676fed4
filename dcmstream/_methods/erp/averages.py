"""Averaged responses, and how they are made ready for a fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.errors import InputError
from dcmstream._methods.erp.settings import Erp
from dcmstream._models.lead_field import LeadField
from dcmstream._preprocessing.mains import NOMINAL, find_mains, remove_mains
from dcmstream._registry import Config

_MIN_SAMPLES = 12  # beyond those that the drift uses up
ROUNDING = 1e-3  # of a sample
_RATE_A_CUTOFF = 3.0  # at a higher rate, the empty band would count as very precise data
_HIGHEST_HUM = 400.0  # Hz; harmonics would fold down among the response's frequencies
_MIN_BASELINE = 8  # samples, to measure noise by
_NEGLIGIBLE = 0.01  # misfit, as a share of a channel's size


class Averages(NamedTuple):
    regions: Sequence[str]
    conditions: Sequence[str]
    n_trials: Sequence[int]
    times: Floats  # s after the marker
    data: Floats  # (n_conditions, n_regions, n_times)
    spread: float = 0.0  # standard deviation of the times that went into one sample
    baseline: Floats | None = None  # like `data`, from before the marker
    lead: LeadField | None = None  # with one, `regions` are the electrodes that see its sources

    def modelled(self) -> Sequence[str]:
        """Return the names that the networks use."""
        return self.lead.sources if self.lead else self.regions


def omitted(times: Floats, settings: Erp) -> Bools:
    spans = np.reshape(settings.omit, (-1, 2, 1))
    return np.asarray(((times >= spans[:, 0]) & (times <= spans[:, 1])).any(axis=0))


def bins(times: Floats, sfreq: float, settings: Erp, lowpass: float = math.inf) -> Ints:
    """Return the samples (n_bins, n_in_a_bin) that are averaged into each one that is fitted."""
    slack = ROUNDING / sfreq
    inside = np.flatnonzero((times > slack) & (times < settings.tmax + slack))
    needed = _MIN_SAMPLES + settings.drift
    size = min(math.floor(sfreq / (_RATE_A_CUTOFF * lowpass)), len(inside) // needed)
    size = max(1, size, math.floor(sfreq / settings.sfreq + ROUNDING))
    groups = inside[: len(inside) // size * size].reshape(-1, size)
    groups = groups[~omitted(times, settings)[groups].any(axis=1)]
    if (count := len(groups)) < needed:
        raise InputError(
            f"There are {count} samples to fit from 0 to {settings.tmax:g} s, and {needed} are "
            "needed. Use longer epochs, raise erp.tmax or erp.sfreq, or omit less."
        )
    return groups


def prepare(
    averages: Averages, sfreq: float, config: Config, lowpass: float = math.inf
) -> Averages:
    """Remove the mains and the baseline, and lower the rate.

    Plain means of neighbouring samples leave white noise white and need no margin. The model's
    output is smoothed to match.
    """
    times = averages.times
    data = averages.data
    settings = config.erp
    groups = bins(times, sfreq, settings, lowpass)
    inside = (times >= settings.tmin - ROUNDING / sfreq) & (np.arange(len(times)) <= groups.max())
    if (out := omitted(times, settings)).any():  # bridged, for the regression on the mains
        data = np.apply_along_axis(lambda x: np.interp(times, times[~out], x[~out]), -1, data)
    flat = ~np.ptp(data[..., groups.ravel()], axis=-1).any(axis=0)
    for k, region in enumerate(averages.regions):
        if not np.isfinite(data[:, k, inside]).all():
            raise InputError(f"Channel {region!r} has values that are not numbers. Leave it out.")
        if flat[k] and not (averages.lead and flat.sum() == 1):  # which is the reference
            raise InputError(f"Channel {region!r} is flat. Leave it out.")
    data = data.copy()
    if config.mains != "off" and sfreq > 2.5 * max(NOMINAL):
        rows = data[..., inside].reshape(-1, inside.sum())
        known = None if isinstance(config.mains, str) else float(config.mains)
        if (mains := find_mains(rows, sfreq, known)) is not None:
            rows = remove_mains(rows, sfreq, mains, min(sfreq / 2, _HIGHEST_HUM))
            data[..., inside] = rows.reshape(*data.shape[:2], -1)
    if (before := inside & ~out & (times < -ROUNDING / sfreq)).any():
        data -= data[..., before].mean(axis=-1, keepdims=True)
    early = np.flatnonzero(before)[before.sum() % groups.shape[1] :].reshape(-1, groups.shape[1])
    return averages._replace(
        times=times[groups].mean(axis=1),
        data=data[..., groups].mean(axis=-1),
        spread=float(times[groups[0]].std()),
        baseline=data[..., early].mean(axis=-1),
    )


def dispersion(averages: Averages, fitted: Floats) -> float:
    """Return the power of a fit's errors over that of noise: the lack-of-fit ratio, at least 1.

    Noise differs between conditions, whereas a shape that the network cannot make is in them all.
    With one condition, stretches of the errors are compared with the baseline.
    """
    data = averages.data
    baseline = averages.baseline
    if averages.lead:  # so that the reference does not matter
        data, fitted = (waves - waves.mean(axis=1, keepdims=True) for waves in (data, fitted))
        baseline = None if baseline is None else baseline - baseline.mean(axis=1, keepdims=True)
    peak = abs(data).max(axis=(0, 2))[:, None]
    errors = (data - fitted) / peak
    if len(errors) > 1:
        weights = np.array(averages.n_trials) / sum(averages.n_trials)
        shared = np.average(errors, axis=0, weights=weights)
        power = np.mean(shared**2, axis=1)
        noise = weights @ np.mean((errors - shared) ** 2, axis=2) / (len(errors) - 1)
    elif baseline is not None and baseline.shape[2] >= _MIN_BASELINE and baseline.std(2).all():
        n = min(baseline.shape[2], errors.shape[2])
        power, noise = (
            sliding_window_view(waves[0], n, axis=1).var(axis=2).mean(axis=1)
            for waves in (errors, baseline / peak)
        )
    else:
        return 1.0
    floor = _NEGLIGIBLE**2 * np.mean((data / peak) ** 2, axis=(0, 2))
    return max(float(np.mean(power / (noise + floor))), 1.0)
