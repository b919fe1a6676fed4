"""An `mne.io.Raw` whose samples come from a function, for the formats that are read here."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

import mne

from dcmstream._core.arrays import Floats


class _Lazy(mne.io.BaseRaw):  # type: ignore[misc]
    def _read_segment_file(
        self, data: Floats, idx: Any, fi: int, start: int, stop: int, *_: Any
    ) -> None:
        data[:] = self._raw_extras[fi]["read"](start, stop)[idx]


def lazy_raw(
    names: Sequence[str],
    types: Sequence[str],
    sfreq: float,
    n_times: int,
    read: Callable[[int, int], Floats],
    began: datetime | None = None,
) -> Any:
    """`read(start, stop)` returns every channel. A type that MNE does not know becomes `misc`."""
    known = {name: name for name in mne.io.get_channel_type_constants()}
    known |= {"": "eeg", "ieeg": "seeg", "lfp": "seeg"}
    known |= dict.fromkeys(("trigger", "trg", "marker", "markers"), "stim")
    info = mne.create_info(list(names), sfreq, [known.get(kind, "misc") for kind in types])
    info.set_meas_date(began)
    return _Lazy(info, last_samps=[n_times - 1], raw_extras=[{"read": read}], verbose="error")
