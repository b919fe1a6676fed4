import socket
import subprocess
import sys

import mne
import pytest

import dcmstream
from dcmstream._registry.codec import encode
from tests.support import cli, messages, shared, stable


@pytest.mark.parametrize("engine", ["dcm", "ldcm", "ddcm"])
def test_a_real_seizure_gives_the_same_results_in_one_process_and_on_two_workers(engine, compiled):
    channels = ",".join(f"C{k}" for k in range(31, 51))
    command = "replay", shared("data/ieeg/umf001.edf"), "--channels", channels, "--engine", engine
    one, two = (
        messages(cli(*command, "--jsonl", "-", *more).stdout) for more in ([], ["--workers", 2])
    )
    assert [(w["seq"], w["t_start"], w["mains"]) for w in one] == [
        (k, 2 * k, 60) for k in range(10)
    ]
    assert all(window["pairs"]["status"] == 190 * ["ok"] for window in one)
    assert stable(one) == stable(two)


def test_replay_keeps_the_contract_and_agrees_with_the_python_call(recording):
    done = cli("replay", recording, "--jsonl", "-", "--workers", 2, "--span", 4)
    everything, windows = messages(done.stdout, None), messages(done.stdout)
    assert all({"schema", "type", "run", "stream", "seq"} <= set(m) for m in everything)
    assert everything[0]["left_out"] == {"EKG": "ECG"}
    assert (everything[-1]["state"], everything[-1]["windows"]) == ("finished", 5)
    assert len(messages(done.stdout, "evidence")) == 5
    assert [w["pairs"]["verdict"] for w in windows] == 5 * [["a_to_b"] + 5 * ["none"]]
    assert "A1 -> A2  0.999        in 5 of 5 windows" in done.stderr
    assert "Left out: EKG (ECG)" in done.stderr

    results = dcmstream.analyse(mne.io.read_raw(recording, verbose="error"), workers=1)
    assert stable(messages(b"\n".join(map(encode, results)).decode())) == stable(windows)


def test_flags_override_the_file_and_saved_lines_can_be_summed_up(recording, tmp_path):
    config, saved = tmp_path / "rig.toml", tmp_path / "results.jsonl"
    config.write_text("hop = 4\nengine = 'dcm'\nchannels = ['B1', 'B2']")
    cli(
        "replay",
        recording,
        "--config",
        config,
        "--hop",
        1,
        "--pairs",
        "A2:A1",
        "--start",
        3,
        "--stop",
        7,
        "--jsonl",
        saved,
    )
    windows = messages(saved.read_text())
    assert [(w["t_start"], w["engine"], w["channels"]) for w in windows] == [
        (t, "dcm", ["A2", "A1"]) for t in (3, 4, 5)
    ]
    summary = cli("summarise", saved, "--epoch", "early=3:5").stdout
    assert "A1 -> A2  0.999        in 1 of 1 windows" in summary
    assert "exists already" in cli("replay", recording, "--jsonl", saved, status=2).stderr
    assert messages(saved.read_text()) == windows


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("replay missing.edf", "There is no file missing.edf"),
        ("replay {toml}", "is not a recording"),
        ("replay {file} --channels A1,Q7", "no channel 'Q7'"),
        ("replay {file} --config {toml}", "Did you mean 'workers'"),
        ("replay {file} --engine granger", "Unknown engine"),
        ("replay {file} --pairs A1", "write pairs as"),
        ("replay {file} --workers 0", "'workers'"),
        ("replay {file} --start 50", "within its 10 s"),
        ("replay {file} --start 9", "shorter than one window"),
        ("replay {file} --group onset=A7", "no channel 'A7'"),
        ("replay {file} --publish tcp://127.0.0.1:{port}", "port is in use"),
        ("replay {file} --publish nonsense", "tcp://127.0.0.1:PORT"),
        ("replay {file} --jsonl no/such/folder/x", "Cannot write"),
        ("simulate out.txt", "ends in .fif or .edf"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(recording, tmp_path, arguments, says):
    (tmp_path / "bad.toml").write_text("worker = 2")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        names = {"file": recording, "toml": tmp_path / "bad.toml", "port": taken.getsockname()[1]}
        done = cli(*(part.format(**names) for part in arguments.split()), status=2)
    assert says in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)


@pytest.mark.parametrize("name", ["sim.edf", "sim.fif"])
def test_a_simulated_file_replays_to_its_truth(tmp_path, name, compiled):
    truth = cli("simulate", tmp_path / name, "--channels", 2, "--duration", 20, "--onset", 2).stdout
    source, _, target = truth.splitlines()[1].split()[:3]
    assert f"\n    {source} -> {target}  " in cli("replay", tmp_path / name).stdout


def test_demo_shows_results_beside_the_truth(compiled):
    output = cli("demo", "--no-browser", "--port", 0, "--duration", 20, "--speed", 50).stdout
    assert f"drivers\n    channel  drive    reversed\n    {dcmstream.Seizure().focus} " in output
    assert "Truth: the seizure starts in" in output


def test_an_analysis_does_not_import_the_slow_parts_of_scipy():
    code = (
        "import sys, dcmstream, dcmstream_services.commands.analyse as a;"
        "a.Analysis(dcmstream.Config(), ''); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.signal", "scipy.stats", "matplotlib"} & set(loaded)


def test_help_imports_nothing_heavy():
    code = "import sys, dcmstream_services.cli as c\n"
    code += "try: c.main(['-h'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "numba", "mne", "zmq"} & set(loaded.stdout.split())
