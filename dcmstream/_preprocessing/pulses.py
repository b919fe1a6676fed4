"""Find pops, steps and stimulation pulses in a window, and take them out.

Tissue needs milliseconds to build a spike, so a spike's spectrum falls away before the Nyquist
frequency, and fast activity lasts for several cycles. An electrical event is both as abrupt as a
step and over at once.

A pulse must reach 10 standard deviations on two channels at once, or 25 on one. On fewer than three
channels it must also be seven times as sharp as the 20 samples on each side, which a spike in a
burst is not. The amplifier's slow recovery is subtracted too. A channel is `noisy` if it loses over
30% of the window, or if the prediction does not fit the samples beside the pulse.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from dcmstream._core.arrays import Bools, Floats, row_medians

_ORDER = 8
_TRIMMED = 6.0  # deviations, beyond which a sample takes no part in fitting the autoregression
# The 12th difference, scaled so that a step of 1 gives a peak of 1. It is a steep high-pass filter.
_EDGE = np.poly(np.ones(12)) / 462
# Sizes of an edge, in deviations: for two channels at once, for one alone, and beyond any spike.
_TOGETHER = 10.0
_ALONE = 25.0
_HUGE = 60.0
_ABRUPT, _ABRUPT_IF_HUGE = 0.7, 0.35  # the edge over the whole swing
_BRIEF, _BRIEF_IF_HUGE = 5.0, 8.0  # the edge over the largest, or the mean, of those around it
_AROUND = (5, 20)  # samples
_ISOLATED = 7.0  # an edge's bend over those around it, unless `_MANY` channels are struck
_OTHER_EDGE = 3  # bends that do not count, since a square pulse has an end too
_MANY = 3  # since one contact is in two bipolar channels
_SWING = 8  # samples
_WINDING = 4.0  # the path within them over its longest move, beyond which it is an oscillation
_BLIND = 4  # samples at each end, where the filter sees the end itself as an edge
_TOUCHED = 4.5  # deviations of the prediction error, for a channel or sample to be part of an event
_MENDED = 8.0  # such deviations, which none by an event may exceed once it is taken out
_LONGEST = 0.12  # s
_TAILS = np.array([0.006, 0.015, 0.04, 0.12, 0.5, np.inf])  # s, of the amplifier's recovery
_MAD = 0.6745


class Pulse(NamedTuple):
    first: int  # the samples that were replaced, the last not included
    last: int
    channels: Bools


def _deviations(values: Floats) -> Floats:
    """Return sizes in robust standard deviations. Mostly silent rows use their mean instead."""
    some = slice(None, None, values.shape[1] // 1024 * 2 + 1)  # which is enough for a median
    sizes = abs(values - row_medians(values[:, some]))
    spread = np.maximum(row_medians(sizes[:, some])[:, 0] / _MAD, 0.1 * sizes.mean(axis=1))
    return np.asarray(sizes / (spread[:, None] + 1e-300))


def _whiteners(data: Floats) -> Floats:
    """Return each channel's prediction-error filter, oldest sample first, fitted where calm."""
    rough = np.pad(_deviations(np.diff(data, 2)) > _TRIMMED, [(0, 0), (1, 1)])
    calm = ~sliding_window_view(rough, _ORDER + 1, axis=1).any(axis=2)
    calm |= calm.mean(axis=1, keepdims=True) < 0.25
    lagged = sliding_window_view(data, _ORDER + 1, axis=1) * calm[:, :, None]
    lagged -= calm[:, :, None] * lagged.sum(axis=1, keepdims=True) / calm.sum(axis=1)[:, None, None]
    products = lagged.mT @ lagged
    products += (1e-10 * products[:, :1, :1] + 1e-300) * np.eye(_ORDER + 1)
    weights = np.linalg.solve(products[:, :-1, :-1], products[:, :-1, -1:])[:, :, 0]
    return np.column_stack([-weights, np.ones(len(data))])


def _errors(data: Floats, filters: Floats) -> Floats:
    """The first samples have no past, so they are predicted from their future."""
    lagged = sliding_window_view(data, _ORDER + 1, axis=1)
    early = np.einsum("ctk,ck->ct", lagged[:, :_ORDER], filters[:, ::-1])
    return np.hstack([early, np.einsum("ctk,ck->ct", lagged, filters)])


def _is_isolated(samples: Floats, t: int) -> bool:
    """Whether both sides are seen, and calm. The sharpest spike of a burst has others by it."""
    near, far = _AROUND
    if not far < t < len(samples) - far - 1:
        return False
    bends = abs(np.diff(samples[t - far - 1 : t + far + 2], 2))
    within = abs(np.arange(-far, far + 1)) <= near
    return bool(bends[within].max() > _ISOLATED * np.sort(bends[~within])[-1 - _OTHER_EDGE])


def find_strikes(data: Floats, only_huge: bool = False) -> Bools:
    """Return the samples of each channel of `data` (n_channels, n_times) that an event strikes.

    The higher the rate, the less a spike looks like one.
    """
    edges = ndimage.convolve1d(data, _EDGE, axis=1, mode="mirror")
    sizes = _deviations(edges)
    (near, far) = _AROUND
    sizes[:, :_BLIND] = sizes[:, -_BLIND:] = 0.0
    struck = np.zeros(data.shape, bool)
    for k, t in np.argwhere(sizes > (_HUGE if only_huge else _TOGETHER)).tolist():
        row = sizes[k]
        size = sizes[k, t]
        if size < row[max(t - near, 0) : t + near].max():
            continue
        nearby = data[k, max(t - _SWING, 0) : t + _SWING]
        abruptness = abs(edges[k, t]) / np.ptp(nearby)
        moves = abs(np.diff(nearby))
        if moves.sum() > _WINDING * moves.max():
            continue
        around = np.concatenate(
            [row[max(t - far, 0) : max(t - near + 1, 0)], row[t + near : t + far]]
        )
        struck[k, t] = (abruptness > _ABRUPT and size > _BRIEF * around.max()) or (
            size > _HUGE and abruptness > _ABRUPT_IF_HUGE and size > _BRIEF_IF_HUGE * around.mean()
        )
    company = ndimage.maximum_filter1d(struck, 3, axis=1).sum(axis=0)
    for k, t in np.argwhere(struck & (company < _MANY)).tolist():
        struck[k, t] = (company[t] > 1 or sizes[k, t] > _ALONE) and _is_isolated(data[k], t)
    return struck


def _extents(strikes: Bools, sizes: Floats, sfreq: float) -> list[Pulse]:
    """Widen each event over the ringing that a filter adds on both sides."""
    pulses: list[Pulse] = []
    longest = round(_LONGEST * sfreq)
    n_times = sizes.shape[1]
    struck = ndimage.binary_dilation(strikes.any(axis=0), iterations=2)
    for (span,) in ndimage.find_objects(ndimage.label(struck)[0]):
        first = span.start
        last = span.stop
        loud = sizes[strikes[:, span].any(axis=1)].max(axis=0) > _TOUCHED
        while (
            first > 0 and loud[max(first - 2, 0) : first].any() and span.start - first < longest / 3
        ):
            first -= 1
        while last < n_times and loud[last : last + 2].any() and last - first < longest:
            last += 1
        touched = (sizes[:, span].max(axis=1) > _TOUCHED) | strikes[:, span].any(axis=1)
        if pulses and first <= pulses[-1].last:
            earlier = pulses.pop()
            first = min(first, earlier.first)
            last = max(last, earlier.last)
            touched |= earlier.channels
        pulses.append(Pulse(first, last, touched))
    return pulses


def _shapes(pulse: Pulse, n_times: int, sfreq: float) -> Floats:
    """Return what an event can add: anything within it, and a recovery or step after it."""
    late = (np.arange(n_times) - pulse.last) / sfreq
    tails = (late >= 0) * np.exp(-np.maximum(late, 0) / _TAILS[:, None])
    return np.vstack([np.eye(pulse.last - pulse.first, n_times, pulse.first), tails])


def _mended(samples: Floats, whitener: Floats, shapes: Floats) -> Floats:
    """Subtract the shapes that leave the least prediction error, forwards and backwards."""
    stacked = sliding_window_view(np.vstack([samples, shapes]), _ORDER + 1, axis=1)
    white = np.hstack([stacked @ whitener, stacked @ whitener[::-1]])
    white -= white.mean(axis=1, keepdims=True)
    # A ridge keeps the slow tails from taking the brain's slow waves, where they are not needed.
    spread = np.median(abs(white[0])) / _MAD
    ridge = 2 * (spread / (np.ptp(samples) + 1e-300)) ** 2 + 1e-12
    gram = white[1:] @ white[1:].T + ridge * np.eye(len(shapes))
    return np.asarray(samples - np.linalg.solve(gram, white[1:] @ white[0]) @ shapes)


def remove_pulses(data: Floats, sfreq: float, strikes: Bools) -> tuple[Floats, list[Pulse], Bools]:
    """Replace each event by what its channel predicts. Return the data, events and failed channels.

    A prediction is made from the calm parts of the window. If an event borders on a burst, it
    does not hold there, and would join the two sides with a wave that never was.
    """
    if not strikes.any():
        return data, [], np.zeros(len(data), bool)
    filters = _whiteners(data)
    errors = _errors(data, filters)
    sizes = _deviations(errors)
    harmful = ndimage.maximum_filter1d(sizes, 5, axis=1) > _TOUCHED
    pulses = _extents(strikes & harmful, sizes, sfreq)
    cleaned = data.copy()
    shapes = [_shapes(pulse, data.shape[1], sfreq) for pulse in pulses]
    for k, samples in enumerate(data):
        if own := [shape for shape, pulse in zip(shapes, pulses, strict=True) if pulse.channels[k]]:
            cleaned[k] = _mended(samples, filters[k], np.vstack(own))
    near = np.zeros(data.shape, bool)
    for pulse in pulses:
        near[pulse.channels, max(pulse.first - _ORDER, 0) : pulse.last + _ORDER] = True
    left = _deviations(np.hstack([errors, _errors(cleaned, filters)]))[:, data.shape[1] :]
    return cleaned, pulses, np.asarray((near & (left > _MENDED)).any(axis=1))
