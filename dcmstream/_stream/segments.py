"""Turn a recording, epochs or a stored run into each condition's cross-spectra."""

import collections
import itertools
import logging
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
from msgspec.structs import replace

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.events import Block, Gap, StreamInfo
from dcmstream._core.messages.base import Signal
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._core.names import require_channel
from dcmstream._core.settings import Span
from dcmstream._core.times import after
from dcmstream._io.files import open_as_configured
from dcmstream._io.objects import from_epochs, from_raw, is_epochs_file, read_epochs
from dcmstream._io.recording import Recording, read_events
from dcmstream._io.saved import is_run
from dcmstream._io.store.reader import Run
from dcmstream._methods.csd import spectra
from dcmstream._methods.csd.network import ONGOING, check, with_regions
from dcmstream._methods.csd.spectra import Data, prepare
from dcmstream._preprocessing.lines import remove_lines
from dcmstream._preprocessing.mains import NOMINAL, find_mains, remove_mains
from dcmstream._preprocessing.preprocessor import Preprocessor
from dcmstream._preprocessing.quality import FAULTS, find_faults
from dcmstream._preprocessing.resample import PASSBAND, resample
from dcmstream._registry import Config

logger = logging.getLogger(__name__)

_LONGEST = 10.0  # s, of a segment
_SHORTEST = 0.5
_UNUSABLE = FAULTS.index("flat")  # and worse. A seizure often clips, and is wanted all the same

Spans = dict[str, list[Span]]  # of each condition


def _stretches(recording: Recording, span: Span) -> Iterator[Floats]:
    """Yield unbroken segments, of about one length unless there are gaps."""
    start = max(span[0], 0.0)
    stop = min(span[1], recording.duration)
    n_segments = max(math.ceil((stop - start) / _LONGEST - 1e-3), 1)
    size = math.ceil((stop - start) * recording.sfreq / n_segments) + 1
    held: list[Floats] = []
    for event in itertools.chain(
        read_events(recording, start, stop, size / recording.sfreq), [None]
    ):
        if isinstance(event, Block):
            held.append(event.data)
        enough = sum(part.shape[1] for part in held) >= size
        if held and (enough or isinstance(event, Gap | None)):
            yield np.hstack(held)
            held = []


def _cleaned(
    segment: Floats, plan: Preprocessor, config: Config, notes: collections.Counter[str]
) -> Floats | None:
    """Return the regions' signals at the analysis rate, or None with a note of why."""
    montage = plan.montage
    if segment.shape[1] < _SHORTEST * plan.info.sfreq:
        notes[f"were shorter than {_SHORTEST:g} s"] += 1
        return None
    usable = np.array(find_faults(segment, plan.info.sfreq)) < _UNUSABLE
    with np.errstate(invalid="ignore"):
        derived = montage.apply(segment, usable)
    for name, fault in zip(montage.channels, find_faults(derived, plan.info.sfreq), strict=True):
        if fault >= _UNUSABLE:
            notes[f"were {FAULTS[fault]} on {name!r}"] += 1
            return None
    if spectra.are_dependent(derived):
        notes["had a channel that is a copy or a sum of the others"] += 1
        return None
    data = resample(derived - derived.mean(axis=1, keepdims=True), plan.info.sfreq, plan.sfreq)
    if config.mains != "off":
        known = None if config.mains == "auto" else float(config.mains)
        if (mains := find_mains(data, plan.sfreq, known)) is not None:
            data = remove_mains(data, plan.sfreq, mains, plan.sfreq / 2)
    if config.artefacts.lines:
        data = remove_lines(data, plan.sfreq, NOMINAL if config.mains == "off" else ())[0]
    return data


def _from_recording(recording: Recording, spans: Spans, config: Config) -> Data:
    info = next(read_events(recording))
    assert isinstance(info, StreamInfo)
    if config.sfreq == Config().sfreq:  # then it follows the band
        rate = config.sfreq * math.ceil(config.spectral.fmax / (PASSBAND * config.sfreq))
        config = replace(config, sfreq=rate)
    plan = Preprocessor(info, config)
    regions = list(plan.montage.channels)
    check(config.csd, regions, list(spans))
    found = {}
    for condition, each in spans.items():
        notes = collections.Counter[str]()
        raw = (segment for span in each for segment in _stretches(recording, span))
        cleaned = (_cleaned(segment, plan, config, notes) for segment in raw)
        kept = [
            spectra.measure(x, plan.sfreq, plan.band, config.mains)
            for x in cleaned
            if x is not None
        ]
        why = ", ".join(f"{count} {note}" for note, count in notes.items())
        if not kept:
            raise InputError(
                f"{recording.name!r} has no usable segment of the condition {condition!r}: "
                f"{why or 'all of it is marked bad'}. Choose other channels or times."
            )
        if notes:
            logger.warning("Segments of %r are left out: %s.", condition, why)
        found[condition] = spectra.pool(kept)
    starts, stops = zip(*itertools.chain(*spans.values()), strict=True)
    return prepare(regions, found, (min(starts), min(max(stops), recording.duration)))


def _labelled(known: Spans, config: Config, what: str) -> Spans:
    labels = config.csd.labels()
    for label in itertools.chain(*labels.values()):
        if label not in known:
            raise InputError(f"There is no {what} {label!r}. {suggest(label, known)}")
    return {name: [s for each in group for s in known[each]] for name, group in labels.items()}


def _of_raw(recording: Recording, config: Config, span: Span) -> Spans:
    if not config.csd.labels():
        return {ONGOING: [span]}
    known: Spans = {name: [each] for name, each in config.csd.spans.items()}
    for marker in () if known else recording.all_markers():
        if marker.duration:
            known.setdefault(marker.label, []).append((marker.time, marker.time + marker.duration))
    found = {}
    for name, spans in _labelled(known, config, "annotation with a duration called").items():
        cut = [
            (max(start, span[0]), min(stop, span[1], recording.duration)) for start, stop in spans
        ]
        found[name] = [(start, stop) for start, stop in cut if start < stop]
        if not found[name]:
            raise InputError(
                f"The condition {name!r} lies outside the {recording.duration:g} s of "
                f"{recording.name!r}, or outside tmin and tmax. Check its times."
            )
    return found


def _from_epochs(epochs: Any, config: Config, tmin: float | None, tmax: float | None) -> Data:
    if config.csd.spans:
        raise InputError("Epochs take their conditions from their events. Leave out csd.spans.")
    times = epochs.times
    inside = (times >= (times[0] if tmin is None else tmin)) & (
        times <= (times[-1] if tmax is None else tmax)
    )
    if (length := inside.sum() / epochs.info["sfreq"]) < _SHORTEST:
        raise InputError(
            f"Each epoch gives {length:.3g} s, and a spectrum needs {_SHORTEST:g} s. Use "
            "longer epochs. For responses to a stimulus, call dcmstream.erp.fit."
        )
    recording, trials = from_epochs(epochs, tmin, tmax, length, length)
    known: Spans = {}
    for k, condition in enumerate(trials.conditions):
        known.setdefault(condition, []).append((k * trials.stride, (k + 1) * trials.stride))
    spans = _labelled(known, config, "kind of event") or known
    return _from_recording(recording, spans, config)


def _episode_spans(run: Run, number: int) -> Spans:
    episodes = {episode.episode: episode for episode in run.episodes()}
    if number not in episodes:
        raise InputError(
            f"The run has no episode {number!r}; it has {list(episodes) or 'none'}. Choose one, "
            "or give csd.spans."
        )
    if (baseline := episodes[number].baseline) is None:
        raise InputError(f"Episode {number} has no baseline before it. Give csd.spans instead.")
    return {"baseline": [baseline], "seizure": [episodes[number].span]}


def _from_run(run: Run, config: Config, span: Span, episode: int | None) -> Data:
    """Use the stored windows that lie within each span, less those that overlap or are faulty."""
    settings = config.csd
    if settings.conditions or config.sources or config.montage != Config().montage:
        raise InputError(
            "A run holds its channels as they were analysed, and no conditions. Leave out sources, "
            "montage and csd.conditions, or fit the recording."
        )
    spans = {name: [each] for name, each in settings.spans.items()} or {ONGOING: [span]}
    if episode is not None:
        spans = _episode_spans(run, episode)
    found = {}
    regions: list[str] = []
    for condition, ((start, stop),) in spans.items():
        kept = []
        reached = max(start, span[0])
        for signal in run.messages(["signal"], start, stop):
            assert isinstance(signal, Signal)
            if after(reached, signal.t_start) or after(signal.t_end, min(stop, span[1])):
                continue
            if not regions:
                regions = [require_channel(name, signal.channels) for name in config.channels]
                regions = regions or signal.channels
                check(settings, regions, list(spans))
            data = unpack_signal(signal)[[signal.channels.index(name) for name in regions]]
            if data.any(axis=1).all():
                low = max(signal.band[0], config.spectral.fmin)
                high = min(signal.band[1], config.spectral.fmax)
                kept.append(spectra.measure(data, signal.sfreq, (low, high), config.mains))
                reached = signal.t_end
        if not kept:
            raise InputError(
                f"The run has no whole window of the condition {condition!r} in which all these "
                "channels are usable and stored. Choose other channels or times."
            )
        found[condition] = spectra.pool(kept)
    starts, stops = zip(*itertools.chain(*spans.values()), strict=True)
    return prepare(regions, found, (min(starts), min(max(stops), reached)))


def read_spectra(
    source: Any,
    config: Config,
    tmin: float | None = None,
    tmax: float | None = None,
    episode: int | None = None,
) -> Data:
    """`source` is an `mne.io.Raw`, `mne.Epochs`, a `Run`, or the path of any of them."""
    config = with_regions(replace(config, engine="csd"))
    span = tmin or 0.0, math.inf if tmax is None else tmax
    if isinstance(source, str | os.PathLike) and is_run(Path(source)):
        with Run(Path(source)) as run:
            return read_spectra(run, config, tmin, tmax, episode)
    if episode is not None and (config.csd.spans or not isinstance(source, Run)):
        raise InputError("An episode needs a stored run, and takes the place of csd.spans.")
    if isinstance(source, Run):
        return _from_run(source, config, span, episode)
    if is_epochs_file(source):
        source = read_epochs(Path(source))
    if isinstance(source, mne.BaseEpochs):
        return _from_epochs(source, config, tmin, tmax)
    if isinstance(source, str | os.PathLike):
        recording = open_as_configured(Path(source), config)
    elif isinstance(source, mne.io.BaseRaw):
        recording = from_raw(source)
    else:
        raise TypeError(
            f"raw must be an mne.io.Raw, mne.Epochs, a run or a path, got {type(source).__name__}"
        )
    return _from_recording(recording, _of_raw(recording, config, span), config)
