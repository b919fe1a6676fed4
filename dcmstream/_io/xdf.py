"""Open an XDF file, as LabRecorder writes. pyxdf reads it whole, so it must fit in memory."""

import logging
from pathlib import Path
from typing import Any

import mne
import numpy as np

from dcmstream._core.errors import InputError
from dcmstream._core.events import Marker, unique_names
from dcmstream._io.recording import Recording

_EXACT_JITTER = 1e-3  # samples
_LOOSE_GAP = 0.25  # s
_LOOK_AHEAD = 2.0  # s in which a burst of late timestamps must catch up


def _labels(stream: Any) -> list[str]:
    count = stream["time_series"].shape[1]
    try:
        channels = stream["info"]["desc"][0]["channels"][0]["channel"]
        labels = [channel["label"][0] or "" for channel in channels]
    except (KeyError, IndexError, TypeError):
        labels = []
    return unique_names(labels if len(labels) == count else count * [""])


def _segments(stamps: Any, sfreq: float) -> list[tuple[int, float]]:
    """Start a stretch wherever the timestamps fall behind the sample count and stay there."""
    offsets = stamps - np.arange(len(stamps)) / sfreq
    steps = np.diff(offsets)
    exact = np.percentile(abs(steps - np.median(steps)), 99.9) < _EXACT_JITTER / sfreq
    tolerance, ahead = 0.75 / sfreq if exact else _LOOSE_GAP, round(_LOOK_AHEAD * sfreq)
    segments, lost = [(0, 0.0)], 0.0
    for first in np.flatnonzero(steps > tolerance) + 1:
        if (missing := offsets[first : first + ahead].min() - offsets[first - 1]) > tolerance / 2:
            lost += float(missing)
            segments.append((int(first), int(first) / sfreq + lost))
    return segments


def open_xdf(path: Path) -> Recording:
    """Take the EEG stream with the most samples, and every text stream as markers."""
    try:
        import pyxdf
    except ImportError as error:
        raise InputError(f"Reading {path} needs pyxdf. Install 'dcmstream[formats]'.") from error
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    streams, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False)
    texts = [s for s in streams if s["info"]["channel_format"][0] == "string"]
    signals = [
        s
        for s in streams
        if s["info"]["channel_format"][0] != "string"
        and float(s["info"]["nominal_srate"][0]) > 0
        and len(s["time_stamps"]) > 1
    ]
    if not signals:
        raise InputError(f"{path} holds no regularly sampled stream. Give a recording of EEG.")
    stream = max(
        signals, key=lambda s: ("eeg" in str(s["info"]["type"]).lower(), s["time_series"].size)
    )
    stamps, sfreq = stream["time_stamps"], float(stream["info"]["nominal_srate"][0])
    segments = _segments(stamps, sfreq)
    firsts, onsets = np.array(segments).T

    def place(stamp: float) -> float:
        sample = max(int(np.searchsorted(stamps, stamp, "right")) - 1, 0)
        k = np.searchsorted(firsts, sample, "right") - 1
        return float(onsets[k] + (sample - firsts[k]) / sfreq + stamp - stamps[sample])

    markers = [
        Marker(place(stamp), str(values[0]))
        for notes in texts
        for stamp, values in zip(notes["time_stamps"], notes["time_series"], strict=True)
    ]
    info = mne.create_info(_labels(stream), sfreq, "eeg")
    raw = mne.io.RawArray(stream["time_series"].T, info, verbose="error")
    return Recording(raw, path.stem, segments, markers)
