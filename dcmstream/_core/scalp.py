"""Where the sites of the 10-20 and 10-10 systems lie on a head that is seen from above.

The vertex is at (0, 0), the nasion at (0, 1) and the right ear at (1, 0). Distance from the vertex
is arc length, so that Fpz, T8 and Oz lie on a circle of radius 0.8.
"""

import cmath
import math
import re
from collections.abc import Sequence

from dcmstream._core.channel import SCALP
from dcmstream._core.description import Known, described

_SITE = re.compile(r"(FP|AF|F|FC|FT|C|T|CP|TP|P|PO|O|I)(Z|[1-9]|10)")
_ROWS = {"FP": 4, "AF": 3, "F": 2, "FC": 1, "FT": 1, "C": 0, "T": 0}  # tenths before the vertex
_ROWS |= {"CP": -1, "TP": -1, "P": -2, "PO": -3, "O": -4, "I": -5}
_ALIASES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10"}
_ALIASES |= {"A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10", "O9": "I1", "O10": "I2"}
_LOBES = {4: "frontal", 3: "frontal", 2: "frontal", 1: "central", 0: "central", -1: "central"}
_LOBES |= {-2: "parietal", -3: "occipital", -4: "occipital", -5: "occipital"}


def _parts(label: str) -> tuple[int, int] | None:
    """Return a site's row, and its steps to the right of the midline."""
    if not (match := _SITE.fullmatch(_ALIASES.get(label.upper(), label.upper()))):
        return None
    row = _ROWS[match[1]]
    number = 0 if match[2] == "Z" else int(match[2])
    if abs(row) >= 4 and number > 2:
        return None
    return row, (number + 1) // 2 * (-1) ** number


def _place(row: int, steps: int) -> complex:
    middle = 0.2j * row
    if abs(row) >= 4:
        return middle * cmath.exp(-1j * math.pi / 10 * steps * math.copysign(1, row))
    rim = 0.8 * cmath.exp(1j * math.pi / 10 * row)
    share = abs(steps) / 4
    # A row is a parabola from the midline to the rim, and its fifth site lies below the rim.
    x = share * rim.real
    y = middle.imag + share**2 * (rim.imag - middle.imag)
    if share > 1:
        x = rim.real / 0.8
        y = rim.imag / 0.8
    return complex(math.copysign(x, steps), y)


def _sites(channels: Sequence[str], known: Known) -> dict[str, list[tuple[int, int]]]:
    """Return each channel's site or two, or nothing unless most channels have them."""
    sites = {
        name: list(filter(None, map(_parts, channel.contacts)))
        for name, channel in described(channels, known).items()
        if channel.kind == SCALP and all(map(_parts, channel.contacts))
    }
    return sites if 2 * len(sites) > len(channels) else {}


def scalp_places(channels: Sequence[str], known: Known = None) -> dict[str, complex]:
    """Return x + iy of each channel that has a site, or nothing unless the names are a cap's.

    A bipolar channel lies midway between its ends.
    """
    return {
        name: sum(_place(*site) for site in sites) / len(sites)
        for name, sites in _sites(channels, known).items()
    }


def scalp_regions(channels: Sequence[str], known: Known = None) -> dict[str, str]:
    """Name the part of the scalp that each channel lies on, such as "left temporal"."""
    regions = {}
    for name, sites in _sites(channels, known).items():
        row, steps = (sum(each) / len(sites) for each in zip(*sites, strict=True))
        side = "midline" if steps == 0 else "left" if steps < 0 else "right"
        lateral = abs(steps) >= 4 and abs(row) <= 2
        regions[name] = f"{side} {'temporal' if lateral else _LOBES[round(row)]}"
    return regions


def scalp_chains(channels: Sequence[str], known: Known = None) -> dict[str, tuple[int, float]]:
    """Return each channel's chain, from 0 (left temporal) to 4 (right), and how far back it is."""
    chains = {}
    for name, sites in _sites(channels, known).items():
        steps = max((steps for _, steps in sites), key=abs)
        chain = (1 if abs(steps) < 4 else 2) * (steps > 0) - (1 + (abs(steps) >= 4)) * (steps < 0)
        chains[name] = 2 + chain, -sum(row for row, _ in sites) / len(sites)
    return chains
