"""A stored run's seizures as BIDS events."""

import csv
import datetime
import io
import logging

from dcmstream._core.messages.coverage import COVERAGE_TYPES, Examined
from dcmstream._core.messages.episode import Episode, distinct_seizures
from dcmstream._export.targets import as_text, opened
from dcmstream._io.store.reader import Run

logger = logging.getLogger(__name__)

_EVENT_COLUMNS = (
    *("onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration"),
    *("source", "onsetSeen", "ended", "notExamined"),
)


def _event(episode: Episode) -> dict[str, str]:
    onset, end = episode.span
    times = zip(episode.recruited, episode.channels, strict=True)
    joined = sorted((time, name) for time, name in times if time is not None)
    return {
        "onset": f"{onset:.2f}",
        "duration": f"{end - onset:.2f}",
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
    lapses = ",".join(f"{first:.2f}-{last:.2f}" for first, last, _ in examined.lapses())
    common = {"recordingDuration": f"{length:.2f}", "notExamined": lapses or "none"}
    if start is not None:
        epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
        common["dateTime"] = f"{epoch + datetime.timedelta(seconds=round(start)):%Y-%m-%d %H:%M:%S}"
    rows = [_event(episode) for episode in distinct_seizures(run.episodes())] or [
        {"onset": f"{first:.2f}", "duration": f"{last - first:.2f}", "eventType": "bckg"}
        for first, last in examined.spans()
    ]
    text = io.StringIO()
    table = csv.DictWriter(text, _EVENT_COLUMNS, "n/a", delimiter="\t", lineterminator="\n")
    table.writeheader()
    table.writerows(
        row | common for row in rows or [{"onset": "0.00", "duration": f"{length:.2f}"}]
    )
    with opened(target) as file:
        file.write(text.getvalue().encode())
    logger.info("%s", examined.describe())
