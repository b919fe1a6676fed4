"""Runs that each release stored from simulated signals open whole. `record.py` wrote them."""

import contextlib
import csv
import importlib
import json
import shutil
import sqlite3
import zlib

import mne
import msgspec
import pytest

import dcmstream
from dcmstream_services.arguments import build_parser
from tests.released.surface import HERE, RELEASES
from tests.support import messages

TYPES = {
    "ldcm": {"status", "window", "signal", "marker", "gap", "evidence"},
    "sparse": {"status", "sparse", "signal", "marker"},
    "erp": {"status", "erp", "marker"},
}


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture(params=TYPES)
def path(request, release, tmp_path):
    name = f"{request.param}.run"
    return shutil.copyfile(HERE / release / name, tmp_path / name)


@pytest.fixture
def cli(capsys):
    """Run a command in this process, which spares its imports, and return what it prints."""

    def run(*arguments):
        options = build_parser().parse_args(map(str, arguments))
        module, name = options.handler
        commands = importlib.import_module(f"dcmstream_services.commands.{module}")
        assert not getattr(commands, name)(options)
        return capsys.readouterr().out

    return run


def stored(path):
    """Return the settings and the messages, read without the library."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        meta = dict(database.execute("SELECT key, value FROM meta"))
        rows = database.execute("SELECT payload FROM messages ORDER BY id").fetchall()
    return json.loads(meta["config"]), [json.loads(zlib.decompress(row[0])) for row in rows]


def assert_kept(old, new, where=""):
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where}.{key}"
            assert_kept(value, new[key], f"{where}.{key}")
    elif isinstance(old, list):
        for before, after in zip(old, new, strict=True):
            assert_kept(before, after, where)
    else:
        assert new == old, where


def test_every_setting_message_and_field_is_read(path, release):
    config, written = stored(path)
    added = {"episode"} if (release, path.stem) == ("d38e8e4", "ldcm") else set()
    assert {message["type"] for message in written} == TYPES[path.stem] | added
    with dcmstream.open_run(path) as run:
        assert run.finished
        assert_kept(
            [config, written], json.loads(msgspec.json.encode([run.config, [*run.messages()]]))
        )


def test_it_is_exported_summarised_and_reported(path, cli):
    written = [message for message in stored(path)[1] if message["type"] != "signal"]
    assert_kept(written, messages(cli("export", path, "--jsonl", "-"), None))

    lines, page = path.with_suffix(".jsonl"), path.with_suffix(".html")
    lines.write_text("".join(json.dumps(message) + "\n" for message in written))
    summary = cli("summarise", path)
    assert cli("summarise", lines) == summary
    assert ("chain" if path.stem == "erp" else dcmstream.Seizure(3, seed=1).focus) in summary
    cli("report", path, "--html", page)
    assert written[0]["stream"] in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("path", ["ldcm"], indirect=True)
def test_pairs_markers_and_gaps_reach_tables_and_annotations(path, cli):
    windows = [message for message in stored(path)[1] if message["type"] == "window"]
    notes = path.with_name("old-annot.fif")
    table = cli("export", path, "--csv", "-", "--annotations", notes).splitlines()
    verdicts = [verdict or "" for window in windows for verdict in window["pairs"]["verdict"]]
    assert [row["verdict"] for row in csv.DictReader(table)] == verdicts
    labels = " ".join(mne.read_annotations(notes).description)
    assert "seizure starts in" in labels
    assert "gap: " in labels
    with dcmstream.open_run(path) as run:
        assert run.arrays().probability.shape == (len(windows), 3, 3)
