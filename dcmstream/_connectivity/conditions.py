"""Choose trials by their events' names or by their metadata."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from dcmstream._core.arrays import Ints
from dcmstream._core.errors import InputError, suggest

POOLED = "all"


def select(events: Any, key: Any) -> Ints:
    """Return the numbers of the trials that `epochs[key]` would give."""
    try:
        with mne.use_log_level("error"):
            trials = np.unique(events[key].events[:, 0])
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        columns = [] if events.metadata is None else list(events.metadata.columns)
        query = f" Or query the metadata, whose columns are {columns}." * bool(columns)
        raise InputError(
            f"Unknown condition {key!r:.80}. {suggest(str(key), events.event_id)}{query}"
        ) from error
    if not len(trials):
        raise InputError(f"No trial matches the condition {key!r:.80}. Widen it.")
    return trials


def split(events: Any, conditions: Any) -> dict[str, Ints]:
    """Return each condition's trials."""
    if conditions is False:
        return {POOLED: np.arange(len(events))}
    metadata = events.metadata
    if isinstance(conditions, str) and metadata is not None and conditions in metadata:
        groups = metadata.groupby(conditions, observed=True).indices
        return {str(value): trials for value, trials in groups.items()}
    keys: Any = events.event_id.keys() if conditions is None or conditions is True else conditions
    keys = [keys] if np.isscalar(keys) else keys
    named = keys if isinstance(keys, Mapping) else {str(key): key for key in keys}
    if not named:
        raise InputError("conditions is empty. Name some, or pool all with conditions=False.")
    return {name: select(events, key) for name, key in named.items()}
