"""What the detector examined, and the end of each episode, reach every output."""

import contextlib
import csv
import io
import json
import threading
import urllib.error
import urllib.request

import numpy as np
import pytest
from msgspec.structs import replace

import dcmstream
from dcmstream._core.events import Block, Gap, StreamInfo
from dcmstream._core.messages.base import Dropped, Status
from dcmstream._core.messages.coverage import Coverage, Examined
from dcmstream._core.output import Output
from dcmstream._io.store.writer import RunWriter
from dcmstream._registry.codec import encode
from dcmstream._results.results import Results
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.pipeline import Pipeline
from dcmstream._views.live import LiveBoard
from dcmstream._views.report import Report
from dcmstream._views.stored import StoredBoard
from dcmstream_services.metrics import Metrics
from tests.commands import run_command
from tests.episodes.faults import LOSS, plant, samples
from tests.ports import free_port
from tests.support import background, wait_for

NAMES = ("=1+1", '"q', *(f"A{k}" for k in range(6)))
INFO = StreamInfo("bed", 256.0, NAMES, 8 * ("seeg",))
DATA = background(np.random.default_rng(0), 8, 70)
plant(np.random.default_rng(0), DATA, 40, 70)


class Unfitted(Analysis):
    def fit(self, job, mapper):
        return [self.drop(job, "behind")]


class Listener(list, Output):
    broadcasts = True
    size = 1  # it stands in for the workers too
    map = map

    def __init__(self, react=lambda message: None):
        self.react = react

    def send(self, message, payload):
        self.append(message)
        self.react(message)


def run(span=(0, 70), outputs=(), stop=None, live=False, checkpoints=None, events=(), **settings):
    analysis = Unfitted(dcmstream.load_config(**settings), "bed")
    heard = Listener()
    events = events or [INFO, Block(span[0], DATA[samples(*span)])]
    stop = stop or threading.Event()
    Pipeline(analysis, heard, stop, live=live).run(events, [*outputs, heard], checkpoints)
    return heard


def results_of(published, **settings):
    windows = [message for message in published if isinstance(message, Dropped)]
    return Results(windows, published, dcmstream.load_config(**settings))


@pytest.fixture(scope="module")
def whole():
    return run()


@pytest.fixture
def events(tmp_path):
    def exported(results):
        results.save(tmp_path / "a.run", overwrite=True)
        table = tmp_path / "events.tsv"
        table.unlink(missing_ok=True)
        run_command("export", tmp_path / "a.run", "--events", table)
        return list(csv.DictReader(io.StringIO(table.read_text()), delimiter="\t"))

    return exported


def brief(rows):
    return [(row["eventType"], float(row["onset"]), float(row["duration"])) for row in rows]


def test_the_status_and_the_summary_tell_what_was_examined(whole):
    first, *_, last = (message for message in whole if isinstance(message, Status))
    assert (first.detector, last.detector) == ("learning", "off")
    assert (last.examined, last.unexamined) == ([(3, 70)], [(0, 3, "learning")])
    assert "Not examined: 0 to 3 s (learning)." in str(dcmstream.summarise(whole))


def test_a_seizure_that_was_cut_off_is_exported_so_and_names_stay_text(whole, events):
    (row,) = events(results_of(whole))
    assert (row["eventType"], row["ended"], row["notExamined"]) == ("sz", "cut off", "0.00-3.00")
    episode = dcmstream.latest_episodes(whole)[0]
    for name, cell in (("=1+1", "'=1+1"), ('"q', '"q'), ("a\tb", "a\\tb")):
        alone = replace(episode, channels=[name], recruited=[40.0])
        assert [row["channels"] for row in events(Results([alone]))] == [cell]


def test_only_time_that_was_examined_is_exported_as_background(events):
    assert brief(events(results_of(run((10, 30))))) == [("bckg", 13, 17)]
    off = {"episodes": {"detect": False}}
    assert brief(events(results_of(run(**off), **off))) == [("n/a", 0, 70)]


def test_a_part_of_the_results_claims_no_time_beyond_it(whole, events, tmp_path):
    results = results_of(whole)
    assert brief(events(results.copy().crop(6, 20))) == [("bckg", 6, 14)]
    assert brief(events(results[8:12] + results[2:5] + results[9:10])) == [
        ("bckg", 4, 6),
        ("bckg", 16, 8),
    ]
    with dcmstream.open_run(tmp_path / "a.run") as saved:
        claims = {span for status in saved.messages("status") for span in status.examined}
        assert claims <= {(4, 10), (16, 24)}
        assert StoredBoard(saved, "a").status.unexamined == [(10, 16, "no record")]
        page = Report(saved, saved.config.evidence).page()
    assert "Not examined: 10 to 16 s (no record)." in page


def test_a_run_that_kept_no_record_claims_nothing(whole, events):
    old = [message for message in whole if not isinstance(message, Coverage)]
    assert brief(events(results_of(old)[:10])) == [("n/a", 0, 70)]
    assert "no record" in Examined(old).describe()


def test_an_episode_does_not_go_on_after_ctrl_c_or_a_crash(tmp_path):
    stop = threading.Event()
    interrupter = Listener(lambda message: message.type == "episode" and stop.set())
    with contextlib.closing(RunWriter(tmp_path / "a.run", dcmstream.Config(), "a", None)) as store:
        heard = run(outputs=[store, interrupter], stop=stop)
        assert [episode.ended for episode in dcmstream.latest_episodes(heard)] == ["cut off"]
        assert [episode.ended for episode in dcmstream.latest_episodes(store.path)] == [None]
    (tmp_path / "a.run.lock").touch()  # as a killed writer leaves it
    for stored in (store.path, dcmstream.read_results(store.path)):
        assert [episode.ended for episode in dcmstream.latest_episodes(stored)] == ["cut off"]


def test_after_a_crash_subscribers_get_the_old_end_and_the_seizure_is_raised_again(tmp_path):
    def crash(message):
        if message.type == "episode":
            raise MemoryError

    first = Listener(crash)
    with pytest.raises(MemoryError):
        run(outputs=[first], live=True, checkpoints=tmp_path)
    second = run((55, 70), live=True, checkpoints=tmp_path)
    old, new = dcmstream.latest_episodes(second)
    assert (old.run, old.seq, old.ended) == (first[-1].run, first[-1].seq + 1, "cut off")
    assert (new.run, new.t_onset, new.onset_seen) == (second[0].run, 55, False)
    board = LiveBoard("")
    for message in (*first, *second):
        board.add(message)
    assert (board.status, [each for each, _ in board.earlier.values()]) == (second[-1], [old])


def fetch(port, path):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/{path}") as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def test_a_run_is_unhealthy_when_samples_arrive_and_nothing_follows():
    heard = Listener()

    def broken():
        yield INFO
        for start in np.arange(0, 30, 1.5).tolist():
            yield Block(start, DATA[samples(start, start + 1.25)])
            yield Gap(start + 1.25, start + 1.5, LOSS)
        wait_for(lambda: getattr(heard[-1], "gaps", 0) == 20 if heard else False)

    run(outputs=[heard], live=True, events=broken(), runtime={"heartbeat": 0.05})
    status = next(m for m in reversed(heard) if isinstance(m, Status) and m.state == "running")
    with contextlib.closing(Metrics(port := free_port(), dcmstream.Config())) as metrics:
        for told, code, problem in (
            (status, 503, "samples arrive, but no results follow"),
            (replace(status, problem=None), 503, "the detector is not watching (no signal)"),
            (replace(status, problem=None, detector="watching"), 200, None),
        ):
            metrics.send(told, encode(told))
            answer, body = fetch(port, "health")
            health = json.loads(body)
            assert (answer, health["problem"], health["detector"]) == (code, problem, told.detector)
        text = fetch(port, "metrics")[1]
    assert 'dcmstream_detector{state="watching"} 1.0' in text
    assert "dcmstream_examined_seconds_total 0.0" in text
