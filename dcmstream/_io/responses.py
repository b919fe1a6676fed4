"""Read averaged responses: MNE's files of averages or epochs, and the times of a table's rows.

In a table, each condition's rows follow the last's and start at `tmin`. A single condition may have
a `time` column.
"""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np

from dcmstream._core.errors import InputError
from dcmstream._io.tables import read_table

TABLES = (".csv", ".tsv", ".txt")
_CLOCKS = [
    word + unit
    for word in ("time", "Time", "times", "t")
    for unit in ("", " (s)", " (ms)", "_s", "_ms")
]


def first_time(path: Path, interval: float) -> float | None:
    """Return the first row's time in seconds, if a column has it in s, ms or samples."""
    for name in _CLOCKS:
        try:
            times = read_table(path, [name]).values[:, 0]
        except InputError:
            continue
        if len(times) > 1 and (np.diff(times) > 0).all():
            step = np.diff(times).mean()
            if not np.isclose(step, [interval, 1000 * interval, 1], rtol=0.02, atol=0).any():
                raise InputError(
                    f"{path}: column {name!r} rises by {step:g}, but --tr is {interval:g} s. "
                    "Correct one of them."
                )
            return float(times[0] * interval / step)
    return None


def average_epochs(epochs: Any) -> list[Any]:
    """Return an `mne.Evoked` for each kind of event that has a good epoch."""
    with mne.use_log_level("error"):
        epochs = epochs if epochs.preload else epochs.copy().load_data()
        chosen = {name: epochs.events[:, 2] == code for name, code in epochs.event_id.items()}
        evokeds = {name: epochs[rows].average("all") for name, rows in chosen.items() if rows.any()}
    if not evokeds:
        raise InputError("Every epoch has been dropped. Check the limits of rejection.")
    for name, evoked in evokeds.items():
        evoked.comment = name
    return list(evokeds.values())


@contextlib.contextmanager
def _reading(what: str, path: Path, remedy: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # MNE's readers raise many kinds
        raise InputError(f"Cannot read {what} from {path} ({error}). {remedy}") from error


def read_responses(path: Path) -> list[Any] | None:
    """Return an `mne.Evoked` for each condition, or None if this is not that kind of file."""
    stem = path.name.lower().removesuffix(".gz")
    if not stem.endswith(("ave.fif", "epo.fif")):
        return None
    with _reading("responses", path, "Check the file."):
        if stem.endswith("ave.fif"):
            evokeds = mne.read_evokeds(path, verbose="error")
        else:
            evokeds = average_epochs(mne.read_epochs(path, verbose="error"))
    if not (evokeds := [evoked for evoked in evokeds if evoked.kind == "average"]):
        raise InputError(f"{path} holds no average. Save the means, not their standard errors.")
    return evokeds


def read_forward(path: Path) -> Any:
    """Return an `mne.Forward`."""
    with _reading("a forward model", path, "Save one with mne.write_forward_solution."):
        return mne.read_forward_solution(path, verbose="error")
