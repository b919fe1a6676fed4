"""Cut a stream into sliding windows, for the engines that analyse one window at a time."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dcmstream._conditioning.conditioner import Conditioner, Window
from dcmstream._conditioning.windows import RawWindow, Windower
from dcmstream._core.errors import InputError
from dcmstream._core.events import Block, Gap, Layout, Marker, StreamInfo
from dcmstream._core.messages.base import Message, Result, Signal
from dcmstream._core.settings.config import Config
from dcmstream._core.work import Mapper
from dcmstream._methods.pairs.tracking import Baton
from dcmstream._stream.jobs import Job

Analyser = Callable[[Window, Mapper], Result]


_FULL_SCALE = 32767


def pack_signal(window: Window) -> Signal:
    peaks = np.maximum(abs(window.data).max(axis=1), 1.0)
    counts = np.round(window.data * (_FULL_SCALE / peaks)[:, None]).astype("<i2")
    return Signal(
        t_start=window.t_start,
        t_end=window.t_end,
        sfreq=window.sfreq,
        band=window.band,
        channels=list(window.channels),
        step=(window.scale * peaks / _FULL_SCALE).tolist(),
        samples=counts.tobytes(),
        restoration=window.restoration,
    )


class WindowCutter:
    def __init__(self, config: Config, analyse: Analyser) -> None:
        """`analyse` may be called from several threads at once."""
        self._config, self._analyse = config, analyse
        self._windower: Windower | None = None
        self._conditioner: Conditioner | None = None

    def start(self, info: StreamInfo) -> Layout:
        length, hop = self._config.window, self._config.hop or self._config.window
        self._windower = self._windower or Windower(info.sfreq, length, hop, info.origin)
        self._windower.set_rate(info.sfreq)
        self._conditioner = None  # until the stream is known to suit the settings
        if info.stop is not None and info.stop - info.origin < length - 1e-6:
            raise InputError(
                f"{info.name!r} gives {info.stop - info.origin:.3g} s, which is shorter than one "
                f"window of {length:g} s. Use a longer recording or span."
            )
        self._conditioner = Conditioner(info, self._config)
        montage = self._conditioner.montage
        return Layout(info.sfreq, montage.channels, montage.left_out)

    def _break_off(self) -> None:
        assert self._windower is not None
        self._windower.break_off()

    def _job(self, raw: RawWindow) -> Job:
        work = functools.partial(self._work, self._conditioner, raw) if self._conditioner else None
        return Job(raw.t_start, raw.t_end, raw.clock, raw.acquired, work)

    def _work(self, conditioner: Conditioner, raw: RawWindow, mapper: Mapper) -> list[Message]:
        window = conditioner(raw)
        return [pack_signal(window), self._analyse(window, mapper)]

    def push(self, event: Block | Gap | Marker) -> Iterator[Job]:
        assert self._windower is not None
        if isinstance(event, Gap):
            self._break_off()
        elif isinstance(event, Block):
            yield from map(self._job, self._windower.push(event))

    def end(self) -> Iterator[Job]:
        return iter(())


class TrackingCutter(WindowCutter):
    """Chains the jobs, so that each channel's beliefs pass from window to window up to a gap."""

    def __init__(self, config: Config, engine: Any) -> None:
        super().__init__(config, engine.analyse)
        self._engine = engine
        self._baton: Baton | None = None

    def _break_off(self) -> None:
        super()._break_off()
        self._baton = None

    def _job(self, raw: RawWindow) -> Job:
        conditioner = self._conditioner
        if conditioner is None:
            return super()._job(raw)
        self._baton = baton = Baton(self._baton)

        def work(mapper: Mapper) -> list[Message]:
            window = conditioner(raw)
            return [pack_signal(window), self._engine.analyse(window, mapper, baton)]

        def skip(faithfully: bool) -> None:
            if faithfully:
                self._engine.fit_channels(conditioner(raw), map, baton)
            baton.pass_on()

        return Job(raw.t_start, raw.t_end, raw.clock, raw.acquired, work, skip)


def make_cutter(config: Config, engine: Any) -> WindowCutter:
    """The engine needs `analyse(window, mapper)`, which returns a `Fitted`."""
    return TrackingCutter(config, engine) if config.track else WindowCutter(config, engine.analyse)
