"""A stored run as MNE annotations."""

import logging
from collections.abc import Iterator
from pathlib import Path

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Dropped, GapMessage, MarkerMessage
from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.text import printable
from dcmstream._export.targets import create
from dcmstream._io.store.reader import Run
from dcmstream._registry.codec import FITTED

logger = logging.getLogger(__name__)


def _notes(run: Run) -> Iterator[tuple[float, float, str]]:
    for episode in run.episodes():
        (onset, end), name = episode.span, f"episode {episode.episode}"
        yield onset, end - onset, f"{name} ({episode.source}; research aid)"
        for channel, time in zip(episode.channels, episode.recruited, strict=True):
            if time is not None:
                yield time, 0.0, f"{name}: {channel} joins"
    for message in run.messages(["marker", "gap", "dropped", *FITTED]):
        if isinstance(message, MarkerMessage):
            yield message.time, message.duration, message.label
        elif isinstance(message, GapMessage | Dropped):
            yield (
                message.t_start,
                message.t_end - message.t_start,
                f"{message.type}: {message.reason}",
            )
        elif isinstance(message, Fitted) and not message._cumulative:
            names, duration = message.channels, message.t_end - message.t_start
            for source, target in sorted(message.network().arrows()):
                yield message.t_start, duration, f"{names[source]} -> {names[target]}"


def write_annotations(run: Run, target: str) -> None:
    import mne

    path = Path(target)
    if path.suffix not in (".fif", ".txt"):
        raise InputError(f"Cannot write {path}. Give a name that ends in -annot.fif or .txt.")
    notes = list(_notes(run))
    labels = [printable(label) for _, _, label in notes]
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
    annotations = mne.Annotations([note[0] for note in notes], [note[1] for note in notes], labels)
    create(path).close()
    annotations.save(path, overwrite=True, verbose="error")
