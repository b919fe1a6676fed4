"""Figures, which import matplotlib."""

from dcmstream._figures import LEAST_DRIVE, networks, new_figure, timelines
from dcmstream._figures.erp import draw_fit

__all__ = ["LEAST_DRIVE", "draw_fit", "networks", "new_figure", "timelines"]
