"""What an LSL stream's description and markers mean, whether it is live or was recorded as XDF.

A channel is named by its `<label>` or else its `<name>`, and missing or repeated labels are
numbered (`ch3`, `X-0`, `X-1`). Its `<type>` counts as in a file, and samples with a known `<unit>`
are converted to volts. Each sample of a marker stream is a marker, with its channels joined by `/`.
In a stream with a regular rate, each change to a code other than 0 is one.
"""

import collections
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.events import StreamInfo, unique_names
from dcmstream._core.names import why_not_brain
from dcmstream._core.text import decode_leniently

logger = logging.getLogger(__name__)

CHANNEL_FIELDS = ("label", "name", "type", "unit")
_PREFIXES = {
    1.0: ("",),
    1e-3: ("m", "milli"),
    1e-6: ("u", "µ", "μ", "micro"),
    1e-9: ("n", "nano"),
}
_VOLTS = {
    prefix + word: volts
    for volts, prefixes in _PREFIXES.items()
    for prefix in prefixes
    for word in ("v", "volt", "volts")
} | {"0": 1.0, "-3": 1e-3, "-6": 1e-6, "-9": 1e-9}  # mne-lsl gives the power of ten


def volts_in(unit: str) -> float | None:
    return _VOLTS.get(unit.lower().replace(" ", ""))


def _scales(info: StreamInfo, units: Sequence[str]) -> Floats:
    """A brain channel of unknown unit is like most of the others, with which it is compared."""
    stated = [volts_in(unit) for unit in units]
    brain = [not why_not_brain(*pair) for pair in zip(info.channels, info.types, strict=True)]
    known = collections.Counter(v for v, b in zip(stated, brain, strict=True) if v and b)
    usual = known.most_common(1)[0][0] if known else 1.0
    return np.array([v or (usual if b else 1.0) for v, b in zip(stated, brain, strict=True)])


def describe(
    name: str, sfreq: float, count: int, channels: Sequence[Mapping[str, str]]
) -> tuple[StreamInfo, Floats]:
    """Return a stream's info, and the factors that bring its channels to volts where that is known.

    `channels` holds the `CHANNEL_FIELDS` of each `<channel>`. There may be too few or too many.
    """
    if len(channels) != count:
        logger.warning(
            "%r describes %d of %d channels, so they are numbered, and have no type or unit.",
            name,
            len(channels),
            count,
        )
        channels = count * [dict[str, str]()]
    labels, names, types, units = (
        [channel.get(field, "").strip() for channel in channels] for field in CHANNEL_FIELDS
    )
    labels = unique_names([label or other for label, other in zip(labels, names, strict=True)])
    types = [kind.lower() for kind in types]
    bads = frozenset(label for label, kind in zip(labels, types, strict=True) if kind == "bad")
    kinds = tuple("" if kind == "bad" else kind for kind in types)
    info = StreamInfo(name, sfreq, tuple(labels), kinds, bads)
    return info, _scales(info, units)


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return decode_leniently(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


class MarkerReader:
    """Each sample of an irregular stream is a marker. A sampled one marks changes to a code."""

    def __init__(self, sfreq: float) -> None:
        self._sampled = sfreq > 0
        self._last: dict[int, str] = {}

    def _changes(self, texts: list[str]) -> list[str]:
        """Each channel has its own codes, and any but the first is named."""
        labels = [
            f"channel {k + 1}/{text}" if k else text
            for k, text in enumerate(texts)
            if text not in (self._last.get(k), "", "0", "nan")
        ]
        self._last = dict(enumerate(texts))
        return labels

    def read(self, samples: Any, stamps: Any) -> list[tuple[float, str]]:
        """Return timestamps and labels. Slashes join the channels of `samples[time][channel]`."""
        markers = []
        for sample, stamp in zip(samples, stamps, strict=True):
            texts = list(map(_text, sample))
            labels = self._changes(texts) if self._sampled else ["/".join(filter(None, texts))]
            markers += [(float(stamp), label) for label in labels]
        return markers
