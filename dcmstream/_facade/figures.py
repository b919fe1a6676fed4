"""Figures, which import matplotlib."""

from dcmstream._figures import LEAST_DRIVE, episodes, networks, new_figure, regimes, timelines
from dcmstream._figures.erp import draw_fit

__all__ = ["LEAST_DRIVE", "draw_fit", "episodes", "networks", "new_figure", "regimes", "timelines"]
