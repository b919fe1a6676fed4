"""Networks as arrays over time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._core.network import Network


@dataclass(frozen=True)
class RunArrays:
    """Entry [t, i, j] is to i from j in window t. NaN marks what was not estimated."""

    channels: list[str]
    t_start: Floats  # (n_windows,)
    t_end: Floats
    drive: Floats  # (n_windows, n_channels)
    probability: Floats  # that the link exists: (n_windows, n_channels, n_channels)
    coupling: Floats
    coupling_sd: Floats
    drive_reversed: Floats  # with the samples reversed in time: (n_windows, n_channels)

    def to_connectivity(self) -> Any:
        """Return link probabilities as a `TemporalConnectivity`, which is indexed [from, to]."""
        try:
            from mne_connectivity import TemporalConnectivity
        except ImportError as error:
            raise InputError(
                "This needs mne-connectivity. Install 'dcmstream[connectivity]'."
            ) from error
        data = self.probability.transpose(2, 1, 0).reshape(-1, len(self.t_start))
        centres = (self.t_start + self.t_end) / 2
        n = len(self.channels)
        return TemporalConnectivity(data, centres, n, names=self.channels, method="dcm")


def stack(networks: Iterable[Network]) -> RunArrays:
    """If the channels changed during the run, the arrays have every one of them."""
    index: dict[str, int] = {}
    windows = [
        (
            (each.t_start, each.t_end),
            [index.setdefault(name, len(index)) for name in each.channels],
            [each.drive, each.reversed_drive()],
            np.array([each.probability, each.strength, each.strength_sd]),
        )
        for each in networks
    ]
    drive = np.full((2, len(windows), len(index)), np.nan)
    links = np.full((3, len(windows), len(index), len(index)), np.nan)
    for t, (_, columns, drives, matrices) in enumerate(windows):
        drive[:, t, columns] = drives
        links[:, t, np.array(columns)[:, None], columns] = matrices
    t_start, t_end = np.array([window[0] for window in windows]).reshape(-1, 2).T
    probability, coupling, sd = links
    return RunArrays(list(index), t_start, t_end, drive[0], probability, coupling, sd, drive[1])
