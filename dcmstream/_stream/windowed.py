"""Cut a stream into sliding windows, for the engines that analyse one window at a time."""

import dataclasses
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
from dcmstream._methods.pairs.engine import PairwiseEngine
from dcmstream._methods.pairs.tracking import Baton
from dcmstream._stream.jobs import Job
from dcmstream._stream.triage import Triage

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


def _work(
    analyse: Analyser,
    conditioner: Conditioner,
    raw: RawWindow,
    triage: Triage | None,
    share: float,
    mapper: Mapper,
) -> list[Message]:
    window = conditioner(raw)
    if triage:
        skipped = np.flatnonzero(triage.skipped(window, share)).tolist()
        window = dataclasses.replace(window, skipped=tuple(skipped))
    return [pack_signal(window), analyse(window, mapper)]


class WindowCutter:
    def __init__(self, config: Config, analyse: Analyser, sheds: bool = False) -> None:
        """`analyse` may be called from several threads. If it `sheds`, it heeds `skipped`."""
        self._config, self._analyse = config, analyse
        self._sheds = sheds and config.runtime.shed and not config.pairs
        self._triage: Triage | None = None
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
        self._triage = Triage(len(montage.channels), hop) if self._sheds else None
        return Layout(info.sfreq, montage.channels, montage.left_out)

    def _break_off(self) -> None:
        assert self._windower is not None
        self._windower.break_off()

    def _job(self, raw: RawWindow) -> Job:
        job = Job(raw.t_start, raw.t_end, raw.clock, raw.acquired, None)
        if self._conditioner is None:
            return job
        return self._with_work(job, self._analyse, raw)._replace(portable=True)

    def _with_work(self, job: Job, analyse: Analyser, raw: RawWindow) -> Job:
        assert self._conditioner is not None
        work = functools.partial(_work, analyse, self._conditioner, raw)
        return job._replace(
            work=functools.partial(work, None, 1.0),
            rationed=functools.partial(work, self._triage) if self._triage else None,
        )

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
        super().__init__(config, engine.analyse, sheds=True)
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

        def skip(faithfully: bool) -> None:
            if faithfully:
                self._engine.fit_channels(conditioner(raw), map, baton)
            baton.pass_on()

        job = Job(raw.t_start, raw.t_end, raw.clock, raw.acquired, None, skip)
        return self._with_work(job, functools.partial(self._engine.analyse, baton=baton), raw)


def make_cutter(config: Config, engine: Any) -> WindowCutter:
    """The engine needs `analyse(window, mapper)`, which returns a `Fitted`."""
    if config.track:
        return TrackingCutter(config, engine)
    return WindowCutter(config, engine.analyse, isinstance(engine, PairwiseEngine))
