"""The watcher: each channel's power in a few bands, twice a second, from the raw samples."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.description import Known
from dcmstream._core.events import Block, Event, Gap, StreamInfo
from dcmstream._core.messages.base import Signal
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._core.times import after
from dcmstream._preprocessing.channels import Montage, plan_every_channel
from dcmstream._preprocessing.mains import NOMINAL, near_mains, possible_mains
from dcmstream._preprocessing.quality import carries_signal
from dcmstream._preprocessing.windows import RawWindow, Windower
from dcmstream._registry import Config
from dcmstream._stages.episodes import waveforms
from dcmstream._stages.episodes.contacts import over_eyes
from dcmstream._stages.protocol import Note

LENGTH, STEP = 1.0, 0.5  # s
EDGES = (1.5, 3.5, 7.4, 12.4, 24.0, 48.0, 97.0, 200.0)  # Hz, of the bands
BANDS = ("delta", "theta", "alpha", "beta", "low gamma", "high gamma", "ripple")
DELTA, THETA, ALPHA, BETA, GAMMA = range(5)

_HIGHEST = 0.45  # of the sampling rate
_FEWEST_TO_AVERAGE = 8
_OUTSIZE = 25.0  # times the median channel's power, which keeps a channel out of the average
_SAMPLED = 24  # channels, at most, that tell what most channels do
_SHAPES = waveforms.Waveforms()
_BRIDGED = 0.1  # s, the longest loss


@dataclass(frozen=True)
class Frame(Note):
    """The second that ends at `time`. NaN marks a band out of reach, or a dead channel."""

    channels: tuple[str, ...]
    power: Floats  # natural logarithm, (n_channels, n_bands)
    hum: Floats  # the same at the mains and its harmonics, (n_channels,)
    follows: bool = True  # on from the frame before, with no gap between
    described: Known = None
    spike_and_wave: bool = False  # on most channels
    spliced: bool = False  # although the recording does not say so

    @property
    def alive(self) -> bool:
        """Whether at least half of the channels carry a signal."""
        return bool(np.isfinite(self.power).any(axis=1).mean() >= 0.5)

    @property
    def began(self) -> float:
        """When a change began that this frame is the first to show."""
        return round(self.time - (LENGTH / 2 if self.follows else LENGTH), 6)


@dataclass(frozen=True)
class Blank(Note):
    """There can be no frame from `since` until `time`."""

    since: float


class Sampling(NamedTuple):
    sfreq: float
    highest: float  # Hz, that the filters pass
    mains: tuple[float, ...] = NOMINAL  # that there may be


@functools.lru_cache(maxsize=8)
def _bins(n_times: int, sampling: Sampling) -> tuple[Floats, Floats]:
    """Return which Fourier bins lie in each band, and which at the mains."""
    sfreq, highest, lines = sampling
    freqs = np.asarray(np.fft.rfftfreq(n_times, 1 / sfreq), float)[:, None]
    freqs = freqs[freqs[:, 0] <= min(highest, _HIGHEST * sfreq, EDGES[-1])]
    edges = np.array(EDGES)
    clear = ~near_mains(freqs[:, 0], lines)[:, None]
    bands = (freqs >= edges[:-1]) & (freqs < edges[1:]) & clear
    bands &= bands.sum(axis=0) >= np.diff(edges) / 4
    return bands.astype(np.float64), (~clear[:, 0]).astype(np.float64)


def measure(
    time: float,
    channels: tuple[str, ...],
    data: Floats,
    sampling: Sampling,
    eyes: Bools | None = None,
    shapes: waveforms.Waveforms = _SHAPES,
) -> Frame:
    """Take a band's power as the lesser of two: as given, and against the channels' average.

    Noise on the reference is missing from the second, and what a large channel leaks into the
    average is missing from the first. Bins at the mains or its harmonics are left out, and so
    are blinks. Generalised spike-and-wave is taken as given, since it may be alike everywhere.
    """
    bands, line = _bins(data.shape[1], sampling)
    alive = carries_signal(data)
    data = np.where(alive[:, None], data, 0.0)
    ramp = np.linspace(-1, 1, data.shape[1])
    data -= data.mean(axis=1, keepdims=True) + np.outer(data @ ramp / (ramp @ ramp), ramp)
    spectra = np.fft.rfft(data * np.hanning(len(ramp)))[:, : len(bands)] / len(ramp)
    some = data[np.flatnonzero(alive)[:: len(data) // _SAMPLED + 1]]
    spiking = len(some) > 1 and waveforms.is_spike_and_wave(some, sampling.sfreq, shapes)
    spliced = len(some) > 1 and waveforms.has_splice(some, sampling.sfreq, shapes)
    if eyes is not None and (eyes & alive).any() and not spiking:
        freqs = np.arange(len(bands)) * sampling.sfreq / len(ramp)
        spectra = waveforms.without_blinks(spectra, freqs, eyes & alive, shapes)
    density = abs(spectra) ** 2
    power = density @ bands
    if alive.sum() >= _FEWEST_TO_AVERAGE and not spiking:
        total = power.sum(axis=1)
        ordinary = alive & (total <= _OUTSIZE * np.median(total[alive]))
        power = np.minimum(power, abs(spectra - spectra[ordinary].mean(axis=0)) ** 2 @ bands)
    logs, hum = (np.log(np.where(part > 0, part, np.nan)) for part in (power, density @ line))
    return Frame(time, channels, logs, hum, spike_and_wave=spiking, spliced=spliced)


def stored_frames(signal: Signal, config: Config) -> Iterator[Frame]:
    """Yield the frames that lie within a stored window, which lacks a few samples at each end."""
    data = unpack_signal(signal)
    channels = tuple(signal.channels)
    length = min(round(LENGTH * signal.sfreq), data.shape[1])
    ends = np.arange(signal.t_start + LENGTH, signal.t_end + 1e-6, STEP).round(6)
    firsts = np.linspace(0, data.shape[1] - length, len(ends)).astype(int)
    sampling = Sampling(signal.sfreq, signal.band[1], possible_mains(config))
    eyes = over_eyes(channels)
    for time, first in zip(ends.tolist(), firsts, strict=True):
        part = data[:, first : first + length]
        yield measure(time, channels, part, sampling, eyes)


class Framer:
    """Frames end at multiples of `STEP`, wherever the run starts."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._windower: Windower | None = None
        self._montage: Montage | None = None
        self._last = -math.inf  # the end of the last frame, unless there has been a gap since

    def _frame(self, raw: RawWindow) -> Frame | Blank:
        if self._montage is None:
            return Blank(raw.t_end, raw.t_start)
        with np.errstate(invalid="ignore"):  # a contact may hold infinities
            data = self._montage.apply(raw.data, np.zeros(len(raw.data), bool))
        follows = not after(raw.t_start, self._last)
        self._last = raw.t_end
        frame = measure(raw.t_end, self._montage.channels, data, self._sampling, self._eyes)
        return replace(frame, follows=follows, described=self._montage.described)

    def push(self, event: Event) -> Iterator[Frame | Blank]:
        if isinstance(event, StreamInfo):
            self._montage = plan_every_channel(event, self._config)
            if self._montage:
                self._eyes = over_eyes(self._montage.channels, self._montage.described)
            mains = possible_mains(self._config, event.mains)
            self._sampling = Sampling(event.sfreq, event.lowpass, mains)
            self._windower = self._windower or Windower(event.sfreq, LENGTH, STEP)
            self._windower.set_rate(event.sfreq)
        elif isinstance(event, Gap) and self._windower:
            if not self._windower.cross(event, _BRIDGED):
                self._last = -math.inf
                yield Blank(event.t_end, event.t_start)
        elif isinstance(event, Block) and self._windower:
            yield from map(self._frame, self._windower.push(event))


def make_watcher(config: Config) -> Framer | None:
    return Framer(config) if config.episodes.wanted else None
