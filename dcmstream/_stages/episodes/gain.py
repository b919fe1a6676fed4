"""Tell a change of the amplifier's gain, which moves every band of every channel alike."""

import numpy as np

from dcmstream._core.arrays import Floats

ACROSS = 2  # frames that hold a step itself
LASTING = 120  # frames over which a change is judged that was not seen as a step

# A step is judged just before it would raise an episode: so many frames later, if so many nats.
_JUDGED = {8: 1.8, 16: 1.2, 32: 0.7}
_BEFORE = 12  # frames that it is judged against
_LEAST = 0.7  # nats; any smaller change is simply learnt
_SUDDEN = 0.6  # the share of a step that must come across its own frames
_UNEVEN = 0.45  # nats by which channels may differ; bands may by twice that
_UNSTEADY = 0.5  # nats by which the level may wander in a lasting change


def common(change: Floats) -> Floats:
    """Return the median of each (n_channels, n_bands), passing over NaN; 0 if nothing is known."""
    ordered = np.sort(change.reshape(*change.shape[:-2], -1))
    middle = np.isfinite(ordered).sum(axis=-1, keepdims=True) // 2
    return np.asarray(np.nan_to_num(np.take_along_axis(ordered, middle, -1)[..., 0]))


def _even_change(change: Floats) -> float:
    """Return the nats by which all of `change` (n_channels, n_bands) has moved, or else 0."""
    gain = float(common(change))
    if abs(gain) < _LEAST:
        return 0.0
    known = np.isfinite(change)
    channels = common(change[known.any(axis=1), None]) - gain
    bands = common(change.T[known.any(axis=0), None]) - gain
    even = np.quantile(abs(channels), 0.75) < _UNEVEN and abs(bands).max() < 2 * _UNEVEN
    return gain if even else 0.0


def step_up(power: Floats, usual: Floats) -> tuple[int, float]:
    """Return how many frames of (n_frames, n_channels, n_bands) a step has lasted, and its size.

    A seizure on the scalp can be almost as even, but it takes seconds to build up. A return to
    the `usual`, as after a flat stretch, is no step.
    """
    level = common(power - usual)
    for n_after, least in _JUDGED.items():
        first = max(len(power) - n_after - ACROSS, 0)
        jump = level[-n_after:][:2].min() - (level[:first][-2:].max() if first else 0.0)
        if len(power) < n_after or min(jump, level[-n_after:].min()) < _SUDDEN * least:
            continue
        now = np.median(power[-n_after:], axis=0)
        before = np.median(power[:first][-_BEFORE:], axis=0) if first else usual
        even = _even_change(now - usual) or _even_change(now - before)
        gain = min(even, float(common(now - usual)))
        if least <= gain < jump / _SUDDEN:
            return n_after + ACROSS, gain
    return 0, 0.0


def lasting_change(power: Floats, usual: Floats) -> float:
    """Return the nats by which the frames have all stood above the `usual`, or below it, or 0."""
    quarters = [common(np.median(part, axis=0) - usual) for part in np.array_split(power, 4)]
    return _even_change(np.median(power, axis=0) - usual) if np.ptp(quarters) < _UNSTEADY else 0.0
