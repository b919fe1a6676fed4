"""Fill a store with ten synthetic days of 128 channels, time its readers, and delete it.

python -m benchmarks.week [DAYS]

It needs 6 GB in the temporary folder. Signals are stored only around the seizures.
"""

import contextlib
import json
import resource
import sqlite3
import struct
import sys
import tempfile
import time
import zlib
from pathlib import Path
from unittest import mock

import msgspec
import numpy as np
from msgspec.structs import replace

import dcmstream
from benchmarks.common import header, row
from dcmstream._core.bands import BANDS
from dcmstream._core.messages.coverage import Coverage
from dcmstream._core.messages.interictal import Interictal
from dcmstream._io.store.writer import _insert, _row
from dcmstream._registry.codec import encode
from dcmstream._views import review, windows
from dcmstream._views.report import Report
from dcmstream._views.report_patient import patient_page
from dcmstream._views.stored import StoredBoard
from tests.dashboard import made

NAMES = [f"{electrode}{k + 1}" for electrode in "ABCDEFGH" for k in range(16)]
DAY = 86_400
ORIGIN = 1e9
BETWEEN = 21_600  # s from one seizure to the next
STAMP = {"run": "first", "stream": "bed3"}


class Repeated:
    """Stores a message again at other times, and compresses only once what stays the same."""

    def __init__(self, message):
        fields = msgspec.to_builtins(replace(message, **STAMP))
        self.kind = message.type
        self.length = message.t_end - message.t_start
        self.drive = json.dumps([NAMES, message.drive])[1:] if "drive" in fields else None
        rest = {k: v for k, v in fields.items() if k not in ("type", "t_start", "t_end", "clock")}
        self.tail = msgspec.json.encode(rest)[1:]
        self.packed = zlib.compress(self.tail, 3, wbits=-15)

    def at(self, t):
        end = t + self.length
        head = f'{{"type":"{self.kind}","t_start":{t},"t_end":{end},"clock":{ORIGIN + t},'.encode()
        block = struct.pack("<BHH", 0, len(head), len(head) ^ 0xFFFF) + head
        check = struct.pack(">I", zlib.adler32(self.tail, zlib.adler32(head)))
        drive = self.drive and f"[{ORIGIN + t}, {self.drive}"
        return self.kind, 0, t, end, drive, b"\x78\x9c" + block + self.packed + check


def network(rng):
    ends = rng.integers(128, size=(400, 2))
    result = made.network(0, {(NAMES[a], NAMES[b]) for a, b in ends if a != b}, channels=NAMES)
    for name in ("probability", "evidence", "discount", "strength"):
        setattr(result.links, name, rng.random(len(result.links.source)).round(4).tolist())
    result.drive, result.drive_reversed = (0.002 * rng.random((2, 128))).round(6).tolist()
    return Repeated(result)


def interictal(rng, hour):
    """The first shaft spikes, and more at night."""
    counts = rng.poisson(0.2 + (3 + 2 * np.cos(hour * np.pi / 12)) * np.exp(-np.arange(128) / 4))
    return Repeated(
        Interictal(
            t_start=0,
            t_end=30,
            channels=NAMES,
            examined=128 * [30.0],
            spikes=counts.tolist(),
            led=(counts // 3).tolist(),
            followed=(counts // 2).tolist(),
            times=[(30 * rng.random(n)).round(3).tolist() for n in counts],
            power={band: rng.uniform(1, 2 + hour / 8, 128).round(4).tolist() for band in BANDS},
        )
    )


def seizure(rng, number, onset):
    """One in four begins on the third shaft."""
    distance = abs(np.arange(128) - (2 if number % 4 else 36))
    score = 4 * np.exp(-distance / 4) + 0.3 * rng.standard_normal(128)
    measures = ("onset_score", "local_change", "epileptogenicity", "drive", "drive_reversed")
    fields = {name: (score + 0.5 * rng.standard_normal(128)).tolist() for name in measures}
    fields["recruited"] = [onset + d if d < 14 else None for d in distance.tolist()]
    return made.episode(NAMES, onset, onset + 40, number, onset_seen=True, **fields, **STAMP)


def fill(path, days):
    rng = np.random.default_rng(0)
    made.store(path, [made.status(channels=NAMES)])
    networks = [network(rng) for _ in range(17)]
    spikes = [interictal(rng, hour) for hour in range(24)]
    watching = Repeated(Coverage(t_start=0, t_end=10, state="watching"))
    signal = Repeated(made.signal(0, NAMES))

    def rows(start):
        for t in range(start, start + BETWEEN, 2):
            if abs(t - start - BETWEEN / 2) < 100:
                yield signal.at(t)
            yield networks[t % 17].at(t)
            if t % 10 == 0:
                yield watching.at(t)
            if t % 30 == 0:
                yield spikes[t // 3600 % 24].at(t)

    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
        for number, start in enumerate(range(0, round(days * DAY), BETWEEN), 1):
            database.executemany("INSERT INTO messages VALUES (NULL, ?,?,?,?,?,?)", rows(start))
            episode = seizure(rng, number, start + BETWEEN / 2)
            _insert(database, [_row(episode, encode(episode))])


def timed(label, work):
    began = time.process_time()
    result = work()
    row(label, [f"{time.process_time() - began:.1f}"])
    return result


def measure(path):
    header(f"{path.stat().st_size / 1e9:.1f} GB", ["CPU seconds"])
    with dcmstream.open_run(path) as run:
        board = timed("Open the dashboard", lambda: StoredBoard(run, path.name))
        timed("Its trend of the whole run", lambda: windows.trend(board, 0, board.trends.t_end))
        timed("Its trend of six hours", lambda: windows.trend(board, 2, BETWEEN))
        timed("An episode", lambda: review.episode(board, 1))
        timed("Store a review", lambda: dcmstream.add_review(run, "accept", episode=1))
        timed("`summarise`", lambda: dcmstream.summarise(run))
        patient = timed("`summarise_patient`", lambda: dcmstream.summarise_patient(run))
        page = timed("Draw its page", lambda: patient_page(patient, traces=False))
        report = timed("Read for `report`", lambda: Report(run, run.config.evidence))
        with mock.patch("dcmstream._views.report_episodes.MOST_PAGES", 1):
            whole = timed("Draw that, with one seizure's own page", report.page)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    return page, whole


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fill(Path(folder, "week.run"), float(sys.argv[1]) if sys.argv[1:] else 10)
        measure(Path(folder, "week.run"))
