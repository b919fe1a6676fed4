"""Fill in an episode's message from the frames and fits before it and within it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.description import described
from dcmstream._stages.episodes import onset
from dcmstream._stages.episodes.baseline import FEWEST, rises, shifts, usual
from dcmstream._stages.episodes.contacts import on_scalp
from dcmstream._stages.episodes.fits import Fit, gain_changes, known_mean, rounded, stages
from dcmstream._stages.episodes.frames import BANDS, GAMMA, LENGTH, THETA, Frame

_OPENING = 8  # frames in which a channel's band is named


class Stretch(NamedTuple):
    frames: Sequence[Frame]
    fits: Sequence[Fit]


def _power(frames: Sequence[Frame], n_channels: int) -> Floats:
    return np.array([frame.power for frame in frames]).reshape(-1, n_channels, len(BANDS))


def _bands(rise: Floats, joined: list[int]) -> list[str | None]:
    """Name the band that rose most as each channel joined."""
    return [
        BANDS[THETA + rise[row : row + _OPENING, k].sum(axis=0).argmax()] if row >= 0 else None
        for k, row in enumerate(joined)
    ]


def describe(
    channels: Sequence[str], t_onset: float, before: Stretch, during: Stretch
) -> dict[str, Any]:
    """With too short a baseline, each channel is set against all the channels' first second."""
    n = len(channels)
    frames = during.frames
    if not frames:
        return {"channels": list(channels), "onset_score": n * [None], "recruited": n * [None]}
    power = _power(frames, n)
    earlier = _power(before.frames, n)
    if not (has_baseline := len(earlier) >= FEWEST):
        earlier = np.repeat(np.tile(power[0], (FEWEST, 1))[:, None], n, axis=1)
    known = usual(earlier)
    bands = slice(THETA, GAMMA if on_scalp(channels, frames[0].described) else None)
    rise, shift = (
        onset.lasting(change(power, known.high, known.low)[..., bands])
        for change in (rises, shifts)
    )
    levels = np.where(np.isfinite(power - known.high).any(axis=2), shift.max(axis=2), np.nan)
    times = np.array([frame.began for frame in frames]).clip(t_onset)
    joined = onset.joining(rise.max(axis=2))
    recruited = np.where(joined >= 0, times[joined], np.nan)
    start = np.nanmin(recruited) if (joined >= 0).any() else t_onset  # a mark may be early
    drives = np.array([fit.drive for fit in during.fits]).reshape(-1, n)
    controls = np.array([fit.drive_reversed for fit in during.fits]).reshape(-1, n)
    middles = np.array([fit.middle for fit in during.fits])
    descriptions = described(channels, frames[0].described).values()
    other = np.array([bool(channel.not_brain) for channel in descriptions])
    unranked = np.where(other & ~other.all(), np.nan, 0.0)  # an eye lead is no onset zone
    ranking = onset.rank(times - start, levels + unranked, middles - start, drives + unranked)
    ratio = onset.energy_ratio(power)
    usual_ratio = known_mean(onset.energy_ratio(earlier))
    return {
        "baseline": (round(before.frames[0].time - LENGTH, 6), before.frames[-1].time)
        if has_baseline
        else None,
        "channels": list(channels),
        "onset_score": rounded(ranking.score),
        "recruited": rounded(recruited, 6),
        "local_change": rounded(ranking.local_change),
        "band": _bands(rise, joined.tolist()),
        "drive": rounded(ranking.drive, 6),
        "drive_reversed": rounded(onset.early_drive(middles - start, controls), 6),
        "p_first": rounded(ranking.p_first),
        "rank_interval": [
            (low, high) if np.isfinite(score) else None
            for score, (low, high) in zip(
                ranking.score, ranking.rank_interval.tolist(), strict=True
            )
        ],
        "epileptogenicity": rounded(onset.epileptogenicity(times, ratio, usual_ratio)),
        "stages": list(stages(before.fits, during.fits, t_onset)),
        "gains": gain_changes(before.fits, during.fits, t_onset, channels),
    }
