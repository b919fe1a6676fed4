"""When each channel joined a seizure, and which most likely began it.

Whatever its kind, an onset is where the signal first leaves its own baseline and stays away, and
what the other channels then follow. So the score adds two standardised terms:

    score = z(local change) + 0.5 z(drive)

Each is a mean over time, weighted to the start by exp(-t / 2 s) and exp(-t / 10 s).
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcmstream._core.arrays import Floats, Ints
from dcmstream._stages.episodes.detector import RAISED
from dcmstream._stages.episodes.fits import known_mean
from dcmstream._stages.episodes.frames import BETA, THETA

_LASTING = 8  # frames over whose median no rise is credited
_SATURATION = 2.0  # nats; beyond it, being early counts for more than being large
_LOCAL_DECAY, _DRIVE_DECAY = 2.0, 10.0  # s
_DRIVE_WEIGHT = 0.5
_LEAST_SPREAD = 0.05  # in nats, and in one link's flow; smaller differences are not blown up
_JOINED = 6.0  # nats above `RAISED`, summed over frames, of which each gives at most 1
_DRAWS = 200
_BIAS, _ALARM, _SUMMED, _TAU = 1.0, 10.0, 5.0, 1.0  # of the Epileptogenicity Index


class Ranking(NamedTuple):
    score: Floats  # each (n_channels,), and NaN where unknown
    local_change: Floats
    drive: Floats
    p_first: Floats
    rank_interval: Ints  # (n_channels, 2)


def lasting(rise: Floats) -> Floats:
    """Cut each rise (n_frames, ...) to its median over the next 4 s, which removes spikes."""
    ahead = np.median(sliding_window_view(rise, min(_LASTING, len(rise)), axis=0), axis=-1)
    return np.asarray(np.minimum(rise, ahead[np.arange(len(rise)).clip(max=len(ahead) - 1)]))


def first_excursion(steps: Floats, height: float) -> Ints:
    """Page's test on each column: the row from which its sum first rose so high, or -1."""
    sums = np.vstack([np.zeros(steps.shape[1]), steps.cumsum(axis=0)])
    above = sums - np.minimum.accumulate(sums, axis=0)
    rows = np.arange(len(sums))[:, None]
    alarm = (above >= height).argmax(axis=0)
    return np.where(alarm > 0, (rows * ((above == 0) & (rows < alarm))).max(axis=0), -1)


def joining(levels: Floats) -> Ints:
    """Return the frame from which each channel stayed raised for 3 s or so, or -1."""
    return first_excursion(np.nan_to_num(levels).clip(max=RAISED + 1) - RAISED, _JOINED)


def _standardised(values: Floats, least: float) -> Floats:
    """Standardise along the last axis. What is unknown counts as average."""
    centred = values - known_mean(values.T)[..., None]
    spread = np.sqrt(known_mean(centred.T**2) + least**2)
    return np.asarray(np.nan_to_num(centred / spread[..., None]))


def _draws(times: Floats, decay: float, run: int, rng: np.random.Generator) -> Floats:
    """Return the weights, and below them Bayesian bootstrap draws of them in blocks of `run`."""
    chance = rng.exponential(size=(_DRAWS, len(times)))[:, np.arange(len(times)) // run]
    return np.asarray(np.vstack([np.ones(len(times)), chance]) * np.exp(-abs(times) / decay))


def rank(frame_times: Floats, levels: Floats, window_times: Floats, drives: Floats) -> Ranking:
    """Rank channels by `levels` (n_frames, n) and `drives` (n_windows, n), timed from the start."""
    rng = np.random.default_rng(0)
    squashed = _SATURATION * np.tanh(levels / _SATURATION)
    local = known_mean(squashed, _draws(frame_times, _LOCAL_DECAY, 2, rng))
    drive = known_mean(drives, _draws(window_times, _DRIVE_DECAY, 1, rng))
    least = _LEAST_SPREAD / max(np.isfinite(drive[0]).sum() - 1, 1)
    scores = _standardised(local, _LEAST_SPREAD) + _DRIVE_WEIGHT * _standardised(drive, least)
    known = np.isfinite(local[0]) | np.isfinite(drive[0])
    drawn = np.where(known, scores[1:], -np.inf)
    ties = rng.random(drawn.shape)
    ranks = np.lexsort((ties, -drawn)).argsort() + 1
    interval = np.quantile(ranks, [0.05, 0.95], axis=0, method="nearest").T.astype(int)
    first = np.where(known, (ranks == 1).mean(axis=0), np.nan)
    return Ranking(np.where(known, scores[0], np.nan), local[0], drive[0], first, interval)


def early_drive(window_times: Floats, drives: Floats) -> Floats:
    """Average `drives` (n_windows, n) with the weights that `rank` gives them."""
    return known_mean(drives, np.exp(-abs(window_times) / _DRIVE_DECAY))


def energy_ratio(power: Floats) -> Floats:
    """Return the energy above 12.4 Hz over that from 3.5 to 12.4 Hz, from log powers."""
    energy = np.exp(power)
    return np.asarray(np.nansum(energy[..., BETA:], -1) / energy[..., THETA:BETA].sum(-1))


def epileptogenicity(times: Floats, ratio: Floats, usual: Floats) -> Floats:
    """Return the Epileptogenicity Index of each channel, from its energy ratio (n_frames, n).

    It is the ratio's sum over 5 s from the channel's own rise, divided by 1 s plus its delay after
    the first channel's, as a share of the largest. A rise is found by the Page-Hinkley test, here
    on the ratio in units of its `usual` value, so that the bias and threshold suit any channel.
    """
    first = first_excursion(np.nan_to_num(ratio / usual) - 1 - _BIAS, _ALARM)
    index = np.where(np.isfinite(usual), 0.0, np.nan)
    if (rose := first >= 0).any():
        began = times[first[rose]]
        within = (times[:, None] >= began) & (times[:, None] < began + _SUMMED)
        index[rose] = np.nansum(ratio[:, rose] * within, axis=0) / (began - began.min() + _TAU)
        index /= np.nanmax(index)
    return index
