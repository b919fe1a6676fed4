"""Pool `mne.Evoked` objects into the averages of each condition."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import StreamInfo
from dcmstream._core.names import require_channel
from dcmstream._io.recording import Recording
from dcmstream._io.responses import average_epochs
from dcmstream._methods.erp.averages import Averages, prepare
from dcmstream._methods.erp.epochs import plan_regions
from dcmstream._methods.erp.network import check, named_regions
from dcmstream._registry import Config
from dcmstream._registry.loading import wanted_channels


def as_evokeds(given: Any) -> list[Any]:
    """Take an `mne.Evoked`, `mne.Epochs` (averaged for each kind of event), or a list of them."""
    items = given if isinstance(given, list | tuple) else [given]
    evokeds = []
    if not items or not all(isinstance(item, mne.Evoked | mne.BaseEpochs) for item in items):
        raise TypeError(
            f"evoked must be an mne.Evoked, mne.Epochs or a list of them, got {given!r:.80}"
        )
    for item in items:
        evokeds += [item] if isinstance(item, mne.Evoked) else average_epochs(item)
    return evokeds


def _conditions(evokeds: Sequence[Any], config: Config) -> dict[str, list[Any]]:
    comments = [evoked.comment or str(k + 1) for k, evoked in enumerate(evokeds)]
    if not (labels := config.erp.labels()):
        twice = {comment for comment in comments if comments.count(comment) > 1}
        names = [f"{c}-{k + 1}" if c in twice else c for k, c in enumerate(comments)]
        return {name: [evoked] for name, evoked in zip(names, evokeds, strict=True)}
    for label in (label for group in labels.values() for label in group):
        if label not in comments:
            raise InputError(f"There is no condition {label!r}. {suggest(label, comments)}")
    return {
        name: [evoked for evoked, c in zip(evokeds, comments, strict=True) if c in group]
        for name, group in labels.items()
    }


def from_evoked(
    evokeds: Sequence[Any], config: Config, name: str = "Evoked", forward: Any = None
) -> Averages:
    """Responses that share a condition are pooled by their numbers of trials."""
    first = evokeds[0]
    for other in evokeds[1:]:
        same = len(other.times) == len(first.times) and np.allclose(other.times, first.times)
        if other.ch_names != first.ch_names or not same:
            raise InputError(
                f"The responses {first.comment!r} and {other.comment!r} differ in channels or "
                "times. Pick and crop them alike."
            )
    sfreq = float(first.info["sfreq"])
    groups = _conditions(evokeds, config)
    counts = [[max(evoked.nave, 1) for evoked in group] for group in groups.values()]
    data = [
        np.average([evoked.data for evoked in group], axis=0, weights=weights)
        for group, weights in zip(groups.values(), counts, strict=True)
    ]
    regions = wanted_channels(config) or named_regions(config.erp.networks.values())
    regions = regions or first.ch_names
    lead = None
    if len(regions) == 1 and config.montage == "as-recorded" and not config.sources:
        row = first.ch_names.index(require_channel(regions[0], first.ch_names))
        data = [waves[[row]] for waves in data]
    else:
        kinds = tuple(first.get_channel_types())
        bads = frozenset(bad for evoked in evokeds for bad in evoked.info["bads"])
        places = Recording(first, name).all_positions()
        info = StreamInfo(name, sfreq, tuple(first.ch_names), kinds, bads, positions=places)
        montage, regions, lead = plan_regions(info, config, forward)
        usable = np.asarray(np.isfinite(data).all(axis=(0, 2)))
        data = [montage.apply(waves, usable) for waves in data]
    n_trials = [round(sum(weights)) for weights in counts]
    averages = Averages(regions, list(groups), n_trials, first.times, np.array(data), lead=lead)
    check(config.erp, averages.modelled(), list(groups))
    return prepare(averages, sfreq, config, first.info["lowpass"] or np.inf)
