"""A stored run as MNE annotations."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Dropped, GapMessage, MarkerMessage
from dcmstream._core.messages.coverage import COVERAGE_TYPES, Examined
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.reviews import artefact_spans
from dcmstream._core.text import printable
from dcmstream._export.targets import create
from dcmstream._export.timing import StoredTime
from dcmstream._io.store.reader import Run
from dcmstream._registry.codec import FITTED

logger = logging.getLogger(__name__)


class _Note(NamedTuple):
    start: float
    stop: float
    label: str
    ch_names: Sequence[str] = ()


def _notes(run: Run) -> Iterator[_Note]:
    for episode in run.episodes():
        name = f"episode {episode.episode}"
        facts = "; ".join(filter(None, (episode.source, episode.review, "research aid")))
        yield _Note(*episode.span, f"{'rejected ' * episode.rejected}{name} ({facts})")
        for channel, time in zip(episode.channels, episode.recruited, strict=True):
            if time is not None and not episode.rejected:
                how = "is involved" if episode.onset_seen is False else "joins"
                yield _Note(time, time, f"{name}: {channel} {how}")
    examined = Examined(run.messages(COVERAGE_TYPES))
    examined.extend(0.0, run._extent()[0])
    yield from (_Note(a, b, f"not examined: {why}") for a, b, why in examined.lapses())
    yield from (_Note(*span, "BAD_artefact") for span in artefact_spans(run.reviews()))
    for message in run.messages(["marker", "gap", "dropped", *FITTED]):
        if isinstance(message, MarkerMessage):
            end = message.time + message.duration
            yield _Note(message.time, end, message.label, message.ch_names)
        elif isinstance(message, GapMessage | Dropped):
            yield _Note(message.t_start, message.t_end, f"{message.type}: {message.reason}")
        elif isinstance(message, Fitted) and not message._cumulative:
            names = message.channels
            for source, target in sorted(message.network().arrows()):
                yield _Note(message.t_start, message.t_end, f"{names[source]} -> {names[target]}")


def write_annotations(run: Run, target: str) -> None:
    import mne

    path = Path(target)
    if path.suffix not in (".fif", ".txt"):
        raise InputError(f"Cannot write {path}. Give a name that ends in -annot.fif or .txt.")
    notes = list(_notes(run))
    labels = [printable(note.label) for note in notes]
    if path.suffix == ".txt":  # MNE's reader splits at every comma, and stops at a hash
        labels = [label.replace(",", ";").replace("#", "no.") for label in labels]
    encoding = "ascii" if path.suffix == ".txt" else "latin-1"  # all that MNE reads back
    if beyond := sorted({c for label in labels for c in label if not c.encode(encoding, "ignore")}):
        logger.warning(
            "MNE cannot read %s from %s, so escapes such as %s stand in. --jsonl keeps them.",
            " ".join(beyond),
            path,
            ascii(beyond[0]),
        )
        labels = [label.encode(encoding, "backslashreplace").decode(encoding) for label in labels]
    stored = StoredTime(run)
    spans = np.array([stored.span(note.start, note.stop) for note in notes]).reshape(-1, 2)
    annotations = mne.Annotations(*spans.T, labels, ch_names=[note.ch_names for note in notes])
    create(path).close()
    annotations.save(path, overwrite=True, verbose="error")
