"""Every format goes through `replay`, the store and the exports, and `inspect` tells of it."""

import csv
import json
import uuid

import mne
import numpy as np
import pylsl
import pytest

import dcmstream
from dcmstream._io.files import open_recording
from tests.sources import test_formats as formats
from tests.sources.test_formats import DATA, NAMES
from tests.sources.writers import ncs, nsx, trc
from tests.support import as_raw, cli, messages, write_edf

HALVES = np.hsplit(DATA, [1024])
PAUSED = [(0, HALVES[0]), (64, HALVES[1])]
STARTS = [0, 2, 64, 66, 68]  # of the windows, after a pause from 4 to 64 s
UNBROKEN = [0, 2, 4, 6, 8]
STAMPS = 100 + np.arange(2560) / 256 + 60 * (np.arange(2560) >= 1024)


def edf(folder):
    return formats.edf(folder / "a.edf", onsets=[*range(4), *range(64, 70)])


def bdf(folder):
    as_raw(1e-6 * DATA).export(folder / "a.bdf", verbose="error")
    return folder / "a.bdf"


def fif(folder):
    raw = mne.io.RawArray(DATA, mne.create_info(NAMES, 256, "seeg"), 999, verbose="error")
    raw.set_meas_date(0).save(folder / "a_raw.fif", verbose="error")
    return folder / "a_raw.fif"


def xdf(folder):
    return formats.xdf(folder / "a.xdf", ("amp", "EEG", 256, "int16", [], DATA, STAMPS, 0.0))


def blackrock(folder):
    parts = [(start, np.repeat(counts, 4, axis=1)[:, :6000]) for start, counts in PAUSED]
    return nsx(folder / "a.ns2", [name.encode() for name in NAMES], parts)


def nihon_kohden(folder):
    blocks = zip(["200101120000", "200101120104"], HALVES, strict=True)
    return formats.nihon_kohden(folder / "a.EEG", *blocks)


def nicolet(folder):
    header = "elec_names=[A1,B1,C1]\nsample_freq=256\nconversion_factor=1\nnum_channels=3\n"
    (folder / "a.head").write_text(f"{header}num_samples=2560\nstart_ts=2020-01-01 12:00:00.000\n")
    DATA.T.astype("<i2").tofile(folder / "a.data")
    return folder / "a.data"


FORMATS = {
    "EDF": (edf, STARTS),
    "BDF": (bdf, UNBROKEN),
    "FIF": (fif, UNBROKEN),
    "XDF": (xdf, STARTS),
    "BrainVision": (formats.brainvision, [0, 2, 66, 68]),
    "EEGLAB": (lambda folder: formats.eeglab(folder, []), UNBROKEN),
    "Persyst": (formats.persyst, [0, 2, 606, 608]),
    "Nihon Kohden": (nihon_kohden, STARTS),
    "Nicolet": (nicolet, UNBROKEN),
    "MEF3": (formats.mef, [0, 2, 66, 68]),
    "NWB": (lambda f: formats.nwb(f / "a.nwb", {"electrodes/id": range(4)}, True), [0, 2, 66, 68]),
    "Blackrock": (blackrock, STARTS),
    "Micromed": (
        lambda folder: trc(folder / "a.TRC", NAMES, [(1, HALVES[0]), (65, HALVES[1])]),
        STARTS,
    ),
    "Neuralynx": (lambda folder: ncs(folder / "a", NAMES, PAUSED), STARTS),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_is_replayed_stored_and_exported(tmp_path, name, compiled):
    write, starts = FORMATS[name]
    path = write(tmp_path)
    run = tmp_path / "a.run"
    onset = starts[-2]
    cli("replay", path, "--engine", "network", "--onset", onset, "--out", run)
    notes = tmp_path / "a-annot.fif"
    done = cli(
        "export", run, "--jsonl", "-", "--annotations", notes, "--events", tmp_path / "e.tsv"
    )
    assert [each["t_start"] for each in messages(done.stdout, "network")] == starts
    # MNE fills the pauses of these two formats. In the others, 6 s of samples precede the onset.
    stored = onset if name in ("Blackrock", "Neuralynx") else 6
    annotations = mne.read_annotations(notes)
    episode = annotations.description == "episode 1 (user; research aid)"
    assert annotations.onset[episode] == pytest.approx([stored], abs=0.005)
    with (tmp_path / "e.tsv").open() as file:
        (row,) = csv.DictReader(file, delimiter="\t")
    assert float(row["onset"]) == pytest.approx(stored, abs=0.005)


@pytest.mark.parametrize("start", [0, 65])
def test_exported_events_read_back_to_the_same_times(tmp_path, start, compiled):
    path = edf(tmp_path).rename(tmp_path / "sub-1_ieeg.edf")
    run = tmp_path / "a.run"
    cli("replay", path, "--engine", "network", "--onset", 66, "--start", start, "--out", run)
    cli("export", run, "--events", tmp_path / "sub-1_events.tsv")
    (marker,) = open_recording(path).all_markers()
    with dcmstream.open_run(run) as stored:
        (episode,) = stored.episodes()
    assert (marker.time, marker.time + marker.duration) == pytest.approx(episode.span)


def test_a_span_that_is_bad_on_one_channel_costs_no_window(tmp_path, compiled):
    raw = as_raw(DATA).set_annotations(mne.Annotations([3], [2], ["BAD_pop"], ch_names=[["A3"]]))
    raw.save(path := tmp_path / "a_raw.fif", verbose="error")
    done = cli("replay", path, "--engine", "network", "--out", tmp_path / "a.run", "--jsonl", "-")
    states = [each["channel_status"] for each in messages(done.stdout, "network")]
    assert states == [["ok", "ok", last] for last in ("ok", "nan", "nan", "ok", "ok")]
    cli("export", tmp_path / "a.run", "--annotations", tmp_path / "a-annot.fif")
    notes = mne.read_annotations(tmp_path / "a-annot.fif")
    assert notes.ch_names[list(notes.description).index("BAD_pop")] == ("A3",)


def test_inspect_tells_what_was_understood_of_a_file(tmp_path):
    signals = dict(zip(["POL A1", "POL A2", "POL A3", "ECG"], [*DATA, DATA[0]], strict=True))
    path = tmp_path / "sub-1_ieeg.edf"
    write_edf(path, signals, [*range(4), *range(64, 70)], note=(65, b"onset\x1b"))
    table = "name\tx\ty\tz\nA1\t10\t0\t0\nA2\t20\t0\t0\n"
    (tmp_path / "sub-1_space-MNI305_electrodes.tsv").write_text(table)
    lines = cli("inspect", path, "--montage", "bipolar").stdout.splitlines()
    assert lines[:-1] == [
        "sub-1_ieeg: 256 Hz, 70 s",
        "Analysed at 256 Hz, from 1 to 100 Hz",
        "Mains: not declared",
        "Channels (2, bipolar):",
        "  A1-A2  contacts 1 and 2 of A, at (15, 0, 0) mm",
        "  A2-A3  contacts 2 and 3 of A",
        "Left out (1):",
        "  ECG    ECG",
        "Pairs: 1",
        "Positions: 1 of the channels, in MNI space, or near it",
        "Gaps: 4 to 64 s (not recorded)",
    ]
    assert lines[-1] == r"Markers: 'onset\x1b' at 65 s"
    done = cli("inspect", path, "--channels", "A1,B7", "--json", status=2)
    assert (len(json.loads(done.stdout)["channels"]), "no channel 'B7'" in done.stderr) == (4, True)
    assert "either a FILE" in cli("inspect", status=2).stderr
    assert "are for --lsl" in cli("inspect", path, "--duration", 1, status=2).stderr


def test_inspect_tells_what_was_understood_of_a_stream():
    name = f"inspected-{uuid.uuid4().hex}"
    info = pylsl.StreamInfo(name, "EEG", 3, 500, "float32", name)
    info.set_channel_labels(["C3", "C4", "EOG"])
    outlet = pylsl.StreamOutlet(info)
    found = json.loads(cli("inspect", "--lsl", name, "--duration", 0.1, "--json").stdout)
    del outlet
    assert (found["sfreq"], [*found["channels"]]) == (500, ["C3", "C4"])
    assert found["left_out"] == {"EOG": "EOG"}
