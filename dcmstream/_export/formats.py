"""Every format that a stored run can be exported in, by the name of its flag."""

import csv
import io
from collections.abc import Iterator
from typing import Any

from dcmstream._core.errors import InputError
from dcmstream._core.messages.base import Signal
from dcmstream._export.annotations import write_annotations
from dcmstream._export.events import write_events
from dcmstream._export.pairs import COLUMNS, pair_rows
from dcmstream._export.targets import as_text, opened
from dcmstream._io.store.reader import Run
from dcmstream._registry import METHODS
from dcmstream._registry.codec import FITTED, encode


def write_jsonl(run: Run, target: str) -> None:
    with opened(target) as file:
        for message in run.messages():
            if not isinstance(message, Signal):
                file.write(encode(message) + b"\n")
        published = run._published_episodes()
        changed = (episode for episode in run.episodes() if episode not in published)
        file.writelines(encode(episode) + b"\n" for episode in changed)


def write_csv(run: Run, target: str) -> None:
    if METHODS[run.config.engine].cutter != "windowed":
        raise InputError(
            f"The engine {run.config.engine!r} has no table of pairs. Export with --jsonl."
        )
    with opened(target) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        table = csv.writer(text)
        table.writerow(COLUMNS)
        results: Iterator[Any] = run.messages(FITTED)
        for result in results:
            table.writerows(pair_rows(result, [as_text(name) for name in result.channels]))
        text.detach()


EXPORTS = {
    "jsonl": write_jsonl,
    "csv": write_csv,
    "annotations": write_annotations,
    "events": write_events,
}
