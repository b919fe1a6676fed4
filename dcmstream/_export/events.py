"""A stored run's seizures as BIDS events."""

import csv
import datetime
import io
import logging

from dcmstream._core.messages.coverage import COVERAGE_TYPES, Examined
from dcmstream._core.messages.episode import Episode, distinct_seizures
from dcmstream._core.times import after
from dcmstream._export.targets import as_text, opened
from dcmstream._export.timing import StoredTime
from dcmstream._io.store.reader import Run

logger = logging.getLogger(__name__)

_EVENT_COLUMNS = (
    *("onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration"),
    *("source", "onsetSeen", "ended", "notExamined"),
)


def _timed(onset: float, duration: float) -> dict[str, str]:
    return {"onset": f"{onset:.2f}", "duration": f"{duration:.2f}"}


def _event(episode: Episode, stored: StoredTime) -> dict[str, str]:
    times = zip(episode.recruited, episode.channels, strict=True)
    joined = sorted((time, name) for time, name in times if time is not None)
    return _timed(*stored.span(*episode.span)) | {
        "eventType": "sz",
        "channels": as_text(",".join(name for _, name in joined)) or "n/a",
        "source": episode.source,
        "onsetSeen": {True: "true", False: "false", None: "n/a"}[episode.onset_seen],
        "ended": episode.ended or "going on",
    }


def write_events(run: Run, target: str) -> None:
    """Write the columns of SzCORE, in which a recording with no seizure has rows of `bckg`."""
    length, start = run._extent()
    examined = Examined(run.messages(COVERAGE_TYPES))
    examined.extend(0.0, length)
    stored = StoredTime(run)
    length = stored(length)
    spans = ((stored(first), stored(last)) for first, last, _ in examined.lapses())
    lapses = ",".join(f"{first:.2f}-{last:.2f}" for first, last in spans if after(last, first))
    common = {"recordingDuration": f"{length:.2f}", "notExamined": lapses or "none"}
    if start is not None:
        epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
        common["dateTime"] = f"{epoch + datetime.timedelta(seconds=round(start)):%Y-%m-%d %H:%M:%S}"
    rows = [_event(episode, stored) for episode in distinct_seizures(run.episodes())] or [
        _timed(*stored.span(first, last)) | {"eventType": "bckg"}
        for first, last in examined.spans()
    ]
    text = io.StringIO()
    table = csv.DictWriter(text, _EVENT_COLUMNS, "n/a", delimiter="\t", lineterminator="\n")
    table.writeheader()
    table.writerows(row | common for row in rows or [_timed(0.0, length)])
    with opened(target) as file:
        file.write(text.getvalue().encode())
    logger.info("%s", examined.describe())
