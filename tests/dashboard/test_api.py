import json
import select
import shutil
import signal
import subprocess
import sys
import time
import uuid

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

import dcmstream
from dcmstream._results.signals import unpack_signal
from dcmstream._sources.lsl import load_pylsl
from dcmstream_services.dashboard import serving
from dcmstream_services.dashboard.live import LiveBoard
from tests.dashboard import made
from tests.dashboard.made import fetch, get
from tests.support import DCMSTREAM, ROOT, cli, free_address, wait_for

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


@pytest.mark.parametrize("mode", ["live", "stored"])
def test_a_live_and_a_stored_run_give_the_same_answers(mode, request):
    if mode == "stored":
        url = request.getfixturevalue("stored")(made.seizure())
    else:
        url, sender = request.getfixturevalue("live")
        sender.send(*made.seizure())
        caught_up(url, 14)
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
        [(0, 1, "live"), (9, 1, "stale"), (0, 9, "behind")]
    ):
        sender.send(made.window(t, latency=latency), made.status(), age=age)
        caught_up(url, t + 2)
        assert get(url, "state")["condition"] == condition
    sender.send(made.status("stalled"))
    wait_for(lambda: get(url, "state")["condition"] == "stalled")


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


def test_a_websocket_gets_the_latest_and_then_every_message(live):
    url, sender = live
    sender.send(made.window(0), made.window(2))
    caught_up(url, 4)
    with socket_to(url, "types=window") as socket:
        assert json.loads(socket.recv(10))["t_start"] == 2
        sender.send(*(made.window(t) for t in range(4, 24, 2)))
        assert [json.loads(socket.recv(10))["t_start"] for _ in range(10)] == list(range(4, 24, 2))


def test_a_client_that_stops_reading_holds_up_nothing_and_skips_the_backlog(live):
    url, sender = live
    result = made.window(0, [f"A{k}" for k in range(64)])  # of 500 kB
    with socket_to(url, "types=window", max_queue=1) as socket:
        for t in range(0, 120, 2):
            result.t_start, result.t_end = t, t + 2
            sender.send(result)
        caught_up(url, 120)
        time.sleep(2.1)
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
        ((tmp_path / "absent.run",), "There is no run"),
    ):
        assert reason in cli("dashboard", *arguments, "--no-browser", status=2).stderr


def test_the_command_streams_drive_over_lsl_and_ends_cleanly(start):
    address, name, pylsl = free_address(), f"drive-{uuid.uuid4().hex}", load_pylsl()
    process = start(
        *DCMSTREAM, "dashboard", address, "--port", "0", "--no-browser", "--lsl-outlet", name
    )
    with made.publishing(address, process.stdout.readline().strip()) as sender:
        sender.send(made.window(0))
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=20)[0], recover=False)
        inlet.open_stream(20)
        sent = pylsl.local_clock()
        sender.send(made.window(2, bad=["A10"], latency=3.0))
        sample, stamp = inlet.pull_sample(20)
    assert inlet.info().get_channel_labels() == made.CHANNELS
    inlet.close_stream()
    np.testing.assert_allclose(sample, [0, 0, 0.1, np.nan])
    assert stamp == pytest.approx(sent - 3, abs=0.5)
    process.send_signal(signal.SIGTERM)
    assert process.wait(20) == 0


def test_the_python_example_prints_strong_links(start):
    address = free_address()
    with made.publishing(address) as sender:
        sender.send(made.window(0, bad=["A10"]))
        example = start(sys.executable, ROOT / "examples/subscribe.py", address)
        wait_for(lambda: sender.output.poll() or select.select([example.stdout], [], [], 0)[0])
    assert example.stdout.readline() == "2 s: A1 -> B1\n"


def test_the_javascript_example_prints_the_strongest_driver(stored, start):
    node = "node", "--experimental-websocket"
    if not shutil.which("node") or start(*node, "-p", "typeof WebSocket").stdout.read(1) != "f":
        pytest.skip("needs Node 20.10 or later")
    url = stored(made.seizure())
    example = start(*node, ROOT / "examples/subscribe.mjs", f"ws{url[4:-1]}")
    assert example.stdout.readline() == "14 s: A1 drives most\n"
