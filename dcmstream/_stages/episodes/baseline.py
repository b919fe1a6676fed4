"""What is usual for each channel, and how far a frame has left it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._stages.episodes.frames import BETA

FEWEST = 6  # frames that make a baseline


class Usual(NamedTuple):
    """Quantiles of log power, each (n_channels, n_bands), and NaN where too little is known."""

    low: Floats  # 25%
    middle: Floats
    high: Floats  # 75%
    peak: Floats  # 95%, which a patient's habitual spikes and bursts reach


def quantiles(values: Floats, shares: Sequence[float]) -> list[Floats]:
    """Return the nearest order statistics along the first axis, passing over NaN."""
    ordered = np.sort(values, axis=0)
    count = np.isfinite(values).sum(axis=0, keepdims=True)
    places = (np.round(share * np.maximum(count - 1, 0)).astype(int) for share in shares)
    return [
        np.where(count >= FEWEST, np.take_along_axis(ordered, place, 0), np.nan)[0]
        for place in places
    ]


def usual(power: Floats) -> Usual:
    """Sum up frames (n_frames, n_channels, n_bands)."""
    return Usual(*quantiles(power, (0.25, 0.5, 0.75, 0.95)))


def by_name(values: Floats, old: Sequence[str], new: Sequence[str]) -> Floats:
    """Lay out (..., n_channels, n_bands) for other channels, with NaN for those that are new."""
    index = {name: k for k, name in enumerate(old)}
    known = np.array([name in index for name in new])[:, None]
    return np.where(known, values[..., [index.get(name, 0) for name in new], :], np.nan)


def _fall(power: Floats, lower: Floats) -> Floats:
    return np.asarray(np.fmax((lower - power)[..., :BETA].mean(axis=-1, keepdims=True), 0.0))


def rises(power: Floats, upper: Floats, lower: Floats) -> Floats:
    """Return each band's rise above `upper`, in nats, for `power` (..., n_channels, n_bands).

    A low-voltage fast onset shows as much in what it silences as in what it adds. So the slow
    bands' mean fall below `lower` is added to a fast band's rise, which it may at most double.
    """
    rise: Floats = np.fmax(power - upper, 0.0)
    rise[..., BETA:] += np.minimum(_fall(power, lower), rise[..., BETA:])
    return rise


def shifts(power: Floats, upper: Floats, lower: Floats) -> Floats:
    """Like `rises`, but the fall counts in full, even where a fast band only holds its own.

    Waking does that too, so this can grade a known seizure's channels, but not find a seizure.
    """
    shift = power - upper
    shift[..., BETA:] += np.nan_to_num(_fall(power, lower))
    return np.asarray(np.fmax(shift, 0.0))
