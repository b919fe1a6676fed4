import contextlib
import json
import threading
import time
from concurrent.futures import Future

import mne
import numpy as np
import pytest

import dcmstream
from dcmstream._core.events import Block, StreamInfo
from dcmstream._core.output import Output
from dcmstream._core.work import WorkersLostError
from dcmstream._methods.pairs.budget import Budget
from dcmstream._registry.codec import encode
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.capacity import _most_channels
from dcmstream._stream.jobs import Job
from dcmstream._stream.pipeline import Pipeline
from dcmstream_services import session
from dcmstream_services.pool import Pool, Watchdog
from tests.engines.test_network import network
from tests.ports import free_address
from tests.support import background, cli, stable

pytestmark = pytest.mark.usefixtures("compiled")


def stream(data):
    names = tuple(f"A{k + 1}" for k in range(len(data)))
    return StreamInfo("bed", 256.0, names, len(data) * ("seeg",))


class Collected(list, Output):
    def send(self, message, payload):
        self.append(message)


@pytest.mark.parametrize("track", [False, True])
def test_without_time_the_network_is_whole_and_only_its_probable_pairs_are_fitted(track):
    data = np.vstack([network(2), background(np.random.default_rng(5), 5, 2)])
    analysis = Analysis(dcmstream.load_config(track=track), "bed")
    events = [stream(data), Block(0.0, data, acquired=time.time() - 60)]
    whole, short = (
        next(j for j in analysis.cut(events) if isinstance(j, Job)).work(map, **budget)[-1]
        for budget in ({}, {"budget": Budget(2.0, 1)})
    )
    assert (short.pairs.status.count("ok"), short.pairs.status.count("skipped")) == (6, 39)
    assert (short.pairs.direct, short.drive) == (whole.pairs.direct, whole.drive)
    fitted = {
        frozenset((a, b)): evidence
        for a, b, evidence in zip(
            short.pairs.a, short.pairs.b, short.pairs.log_evidence, strict=True
        )
        if evidence
    }
    assert set(fitted) >= set(map(frozenset, short.network().arrows())) != set()
    assert all(evidence in whole.pairs.log_evidence for evidence in fitted.values())
    assert short.skipped == [f"A{k + 1}" for k in range(10) if not any(k in p for p in fitted)]


class Slow:
    """One worker on which each channel's fit takes 0.1 s."""

    size, lock = 1, threading.Lock()

    def map(self, function, tasks):
        with self.lock:
            time.sleep(0.1 * repr(tasks).count("ChannelTask("))
            return list(map(function, tasks))


def test_a_live_run_on_too_small_a_machine_fits_fewer_pairs_and_loses_no_window():
    data, outputs = background(np.random.default_rng(0), 16, 18), Collected()

    def events():
        yield stream(data)
        for k, part in enumerate(np.hsplit(data, 18)):
            time.sleep(1.0 * (k > 1))
            yield Block(float(k), part, acquired=time.time())

    analysis = Analysis(dcmstream.load_config(hop=1.0), "bed")
    Pipeline(analysis, Slow(), threading.Event(), live=True).run(events(), [outputs])
    results = [message for message in outputs if message.type in ("window", "dropped")]
    assert [result.type for result in results] == 17 * ["window"]
    assert not results[0].skipped
    assert results[-1].skipped
    assert any("Short of time" in (m.problem or "") for m in outputs if m.type == "status")


def test_windows_that_are_sent_whole_give_the_same_results():
    data, outputs, sent = network(24), Collected(), []
    config = dcmstream.load_config()
    with contextlib.closing(Pool(config, 1, rare=False)) as pool:
        send = pool.map
        pool.map = lambda function, tasks: sent.append(repr(function)) or send(function, tasks)
        pool.wait_until_ready(threading.Event())
        pipeline = Pipeline(Analysis(config, "bed"), pool, threading.Event(), live=False)
        pipeline.run([stream(data), Block(0.0, data)], [outputs])
    analysis = Analysis(config, "bed")
    jobs = [j for j in analysis.cut([stream(data), Block(0.0, data)]) if isinstance(j, Job)]
    assert sum("_in_one_process" in each for each in sent) > 3
    found = [message.pairs for message in outputs if message.type == "window"]
    assert found == [job.work(map)[-1].pairs for job in jobs]


def test_subscribers_are_told_while_the_kernels_compile(monkeypatch):
    address, stop = free_address(), threading.Event()
    monkeypatch.setattr(session, "ensure_compiled", lambda config, stop, rare: stop.wait(30))
    config = dcmstream.load_config(publish=address, runtime={"heartbeat": 0.1})

    def start():
        with session.Session(config, None, stop) as opened:
            opened.analyse(Analysis(config, "bed"), iter(()), live=True)

    (thread := threading.Thread(target=start)).start()
    try:
        status = next(dcmstream.subscribe(address, "status", timeout=20))
    finally:
        stop.set()
        thread.join()
    assert (status.state, status.stream) == ("waiting", "bed")
    assert status.problem.startswith("Compiling")


def test_a_cluster_takes_an_archive_file_by_file_and_resumes_it(recording, tmp_path):
    distributed = pytest.importorskip("distributed")
    paths = [tmp_path / f"bed{k}_raw.fif" for k in range(3)]
    for path, content in zip(paths, [*2 * [recording.read_bytes()], b"torn"], strict=True):
        path.write_bytes(content)
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        command = (
            "replay",
            *paths,
            "--out",
            tmp_path / "runs",
            "--cluster",
            cluster.scheduler_address,
        )
        first = cli(*command, status=2)
        paths[2].write_bytes(recording.read_bytes())
        second = cli(*command)
        mne.io.read_raw(recording).export(cut := tmp_path / "cut.edf")
        cut.write_bytes(cut.read_bytes()[: cut.stat().st_size // 2])
        third = cli("replay", paths[0], cut, "--out", tmp_path / "more", *command[-2:])
    assert "files whole" in third.stderr
    assert "records and holds" in third.stderr
    assert "Sending 3 files whole" in first.stderr
    assert "3 of 3 files are done" in first.stderr
    assert "1 of 3 files were refused" in first.stderr
    assert (first.stdout.count("== "), second.stderr.count("Skipping")) == (2, 2)
    expected = [json.loads(encode(result)) for result in dcmstream.analyse(paths[0])]
    found = dcmstream.read_results(tmp_path / "runs" / "bed0_raw.run")
    assert stable([json.loads(encode(result)) for result in found]) == stable(expected)
    assert sorted(path.suffix for path in (tmp_path / "runs").iterdir()) == 3 * [".run"]


def test_a_wait_for_a_result_that_will_never_come_ends_with_the_cluster():
    gone = time.monotonic() + 0.2

    def check():
        if time.monotonic() > gone:
            raise WorkersLostError

    with pytest.raises(WorkersLostError):
        Watchdog(30, check).results([Future()])


@pytest.mark.parametrize("speed", [0.05, 1, 4])
def test_doctor_allows_no_more_channels_than_fit_and_not_far_fewer(speed):
    def cost(n):
        return (4e-3 * n + 8e-5 * n * (n - 1) / 2) / speed

    truly = max(n for n in range(2, 513) if cost(n) <= 1.4)
    assert 0.8 * truly <= _most_channels(cost, 1.4)[0] <= truly
