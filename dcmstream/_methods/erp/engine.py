"""The engine `erp`: compare networks on the averages as they stand."""

import numpy as np

from dcmstream._core.work import Mapper, Parts
from dcmstream._methods.erp.averages import Averages, prepare
from dcmstream._methods.erp.comparison import EvokedComparison
from dcmstream._methods.erp.message import ErpResult
from dcmstream._methods.erp.network import check, named_regions
from dcmstream._methods.erp.settings import Erp
from dcmstream._methods.protocol import Engine
from dcmstream._models.lead_field import LeadField
from dcmstream._preprocessing.placement import place_sources
from dcmstream._registry import Config


class EvokedEngine(Engine):
    def __init__(self, config: Config) -> None:
        self._config = config

    def analyse(self, averages: Averages, sfreq: float, mapper: Mapper) -> ErpResult:
        return EvokedComparison(
            prepare(averages, sfreq, self._config), self._config.erp, mapper
        ).result

    def parts(self) -> Parts:
        return Parts([self._fit_examples])

    def _fit_examples(self) -> None:
        times = np.arange(1, 17) / 125
        averages = Averages(["A"], ["a"], [1], times, np.sin(30 * times)[None, None])
        EvokedComparison(averages, Erp(starts=1))
        electrodes = np.eye(3)
        lead = LeadField(("A",), electrodes[:1], electrodes, electrodes[None], electrodes[None])
        data = np.cos(np.outer([10, 20, 30], times))[None]
        scalp = averages._replace(regions=["x", "y", "z"], data=data, lead=lead)
        EvokedComparison(scalp, Erp(starts=1, noise="white"))


def make_engine(config: Config) -> EvokedEngine:
    if config.sources:
        check(config.erp, list(place_sources(config)), list(config.erp.labels()))
    elif config.erp.networks and config.montage != "bipolar":  # which has yet to name its channels
        regions = config.channels or named_regions(config.erp.networks.values())
        check(config.erp, regions, list(config.erp.labels()))
    return EvokedEngine(config)
