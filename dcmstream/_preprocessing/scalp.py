"""Choose the scalp electrodes of a recording, and find what they see of the sources."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from dcmstream._core.errors import InputError
from dcmstream._core.events import StreamInfo
from dcmstream._core.names import find_channel
from dcmstream._io.responses import read_forward
from dcmstream._models import lead_field
from dcmstream._models.lead_field import LeadField
from dcmstream._preprocessing.placement import place_electrodes, place_sources
from dcmstream._registry import Config

_FEWEST = 6  # electrodes
_CLOSEST = 0.005  # m between two sources

_Places = tuple[tuple[float, ...], ...]


@functools.lru_cache(maxsize=16)  # a stream is planned several times, and subjects share a cap
def _template(names: tuple[str, ...], sources: _Places, electrodes: _Places) -> LeadField:
    places = dict(zip(names, np.array(sources), strict=True))
    return lead_field.from_template(places, np.array(electrodes))


def observe(
    info: StreamInfo, brain: Sequence[str], config: Config, forward: Any = None
) -> tuple[list[str], LeadField]:
    """Return those of the `brain` channels that can be placed on the scalp, and their lead field.

    `forward` is an `mne.Forward`, which takes the place of the setting of that name.
    """
    if config.montage == "bipolar":
        raise InputError("Sources need the electrodes themselves. Leave out the bipolar montage.")
    sources = place_sources(config)
    kinds = dict(zip(info.channels, info.types, strict=True))
    for k, (name, place) in enumerate(sources.items()):
        for other in list(sources)[:k]:
            if np.linalg.norm(place - sources[other]) < _CLOSEST:
                raise InputError(f"The sources {other!r} and {name!r} are in one place. Keep one.")
    scalp = [name for name in brain if kinds[name] in ("", "eeg")]
    if forward is None and config.forward:
        forward = read_forward(Path(config.forward))
    if forward is None:
        found: dict[str, Any] = place_electrodes(scalp, info.positions)
        remedy = "Use names of the 10-05 system against one reference, or a file with positions."
    else:
        known = [forward["info"]["ch_names"][k] for k in mne.pick_types(forward["info"], eeg=True)]
        found = {name: row for name in scalp if (row := find_channel(name, known))}
        remedy = "Use a forward model that was made for these EEG channels."
    if len(found) < max(_FEWEST, len(scalp) / 2):
        raise InputError(
            f"Only {len(found)} of the {len(brain)} channels of {info.name!r} can be placed on "
            f"the scalp, and sources need half of them and at least {_FEWEST}. {remedy}"
        )
    if len(sources) >= len(found):
        raise InputError(
            f"{len(found)} electrodes cannot tell {len(sources)} sources apart. Use fewer sources."
        )
    if forward is not None:
        return list(found), lead_field.from_forward(sources, forward, list(found.values()))
    places = (tuple(map(tuple, each.values())) for each in (sources, found))
    return list(found), _template(tuple(sources), *places)
