"""The watcher: each channel's spikes and band power, second by second, from the raw samples."""

import collections
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dcmstream._core.arrays import Bools, Complexes, Floats, Ints
from dcmstream._core.bands import BANDS
from dcmstream._core.events import Block, Event, Gap, StreamInfo
from dcmstream._preprocessing.channels import Montage, plan_every_channel
from dcmstream._preprocessing.contacts import find_noisy
from dcmstream._preprocessing.mains import near_mains, possible_mains
from dcmstream._preprocessing.pulses import find_strikes
from dcmstream._preprocessing.quality import carries_signal
from dcmstream._preprocessing.resample import resample
from dcmstream._preprocessing.windows import RawWindow, Windower
from dcmstream._registry import Config
from dcmstream._stages.interictal import spikes
from dcmstream._stages.protocol import Note

_MARGIN = 0.5  # s that are read on each side of a second; the outer half is tapered
_LENGTH = 1 + 2 * _MARGIN
_WITHIN = slice(round(_MARGIN * spikes.RATE), round((1 + _MARGIN) * spikes.RATE))
_PEERS = 32
_HIGHEST = max(high for _, high in BANDS.values())


@dataclass(frozen=True)
class Start(Note):
    channels: tuple[str, ...]
    stop: float | None  # where a file ends


@dataclass(frozen=True)
class Second(Note):
    t_start: float
    clock: float | None  # Unix time of `t_start`
    channels: tuple[str, ...]
    examined: Bools
    power: dict[str, Floats]  # of each channel, in the bands that the recording reaches
    spiking: Ints  # the channel of each spike
    times: Floats


def _taper(n_times: int) -> Floats:
    seconds = np.linspace(0, _LENGTH, n_times)
    return spikes.ramp(np.minimum(seconds, seconds[::-1]), 0, _MARGIN / 2)


def _periodogram(spectra: Complexes, taper: Floats) -> Floats:
    """Return the mean square in each bin but the first and last, under a Hann window as well."""
    hann = np.hanning(len(taper) + 1)[:-1]
    smooth = spectra[:, 1:-1] / 2 - (spectra[:, :-2] + spectra[:, 2:]) / 4
    return np.asarray(abs(smooth).astype(float) ** 2 * 2 / len(taper) / np.sum((hann * taper) ** 2))


def _hums(hum: Floats, rest: Floats) -> Bools:
    """A loose contact hums above its own signal, and far above nearly all the others."""
    return np.asarray((hum > rest) & (hum > 10 * np.quantile(hum, 0.85, method="lower")))


class SpikeWatcher:
    """A second is examined if its signal and margins are unbroken, and its contacts are sound."""

    def __init__(self, config: Config, criteria: spikes.Criteria) -> None:
        self._config = config
        self._criteria = criteria
        self._windower: Windower | None = None
        self._montage: Montage | None = None
        # The mean and the mean square of the log envelope, and whether they count: (3, n_channels).
        self._background: collections.deque[Floats] = collections.deque(maxlen=criteria.memory)

    def _thresholds(self, logs: Floats, examined: Bools) -> Floats:
        moments = logs.mean(axis=1), (logs**2).mean(axis=1), np.ones(len(logs))
        self._background.append(np.where(examined, moments, 0.0))
        sums = np.sum(self._background, axis=0)
        mean, square = sums[:2] / np.maximum(sums[2], 1)
        thresholds = spikes.log_threshold(mean, square - mean**2, self._criteria)
        return np.where(examined, thresholds, np.inf)

    def _are_pulses(self, data: Floats, spiking: Ints, times: Floats) -> Bools:
        if not (self._config.artefacts.pulses and len(spiking)):
            return np.zeros(len(spiking), bool)
        rows, which = np.unique(spiking, return_inverse=True)
        struck, samples = np.nonzero(find_strikes(data[rows]))
        near = abs(times[:, None] - samples / self._info.sfreq) < self._criteria.polyspike
        return np.asarray((near & (which[:, None] == struck)).any(axis=1))

    def _crackles(self, recorded: Floats, usable: Bools, montage: Montage, spiking: Ints) -> Bools:
        """Judge only the contacts of channels that spike, beside a sample of the others."""
        ends = np.array([montage.plus, montage.plus if montage.minus is None else montage.minus])
        noisy = np.zeros(len(recorded), bool)
        if len(spiking):
            judged = np.union1d(ends[:, spiking], ends[0, :: len(ends[0]) // _PEERS + 1])
            judged = judged[usable[judged]]
            sfreq = self._info.sfreq
            lowered = resample(recorded[judged], sfreq, min(sfreq, self._config.sfreq))
            noisy[judged] = find_noisy(lowered)
        return np.asarray(noisy[ends].any(axis=0))

    def _second(self, raw: RawWindow, montage: Montage) -> Second:
        usable = carries_signal(raw.data)
        with np.errstate(invalid="ignore"):  # a contact may hold infinities
            data = montage.apply(raw.data, usable)
        examined = usable[montage.plus]
        if montage.minus is not None:
            examined &= usable[montage.minus] & carries_signal(data)
        data[~examined] = 0.0
        data -= data.mean(axis=1, keepdims=True)
        taper = _taper(data.shape[1])
        freqs = fft.rfftfreq(len(taper), 1 / self._info.sfreq)
        freqs = freqs[freqs <= _HIGHEST]
        spectra = fft.rfft(np.multiply(data, taper, dtype=np.float32))[:, : len(freqs)]
        power = _periodogram(spectra, taper)
        bins = freqs[1:-1]
        humming = near_mains(bins, possible_mains(self._config, self._info.mains))
        clear = ~humming & (bins <= self._info.lowpass)
        bands = {name: clear & (low <= bins) & (bins < high) for name, (low, high) in BANDS.items()}
        logs = spikes.log_envelope(spectra, freqs, round(_LENGTH * spikes.RATE), self._criteria)
        thresholds = self._thresholds(logs[:, _WITHIN], examined)
        spiking, times = spikes.find_peaks(logs, thresholds, _WITHIN, self._criteria)
        if self._config.artefacts.contacts:
            loose = _hums(power @ humming, power @ ~humming)
            loose |= self._crackles(raw.data, usable, montage, spiking)
            self._loose_until[loose] = raw.t_end + self._criteria.doubt
            examined &= self._loose_until < raw.t_end
        kept = examined[spiking] & ~self._are_pulses(data, spiking, times)
        return Second(
            time=raw.t_end,
            t_start=raw.t_start + _MARGIN,
            clock=raw.clock and raw.clock + _MARGIN,
            channels=montage.channels,
            examined=examined,
            power={name: power @ band for name, band in bands.items() if band.any()},
            spiking=spiking[kept],
            times=raw.t_start + times[kept].clip(_MARGIN),
        )

    def push(self, event: Event) -> Iterator[Start | Second]:
        if isinstance(event, StreamInfo):
            before = self._montage and self._montage.channels
            self._info = event
            self._montage = plan_every_channel(event, self._config)
            channels = self._montage.channels if self._montage else ()
            if channels != before:
                self._background.clear()
                self._loose_until = np.full(len(channels), -np.inf)
            if self._windower is None:
                self._windower = Windower(event.sfreq, _LENGTH, 1.0, -_MARGIN)
                yield Start(event.origin, channels, event.stop)
            self._windower.set_rate(event.sfreq)
        elif isinstance(event, Gap) and self._windower:
            self._windower.cross(event, self._config.artefacts.bridge)
        elif isinstance(event, Block) and self._windower:
            for raw in self._windower.push(event):
                if self._montage:
                    yield self._second(raw, self._montage)


def make_watcher(config: Config) -> SpikeWatcher | None:
    settings = config.interictal
    return SpikeWatcher(config, spikes.Criteria(settings.threshold)) if settings.detect else None
