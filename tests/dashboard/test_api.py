import base64
import json
import select
import shutil
import signal
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

import dcmstream
from dcmstream._core.messages.base import GapMessage, MarkerMessage
from dcmstream._core.messages.signals import unpack_signal
from dcmstream._core.settings.service import Access
from dcmstream._io.lsl import load_pylsl
from dcmstream._views import backlog as relay
from dcmstream._views import review
from dcmstream._views import windows as views
from dcmstream._views.live import LiveBoard
from dcmstream_services.arguments import build_parser
from dcmstream_services.commands.dashboard import dashboard
from dcmstream_services.commands.rig import keygen
from dcmstream_services.dashboard import serving
from tests.dashboard import made
from tests.dashboard.made import fetch, get
from tests.ports import free_address
from tests.support import DCMSTREAM, ROOT, wait_for

TOKEN = "a secret; of 16+ letters"
QUOTED = "a%20secret%3B%20of%2016%2B%20letters"


def socket_to(url, query="", **options):
    return connect(f"ws{url[4:]}api/messages?{query}", proxy=None, max_size=None, **options)


def caught_up(url, t_end):
    wait_for(lambda: get(url, "state")["t_end"] == t_end)


@pytest.fixture
def start():
    """Like `spawn`, but with no need of the kernels."""
    processes = []

    def begin(*command):
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return processes[-1]

    yield begin
    for process in processes:
        with process:
            process.kill()


def showing(request, mode, batch):
    if mode == "stored":
        return request.getfixturevalue("stored")(batch)
    url, sender = request.getfixturevalue("live")
    sender.send(*batch)
    caught_up(url, max(getattr(message, "t_end", 0) for message in batch))
    return url


@pytest.mark.parametrize("mode", ["live", "stored"])
def test_a_live_and_a_stored_run_give_the_same_answers(mode, request):
    url = showing(request, mode, list(made.seizure()))
    network = get(url, "network")
    assert (network["channels"], network["arrows"]) == (["A1", "A2", "A10", "B1"], [[0, 3]])
    assert (network["t_start"], network["probability"][3][0]) == (12, 0.993)
    early = get(url, "network?time=3.9")
    assert (early["arrows"], early["status"][2], early["drive"][2]) == ([], "flat", None)
    assert "No result" in get(url, "network?time=4", 404)["error"]

    trend = get(url, "trend?start=0&stop=14")
    assert [row[0] for row in trend["drive"]] == [0, 0, 0.1, 0.1, 0.1]
    assert [(h["t_start"], h["kind"]) for h in trend["holes"]] == [(4, "gap"), (6, "dropped")]
    assert get(url, "trend?start=0&stop=14&most=1")["drive"] == [[0.06, 0, 0, 0]]
    assert get(url, "state")["clock"] == {"origin": 1e9, "zone": "as recorded"}

    pair = get(url, "pair?a=A1&b=B1&time=9")
    assert (pair["probability"][1], pair["coupling"]) == (0.99, [0.75, 0.25])
    np.testing.assert_allclose(pair["traces"], unpack_signal(made.signal(8))[[2, 1]])
    assert get(url, "pair?a=A1&b=A10&time=3")["status"] == "flat"
    track = get(url, "parameters?channel=A1&start=0&stop=14")
    assert track["surprise"] == [0, 2, 8, 10, 12]
    assert track["value"][-1] == pytest.approx([3.36, 3])
    assert get(url, "latest?type=window")["pairs"]["verdict"].count("b_to_a") == 1


@pytest.mark.parametrize("mode", ["live", "stored"])
def test_the_standing_network_ends_with_the_chosen_window(mode, request):
    url = showing(request, mode, list(made.changing())[:-1])
    assert get(url, "network?time=1")["standing"] is None
    before = get(url, "network?time=9")["standing"]
    assert (before["span"], before["arrows"]) == ([0, 10], [[1, 2]])
    last = get(url, "network")
    assert (last["standing"]["span"], last["standing"]["arrows"]) == ([10, 20], [[1, 2], [0, 3]])
    assert (last["arrows"], last["drive_reversed"][0]) == ([[3, 1], [1, 2]], 0.001)
    assert get(url, "epoch?start=18&stop=20")["n_arrows"] == 2
    assert get(url, "pair?a=A1&b=B1")["discount"] == [1.5, None]


@pytest.mark.parametrize(
    ("span", "expected"),
    [(None, ([190, 200], 5, False)), (5, ([196, 200], 2, False)), (120, ([86, 200], 29, True))],
)
def test_the_standing_network_follows_the_runs_span_and_skips_overlaps(span, expected):
    board = LiveBoard("")
    status = made.status()
    status.config["evidence"]["span"] = span
    for message in (status, *map(made.network, range(84, 199))):
        board.add(message)
    found = json.loads(views.as_json(views.network(board)))["standing"]
    assert (found["span"], found["n_windows"], found["sampled"]) == expected
    board.add(made.evoked(200))
    assert views.network(board)["standing"] is None


@pytest.mark.parametrize("hop", [0.3, 0.6, 0.7, 1.5, 2, 4])
def test_an_epoch_counts_the_same_windows_as_the_report_at_any_hop(hop):
    board = LiveBoard("")
    links = [("A1", "B1")], [("B1", "A2")], []
    batch = [made.network(round(k * hop, 6), links[k % 3]) for k in range(round(20 / hop))]
    for message in batch:
        board.add(message)
    found = review.epoch(board, 3, 15)
    expected = dcmstream.summarise(batch, epochs={"e": (3, 15)}).epochs["e"]
    assert found["n_windows"] == expected.n_counted
    assert found["span"] == (expected.t_start, expected.t_end)
    np.testing.assert_array_equal(found["drive"], expected.drive)


def test_bad_questions_are_refused_with_the_reason(stored):
    url = stored(made.seizure())
    for path, reason in {
        "network?time=nan": "time",
        "trend?start=5&stop=5": "before",
        "trend?start=0": "stop",
        "pair?a=A1&b=A1": "twice",
        "pair?a=A1&b=B11": "Did you mean 'B1'",
    }.items():
        assert reason in get(url, path, 400)["error"]


def test_old_or_late_results_are_never_called_live(live):
    url, sender = live
    assert get(url, "state")["condition"] == "waiting"
    for t, (age, latency, condition) in enumerate(
        [(0, 1, "live"), (181, 1, "stale"), (0, 181, "behind")]
    ):
        sender.send(made.status(hop=60), made.window(t, latency=latency), age=age)
        caught_up(url, t + 2)
        assert get(url, "state")["condition"] == condition
    sender.send(made.status("stalled"))
    wait_for(lambda: get(url, "state")["condition"] == "stalled")


def test_a_result_is_stale_after_three_hops_or_five_missed_heartbeats(monkeypatch):
    board, status, now = LiveBoard(""), made.status(), time.monotonic()
    monkeypatch.setattr("dcmstream._views.live.time", clock := SimpleNamespace())
    for hop, heartbeat, seconds, condition in [
        (2, 60, 5.9, "live"),
        (2, 60, 6.1, "stale"),
        (60, 2, 9.9, "live"),
        (60, 2, 10.1, "stale"),
    ]:
        status.hop, status.config["runtime"]["heartbeat"] = hop, heartbeat
        clock.time, clock.monotonic = lambda: 0.0, lambda: now
        board.add(status)
        board.add(made.window(0))
        clock.monotonic = lambda seconds=seconds: now + seconds
        assert board.state()["condition"] == condition


def test_a_resumed_replay_is_followed_although_it_numbers_its_heartbeats_again(live):
    url, sender = live
    made.Sender(sender.output).send(made.status("finished"))
    wait_for(lambda: get(url, "state")["condition"] == "finished")


@pytest.mark.parametrize("mode", ["live", "stored"])
def test_an_early_window_keeps_its_time_of_day_when_the_amplifier_drifts(mode, request):
    batch = [made.window(t, clock=1e9 + 1.001 * t) for t in (0, 40_000, 80_000)]
    url = showing(request, mode, batch)
    for t in (0, 40_000, 80_000):
        for path in (f"network?time={t}", f"trend?start={t}&stop={t + 60}"):
            assert get(url, path)["clock"]["origin"] == pytest.approx(1e9 + 0.001 * t, abs=1e-3)


def test_a_long_span_shows_its_early_gaps_and_its_rare_markers():
    board = LiveBoard("")
    board.add(MarkerMessage(time=0.5, duration=0, label="seizure"))
    board.add(GapMessage(t_start=0, t_end=0.9, reason="stream lost"))
    for t in range(1, 12_000):
        board.add(MarkerMessage(time=t, duration=0, label=f"tone {t}"))
        board.add(GapMessage(t_start=t, t_end=t + 0.01, reason="samples missing"))
    trend = views.trend(board, 0, 12_000)
    assert (trend["markers"][0]["label"], trend["holes"][0]["reason"]) == ("seizure", "stream lost")
    assert [marker["label"] for marker in trend["markers"] if marker["rare"]] == ["seizure"]
    for times in ([m["time"] for m in trend["markers"]], [h["t_start"] for h in trend["holes"]]):
        assert len(times) <= 500
        assert np.diff([*times, 12_000]).max() < 100
    assert max(len(board.trends.markers), len(board.trends.holes)) <= 10_000


def test_a_publisher_that_checks_keys_is_followed_even_after_it_has_refused_us(start, tmp_path):
    for name in ("rig", "ward", "other"):
        keygen(SimpleNamespace(name=tmp_path / name))
    address = free_address()
    keys = "--key", f"{tmp_path}/ward.key_secret", "--server-key", f"{tmp_path}/rig.key"
    process = start(*DCMSTREAM, "dashboard", address, "--port", "0", "--no-browser", *keys)
    url = process.stdout.readline().strip()
    refusing, admitting = (
        Access(key=f"{tmp_path}/rig.key_secret", allow=f"{tmp_path}/{name}.key")
        for name in ("other", "ward")
    )
    with made.publishing(address, access=refusing) as sender:
        wait_for(lambda: sender.send(made.window(0)) or get(url, "state")["refused"])
        get(url, "network", 404)
    with made.publishing(address, url, access=admitting) as sender:
        sender.send(made.window(2))
        caught_up(url, 4)
    assert (get(url, "network")["arrows"], get(url, "state")["refused"]) == ([[0, 3]], False)


def test_a_faulty_message_does_not_stop_the_next(live):
    url, sender = live
    faulty = made.window(0)
    faulty.drive = [0.1, 0.2]
    sender.send(faulty, made.window(2))
    caught_up(url, 4)
    assert get(url, "network")["t_start"] == 2


def test_only_recent_windows_are_held_whole():
    board = LiveBoard("", most_bytes=20_000)
    for t in range(0, 100, 2):
        board.add(made.signal(t))
        board.add(made.window(t))
    assert board.result(1) is None
    assert board.signal(board.result(97)) == made.signal(96)
    assert len(board.trends.drive) == 50


def test_a_websocket_gets_the_latest_and_then_every_message(live, monkeypatch):
    monkeypatch.setattr(relay, "_PATIENCE", 60)  # so that a busy machine is no slow client
    url, sender = live
    sender.send(made.window(0), made.window(2))
    caught_up(url, 4)
    with socket_to(url, "types=window") as socket:
        assert json.loads(socket.recv(10))["t_start"] == 2
        sender.send(*(made.window(t) for t in range(4, 24, 2)))
        assert [json.loads(socket.recv(10))["t_start"] for _ in range(10)] == list(range(4, 24, 2))


def test_a_client_that_stops_reading_holds_up_nothing_and_skips_the_backlog(live, monkeypatch):
    url, sender = live
    result = made.window(0, [f"A{k}" for k in range(64)])  # of 500 kB
    with socket_to(url, "types=window", max_queue=1) as socket:
        for t in range(0, 120, 2):
            result.t_start, result.t_end = t, t + 2
            sender.send(result)
        caught_up(url, 120)
        monkeypatch.setattr(relay, "_PATIENCE", 0)  # as if it had run out
        received = []
        while 118 not in received:
            received.append(json.loads(socket.recv(10))["t_start"])
    assert len(received) < 30


def test_other_hosts_and_origins_are_refused(stored):
    url = stored(made.seizure())
    assert fetch(url, Origin=url[:-1])[0] == fetch(url, Host="localhost:9000")[0] == 200
    for headers in ({"Host": "other.example"}, {"Host": "["}, {"Origin": "http://other.example"}):
        assert fetch(f"{url}api/state", **headers)[0] == 403
    with pytest.raises(InvalidStatus, match="403"), socket_to(url, origin="http://other.example"):
        pass


def test_a_token_guards_every_route(stored):
    url = stored(made.seizure(), TOKEN)
    for path in ("", "main.js", "api/state", "api/state?token=wrong"):
        assert fetch(url + path)[0] == 401
    assert fetch(f"{url}api/state", Authorization=f"Bearer {TOKEN}")[0] == 200
    with pytest.raises(InvalidStatus), socket_to(url):
        pass
    with socket_to(url, f"token={QUOTED}", origin="http://other.example") as socket:
        assert json.loads(socket.recv(10))["stream"] == "bed3"


def test_mistakes_are_explained(tmp_path, live):
    with pytest.raises(dcmstream.InputError, match="in use"):
        serving(free_address(), int(live[0].split(":")[2][:-1]), False).__enter__()
    (tmp_path / "token").write_text("short\n")
    for arguments, reason in (
        ((free_address(), "--host", "0.0.0.0"), "--token-file"),
        ((free_address(), "--token-file", tmp_path / "token"), "shorter than 16"),
        ((free_address(), "--key", tmp_path / "ward.key_secret"), "--server-key"),
        ((tmp_path / "absent.run",), "There is no run"),
        (("127.0.0.1:5551",), "give tcp://127.0.0.1:5551"),
    ):
        options = build_parser().parse_args(["dashboard", *map(str, arguments), "--no-browser"])
        with pytest.raises(dcmstream.InputError, match=reason):
            dashboard(options)


def test_the_command_streams_drive_over_lsl_and_ends_cleanly(start):
    address, name, pylsl = free_address(), f"drive-{uuid.uuid4().hex}", load_pylsl()
    process = start(
        *DCMSTREAM, "dashboard", address, "--port", "0", "--no-browser", "--lsl-outlet", name
    )
    with made.publishing(address, process.stdout.readline().strip()) as sender:
        sender.send(made.window(0))
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=20)[0], recover=False)
        inlet.open_stream(20)
        # The outlet may count us in a moment later than this, or before its first sample.
        first = pylsl.local_clock()
        for t in range(2, 400, 2):
            sender.send(made.window(t, bad=["A10"], latency=3.0))
            last = pylsl.local_clock()
            sample, stamp = inlet.pull_sample(0.1)
            if sample and np.isnan(sample).any():
                break
    assert inlet.info().get_channel_labels() == made.CHANNELS
    inlet.close_stream()
    np.testing.assert_allclose(sample, [0, 0, 0.1, np.nan])
    assert first - 0.5 < stamp + 3 < last + 0.5
    process.send_signal(signal.SIGTERM)
    assert process.wait(20) == 0


@pytest.mark.parametrize("engine", ["ldcm", "network"])
def test_the_python_example_prints_strong_links(start, engine):
    address = free_address()
    window = made.window(0, bad=["A10"])
    window.pairs.direct = [row and row[1:3] for row in window.pairs.probability]
    with made.publishing(address) as sender:
        sender.send(window if engine == "ldcm" else made.network(0))
        example = start(sys.executable, ROOT / "examples/subscribe.py", address)
        wait_for(lambda: sender.output.poll() or select.select([example.stdout], [], [], 0)[0])
    assert example.stdout.readline() == "2 s: A1 -> B1\n"


def test_the_windows_of_the_network_engine_reach_subscribers_by_default(live):
    url, sender = live
    sender.send(made.network(0))
    with socket_to(url) as socket:
        wait_for(lambda: json.loads(socket.recv(30))["type"] == "network")
    with ThreadPoolExecutor() as threads:
        first = threads.submit(next, dcmstream.subscribe(get(url, "state")["source"], timeout=30))
        wait_for(lambda: sender.output.poll() or first.done())
    assert first.result().links.source == [2]


def test_the_javascript_example_prints_the_strongest_driver(stored, start):
    node = "node", "--experimental-websocket"
    if not shutil.which("node") or start(*node, "-p", "typeof WebSocket").stdout.read(1) != "f":
        pytest.skip("needs Node 20.10 or later")
    url = stored(made.seizure())
    example = start(*node, ROOT / "examples/subscribe.mjs", f"ws{url[4:-1]}")
    assert example.stdout.readline() == "14 s: A1 drives most\n"


def test_traces_episodes_and_epochs_are_served_and_bad_questions_refused(stored):
    url = stored([*made.ictal(seconds=16), made.episode(onset=500.0, t_end=510.0, number=2)])
    page = get(url, "eeg?start=8&seconds=1&highpass=0")
    counts = np.frombuffer(base64.b64decode(page["samples"]), "<i2").reshape(4, -1)
    assert (page["channels"][0], page["unit"], page["t_start"]) == ("A1", "µV", 8)
    assert counts[0, :256] * page["step"][0] == pytest.approx(-40, abs=0.1)
    assert page["joined"] == [["A1", 8]]
    assert get(url, "episode?episode=2")["traces"] is None
    assert get(url, "epoch?start=7&stop=14")["n_windows"] == 3
    for question in ("eeg?start=0&seconds=1e9", "eeg?start=nan", "episode?episode=1&channel=Z"):
        get(url, question, 400)
    for question in ("eeg?start=1e11", "episode?episode=3", "epoch?start=0.5&stop=3"):
        get(url, question, 404)
