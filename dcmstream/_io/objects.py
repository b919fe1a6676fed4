"""Read the MNE objects that a Python caller gives: `Raw`, `Epochs` and `picks`."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from dcmstream._core.errors import InputError
from dcmstream._core.events import EPOCHS, Marker
from dcmstream._core.names import why_not_brain
from dcmstream._io.recording import Recording
from dcmstream._io.triggers import with_stim_channel
from dcmstream._io.vendors import with_eeglab_codes

logger = logging.getLogger(__name__)

_ROUNDING = 1e-4  # of a sample


@dataclass(frozen=True)
class Trials:
    """Epochs laid end to end: the k-th starts at k `stride` seconds."""

    stride: float
    tmin: float  # of each one's first sample, from its event
    numbers: Sequence[int]  # as in `epochs.selection`
    conditions: Sequence[str]

    def locate(self, t_start: float) -> tuple[int, str, float]:
        """Return the epoch and condition of a window, and its start in seconds from the event."""
        k = int((t_start + 1e-6) // self.stride)
        return self.numbers[k], self.conditions[k], round(t_start - k * self.stride + self.tmin, 9)


def is_epochs_file(given: Any) -> bool:
    endings = "epo.fif", "epo.fif.gz"
    return isinstance(given, str | os.PathLike) and str(given).lower().endswith(endings)


def read_epochs(path: Path) -> Any:
    try:
        return mne.read_epochs(path, verbose="error")
    except Exception as error:  # MNE's readers raise many kinds
        raise InputError(f"Cannot read epochs from {path} ({error}). Check the file.") from error


def from_raw(raw: Any) -> Recording:
    file = raw.filenames[0] if raw.filenames else None
    recording = Recording(raw, Path(file).stem if file else "raw")
    if file and Path(file).suffix.lower() in (".set", ".fdt"):
        recording = with_eeglab_codes(recording)
    return with_stim_channel(recording)


def _warn_of_overlap(epochs: Any, seconds: float) -> None:
    steps = np.diff(np.sort(epochs.events[:, 0]))
    rate = getattr(epochs, "_raw_sfreq", None) or epochs.info["sfreq"]  # events are not resampled
    # An `EpochsArray` that was given no events numbers them 0, 1, 2.
    if not isinstance(epochs, mne.EpochsArray) and (steps + 1 < seconds * rate).any():
        logger.warning("The epochs overlap, so a summary will count some samples twice.")


def from_epochs(
    epochs: Any, tmin: float | None, tmax: float | None, window: float, hop: float
) -> tuple[Recording, Trials]:
    """Lay the epochs end to end, each cut to whole windows and with a splice before the next.

    Their true times would not do: epochs may overlap, or come from several recordings.
    """
    sfreq = float(epochs.info["sfreq"])
    times = epochs.times
    first = 0 if tmin is None else int(np.searchsorted(times, tmin - 0.5 / sfreq))
    last = len(times) if tmax is None else int(np.searchsorted(times, tmax + 0.5 / sfreq))
    length = math.floor(window * sfreq + _ROUNDING)
    if last - first < length:
        raise InputError(
            f"Each epoch gives {max(last - first, 0) / sfreq:.3g} s, and a window needs {window:g} "
            "s. Use longer epochs, a wider tmin and tmax, or a shorter window= (1 s at least). "
            "For responses to a stimulus, call dcmstream.erp.fit."
        )
    hops = math.floor((last - first - length + _ROUNDING) / (hop * sfreq))
    n_times = math.floor(hops * hop * sfreq + _ROUNDING) + length
    stride = round((hops + math.ceil(window / hop - 1e-9)) * hop, 9)
    with mne.use_log_level("error"):
        # Reading drops the bad epochs, which must not happen to the caller's own object.
        epochs = epochs if epochs.preload else epochs.copy().load_data()
        if not len(epochs):
            raise InputError("No epoch is left. See epochs.drop_log for why they were dropped.")
        data = np.hstack(epochs.get_data(copy=False)[:, :, first : first + n_times])
        raw = mne.io.RawArray(data, epochs.info.copy()).set_meas_date(None)
    _warn_of_overlap(epochs, n_times / sfreq)
    names = {code: name for name, code in epochs.event_id.items()}
    conditions = [names.get(code, str(code)) for code in epochs.events[:, 2].tolist()]
    trials = Trials(stride, float(times[first]), epochs.selection.tolist(), conditions)
    starts = [(k * n_times, k * stride) for k in range(len(epochs))]
    event = -trials.tmin if 0 <= -trials.tmin < n_times / sfreq else 0.0
    markers = [
        Marker(start + event, f"epoch {number}: {condition}")
        for (_, start), number, condition in zip(starts, trials.numbers, conditions, strict=True)
    ]
    return Recording(raw, EPOCHS, starts, markers), trials


def picked_names(picks: Any) -> list[str]:
    """Return the picks if they are all text, which is to say channels' names or types."""
    items = list(picks) if isinstance(picks, list | tuple | set | np.ndarray) else [picks]
    return list(map(str, items)) if all(isinstance(item, str) for item in items) else []


def settings_for(picks: Any, info: Any, excluded: Sequence[str]) -> dict[str, list[str]]:
    """Return the `channels` or `exclude` that `picks` stands for.

    As in MNE, a bad channel is used if it is picked by name or number, and not if by type. Types
    of brain channel narrow the automatic choice, so an ECG that an EDF types as EEG stays out.
    """
    words = picked_names(picks)
    kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    types = {*mne.io.get_channel_type_constants(), "all", "data", "meg"}
    by_type = bool(words) and all(word in types and word not in kinds for word in words)
    if words and not by_type:
        return {"channels": words}  # these may be loose spellings, or bipolar derivations
    if getattr(picks, "dtype", None) == np.bool_ and picks.shape == (len(kinds),):
        picks = np.flatnonzero(picks)
    try:
        with mne.use_log_level("error"):
            probe = mne.io.RawArray(np.zeros((len(kinds), 1)), info.copy())
            chosen = probe.pick(words or picks).ch_names
    except (ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"picks={picks!r:.80} chooses no channels. Give names, numbers from 0 to "
            f"{len(kinds) - 1}, or types among {sorted(set(kinds.values()))}."
        ) from error
    if not by_type:
        return {"channels": chosen}
    brain = [name for name, kind in kinds.items() if not why_not_brain("", kind)]
    if set(chosen) <= set(brain) or {"all", "data"} & set(words):
        return {"exclude": [*excluded, *(name for name in brain if name not in chosen)]}
    return {"channels": [name for name in chosen if name not in (*info["bads"], *excluded)]}
