"""Figures, which import matplotlib."""

from dcmstream._figures import episodes, networks, new_figure, regimes, timelines
from dcmstream._figures.erp import draw_fit

__all__ = ["draw_fit", "episodes", "networks", "new_figure", "regimes", "timelines"]
