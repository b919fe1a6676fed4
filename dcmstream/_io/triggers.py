"""Turn a trigger channel into markers as `mne.find_events` does, without loading it whole."""

import dataclasses
import logging
from collections.abc import Iterable, Iterator

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.events import Marker
from dcmstream._io.recording import Recording

logger = logging.getLogger(__name__)

_COMBINED = ("STI101", "STI 014")  # the channels in which Neuromag and MNE sum up the others
_MOST_A_SECOND = 20.0  # markers, beyond which a channel is analogue or noisy
_VALUES_A_BLOCK = 2_000_000


def with_triggers(
    recording: Recording, name: str, blocks: Iterable[Floats], sfreq: float
) -> Recording:
    """Add a marker wherever the code rises, unless the file has one of that code there already."""
    markers = recording.all_markers()
    held = {(marker.label, round(marker.time * sfreq)) for marker in markers}
    count = 0
    last = np.inf
    found = []
    for block in blocks:
        codes = abs(np.nan_to_num(block).round())
        for k in np.flatnonzero(np.diff(codes, prepend=last) > 0).tolist():
            found.append(recording.placed(Marker((count + k) / sfreq, str(int(codes[k])))))
        count += len(codes)
        last = codes[-1]
        if len(found) > _MOST_A_SECOND * max(count / sfreq, 10.0):
            logger.warning("The trigger channel %r never rests, so it gives no markers.", name)
            return recording
    markers += [each for each in found if (each.label, round(each.time * sfreq)) not in held]
    return dataclasses.replace(recording, markers=markers)


def with_stim_channel(recording: Recording) -> Recording:
    """Read the channel that MNE would: the combined one, or else the first of type `stim`."""
    raw = recording.raw
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    if not (names := [name for name, kind in kinds if kind == "stim"]):
        return recording
    name = next((name for name in _COMBINED if name in names), names[0])
    size = _VALUES_A_BLOCK // len(raw.ch_names)

    def blocks() -> Iterator[Floats]:
        row = raw.ch_names.index(name)
        for start in range(0, raw.n_times, size):
            yield raw.get_data([row], start, min(start + size, raw.n_times), verbose="error")[0]

    try:
        return with_triggers(recording, name, blocks(), recording.sfreq)
    except Exception as error:  # MNE's readers raise many kinds; the samples before still count
        logger.warning("The trigger channel %r gives no markers: %s.", name, error)
        return recording
