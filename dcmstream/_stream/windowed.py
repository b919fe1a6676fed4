"""Cut a stream into sliding windows, for the engines that analyse one window at a time."""

import functools
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from dcmstream._core.errors import InputError
from dcmstream._core.events import Block, Gap, Layout, Marker, StreamInfo
from dcmstream._core.messages.base import Message, Result, Signal
from dcmstream._core.work import Mapper
from dcmstream._methods.pairs.budget import Budget
from dcmstream._methods.pairs.engine import PairwiseEngine
from dcmstream._methods.pairs.tracking import CarriedState
from dcmstream._methods.protocol import WindowEngine
from dcmstream._preprocessing.lowpass import below_filter
from dcmstream._preprocessing.preprocessor import Preprocessor, Window
from dcmstream._preprocessing.windows import RawWindow, Windower
from dcmstream._registry import Config
from dcmstream._stream.jobs import Job

Analyser = Callable[..., Result]  # of a window, a mapper and perhaps a budget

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
    analyse: Analyser, preprocessor: Preprocessor, raw: RawWindow, mapper: Mapper, **budget: Budget
) -> list[Message]:
    window = preprocessor(raw)
    return [pack_signal(window), analyse(window, mapper, **budget)]


class WindowCutter:
    def __init__(self, config: Config, analyse: Analyser, sheds: bool = False) -> None:
        """`analyse` may be called from several threads. If it `sheds`, it takes a budget."""
        self._config = config
        self._analyse = analyse
        self._sheds = sheds and config.runtime.shed and not config.pairs
        self._windower: Windower | None = None
        self._preprocessor: Preprocessor | None = None

    def start(self, info: StreamInfo) -> Layout:
        length = self._config.window
        hop = self._config.hop or self._config.window
        self._windower = self._windower or Windower(info.sfreq, length, hop, info.origin)
        self._windower.set_rate(info.sfreq)
        self._preprocessor = None  # until the stream is known to suit the settings
        if info.stop is not None and info.stop - info.origin < length - 1e-6:
            raise InputError(
                f"{info.name!r} gives {info.stop - info.origin:.3g} s, which is shorter than one "
                f"window of {length:g} s. Use a longer recording or span."
            )
        self._preprocessor = Preprocessor(info, self._config)
        montage = self._preprocessor.montage
        return Layout(info.sfreq, montage.channels, montage.left_out, montage.described)

    def _cross(self, gap: Gap) -> bool:
        assert self._windower is not None
        return self._windower.cross(gap, self._config.artefacts.bridge)

    def _job(self, raw: RawWindow) -> Job:
        job = Job(raw.t_start, raw.t_end, raw.clock, raw.acquired, None)
        if self._preprocessor is None:
            return job
        return self._with_work(job, self._analyse, raw)._replace(portable=True)

    def _with_work(self, job: Job, analyse: Analyser, raw: RawWindow) -> Job:
        assert self._preprocessor is not None
        work = functools.partial(_work, analyse, self._preprocessor, raw)
        return job._replace(work=work, sheds=self._sheds)

    def push(self, event: Block | Gap | Marker) -> Iterator[Job]:
        assert self._windower is not None
        if isinstance(event, Gap):
            self._cross(event)
        elif isinstance(event, Block):
            for raw in self._windower.push(event):
                yield self._job(raw)._replace(bridged=raw.n_bridged)

    def end(self) -> Iterator[Job]:
        return iter(())


class TrackingCutter(WindowCutter):
    """Chains the jobs, so that beliefs pass from window to window up to a gap."""

    def __init__(
        self,
        config: Config,
        analyse: Callable[..., Result],
        catch_up: Callable[[Window, Mapper, CarriedState], object],
        sheds: bool,
    ) -> None:
        """`catch_up` hands on the beliefs that `analyse` would, where the result exists."""
        super().__init__(config, analyse, sheds)
        self._track = analyse
        self._catch_up = catch_up
        self._carried: CarriedState | None = None

    def _cross(self, gap: Gap) -> bool:
        if not (bridged := super()._cross(gap)):
            self._carried = None
        return bridged

    def _job(self, raw: RawWindow) -> Job:
        preprocessor = self._preprocessor
        if preprocessor is None:
            return super()._job(raw)
        self._carried = carried = CarriedState(self._carried)

        def skip(faithfully: bool) -> None:
            if faithfully:
                self._catch_up(preprocessor(raw), map, carried)
            carried.pass_on()

        job = Job(raw.t_start, raw.t_end, raw.clock, raw.acquired, None, skip)
        return self._with_work(job, functools.partial(self._track, carried=carried), raw)


def make_cutter(config: Config, engine: WindowEngine) -> WindowCutter:
    if config.track:

        def catch_up(window: Window, mapper: Mapper, carried: CarriedState) -> object:
            return cast(PairwiseEngine, engine).fit_channels(below_filter(window), mapper, carried)

        return TrackingCutter(config, engine.analyse, catch_up, sheds=True)
    return WindowCutter(config, engine.analyse, engine.sheds)
