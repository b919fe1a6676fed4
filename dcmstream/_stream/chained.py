"""Cut a stream into windows for the engine `csd`, whose beliefs pass from each to the next."""

from dcmstream._core.events import Layout, StreamInfo
from dcmstream._methods.csd.engine import CrossSpectralEngine
from dcmstream._methods.csd.network import ONGOING, check, with_regions
from dcmstream._registry import Config
from dcmstream._stream.windowed import TrackingCutter


class RegionCutter(TrackingCutter):
    def start(self, info: StreamInfo) -> Layout:
        layout = super().start(info)
        check(self._config.csd, layout.channels, [ONGOING])
        return layout


def make_cutter(config: Config, engine: CrossSpectralEngine) -> RegionCutter:
    return RegionCutter(with_regions(config), engine.analyse, engine.analyse, sheds=False)
