"""The frequencies or bands at which influence is read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.bands import BANDS
from dcmstream._core.checks import index_of, numbers
from dcmstream._core.errors import InputError

_USUAL = (1.0, 100.0)  # Hz
_FEWEST = 5  # frequencies
_MOST = 200
_IN_A_BAND = 24


class Frequencies(NamedTuple):
    grid: Floats  # each output is the mean over a row: (n_outputs, n_freqs)
    bands: list[str] | None


def _checked(edges: Any, name: str, passband: tuple[float, float]) -> tuple[float, float]:
    low, high = numbers(edges, name, 2)
    if not 0 <= low < high:
        raise InputError(f"{name}: {low:g} to {high:g} Hz is no band. Give 0 <= fmin < fmax.")
    if low < passband[0] * (1 - 1e-6) or high > passband[1] * (1 + 1e-6):
        raise InputError(
            f"{name}: {low:g} to {high:g} Hz is beyond the {passband[0]:g} to {passband[1]:g} Hz "
            "that the filters and the sampling rate let through. Narrow the band, or use less "
            "filtered signals."
        )
    return low, high


def frequencies(fmin: Any, fmax: Any, bands: Any, passband: tuple[float, float]) -> Frequencies:
    if bands is not None and (fmin is not None or fmax is not None):
        raise InputError("bands takes the place of fmin and fmax. Give one or the other.")
    if np.ndim(fmin) or np.ndim(fmax):
        lows = numbers(fmin, "fmin", None)
        pairs = zip(lows, numbers(fmax, "fmax", len(lows)), strict=True)
        bands = {f"{low:g}-{high:g} Hz": (low, high) for low, high in pairs}
    if bands is None:
        low = max(_USUAL[0], passband[0]) if fmin is None else fmin
        high = min(_USUAL[1], passband[1]) if fmax is None else fmax
        low, high = _checked((low, high), "fmin and fmax", passband)
        count = np.clip(round(high - low) + 1, _FEWEST, _MOST)
        return Frequencies(np.linspace(low, high, count)[:, None], None)
    if not isinstance(bands, Mapping):
        names = [bands] if isinstance(bands, str) else bands
        bands = {name: [*BANDS.values()][index_of(str(name), [*BANDS], "band")] for name in names}
    if not bands:
        raise InputError(f"bands is empty. Name some of {', '.join(BANDS)}, or leave it out.")
    rows = [_checked(edges, f"The band {name!r}", passband) for name, edges in bands.items()]
    return Frequencies(
        np.array([np.linspace(*row, _IN_A_BAND) for row in rows]), [*map(str, bands)]
    )
