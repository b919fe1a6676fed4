"""The engine `erp`: compare networks on the averages as they stand."""

import numpy as np

from dcmstream._core.messages.erp import ErpResult
from dcmstream._core.settings.config import Config
from dcmstream._core.settings.erp import Erp
from dcmstream._core.work import Mapper
from dcmstream._methods.erp.averages import Averages, prepare
from dcmstream._methods.erp.comparison import EvokedComparison
from dcmstream._models.evoked_network import check, named_regions


class EvokedEngine:
    def __init__(self, config: Config) -> None:
        self._config = config

    def analyse(self, averages: Averages, sfreq: float, mapper: Mapper) -> ErpResult:
        return EvokedComparison(
            prepare(averages, sfreq, self._config), self._config.erp, mapper
        ).result

    def warm_up(self) -> None:
        times = np.arange(1, 17) / 125
        averages = Averages(["A"], ["a"], [1], times, np.sin(30 * times)[None, None])
        EvokedComparison(averages, Erp(starts=1))


def make_engine(config: Config) -> EvokedEngine:
    if config.erp.networks and config.montage != "bipolar":  # which has yet to name its channels
        regions = config.channels or named_regions(config.erp.networks.values())
        check(config.erp, regions, list(config.erp.labels()))
    return EvokedEngine(config)
